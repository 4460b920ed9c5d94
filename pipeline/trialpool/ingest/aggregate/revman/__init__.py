"""RevMan's files, which hold many analyses, brought to a row for each trial in one analysis.

Every kind of file becomes the table of `formats/revman/columns.py`: the zipped package and the XML
file in `formats`, and RevMan 5's CSV in `revman5_csv`. `analyses` says what the table holds,
`choice` picks the rows, `reader` names their figures, and `repeated_trials` joins a trial's rows.
"""

from trialpool.ingest.aggregate.revman.analyses import RevManAnalysis, is_revman, list_analyses
from trialpool.ingest.aggregate.revman.reader import prepare_revman

__all__ = ["RevManAnalysis", "is_revman", "list_analyses", "prepare_revman"]

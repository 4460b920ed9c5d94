"""What `trialpool check` prints of an analysis whose files can be used."""

from collections.abc import Sequence

from trialpool.diagnostics.baseline import data_listings
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import SOURCES
from trialpool.ingest.ingested import FileReport
from trialpool.report.wording import cell
from trialpool.results.result import Listing


def _aligned(listing: Listing) -> str:
    lines = [list(listing.rows[0]), *([cell(v) for v in row.values()] for row in listing.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join(filter(None, [listing.title, *table, listing.caption]))


def overview(name: str, evidence: Evidence, files: Sequence[FileReport]) -> str:
    studies = [
        {
            "study": study.name,
            "source": SOURCES[study.source],
            "participants": study.size,
            "note": " ".join(
                [*study.notes, f"Left out: {study.left_out}." if study.left_out else ""]
            ),
        }
        for study in evidence.pairs
    ]
    listings = [Listing("Studies", studies), *data_listings(evidence, files)]
    warnings = [f"Warning: {warning}" for warning in evidence.warnings]
    return "\n\n".join([f"== Analysis {name} ==", *map(_aligned, listings), *warnings]) + "\n"

"""What a file of aggregate data could give, found by trying each measure on its reader."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from trialpool.config.data import FileEntry, Outcome, Question
from trialpool.config.document import parse
from trialpool.drafting.columns import profiles
from trialpool.drafting.tables import Opened, Place
from trialpool.drafting.writing import flow, named, scalar
from trialpool.evidence.study import Study
from trialpool.ingest.files import Request, ingest
from trialpool.ingest.usual_headers import meaning
from trialpool.measures import all_measures
from trialpool.measures.measure import Measure
from trialpool.outcomes import FAMILIES

_FIGURES = frozenset(
    ["n", "events", "mean", "sd", "se", "variance", "estimate", "ratio", "effect", "o_minus_e"]
)
_MOST_ROWS = {True: 20_000, False: 300}
"""By whether a header suggests summaries. Each try reads the file again."""


@dataclass(frozen=True)
class Guess:
    """A key without which the file cannot be read."""

    line: str
    """As YAML."""
    meaning: str


@dataclass(frozen=True)
class Summaries:
    place: Place
    headers: list[str]
    readings: dict[type[Measure], list[Study]]
    """The studies with figures for each measure that the file can serve, the likeliest first."""
    guess: Guess | None = None

    @property
    def arms(self) -> Counter[str]:
        """How many studies have each."""
        studies = next(iter(self.readings.values()), [])
        return Counter(label for study in studies for label in study.labels)


def _measures(exposed: bool) -> list[type[Measure]]:
    """Each type's default, then the others. Of two that suit a file, the first is taken."""
    kinds = ["continuous", *(["count"] if exposed else []), "survival", "binary", *FAMILIES]
    names = dict.fromkeys([*(FAMILIES[kind].default_measure for kind in kinds), *all_measures()])
    return [own for name in names if not (own := all_measures()[name]).needs_horizon]


def _readings(opened: Opened, line: str, exposed: bool) -> dict[type[Measure], list[Study]]:
    entry = FileEntry.model_validate(vars(opened.place) | parse(line, "").content)
    found = {}
    for measure in _measures(exposed):
        outcome = Outcome.model_validate({"type": measure.family.name, "measure": measure.name})
        (read,) = ingest(opened.content, [Request(entry, Question(outcome=outcome), {})])
        studies = [study for study in read.studies if not study.left_out]
        if studies and not read.report.problems:
            found[measure] = studies
    return dict(sorted(found.items(), key=lambda pair: -len(pair[1])))


def _guesses(opened: Opened, names: set[str]) -> Iterator[Guess]:
    columns = profiles(opened)
    usual = {found.name: c for c in columns[::-1] if (found := meaning(c.name))}
    numbers = [c.name for c in columns if c.kind == "number" and c.name.casefold() != "id"]
    unknown = [scalar(name) for name in numbers if not meaning(name)]
    if {"arm", "n"} <= names and not names & {"events", "mean"} and len(unknown) == 1:
        figure = "mean" if "sd" in names else "events"
        yield Guess(f"columns: {{{figure}: {unknown[0]}}}", f"{unknown[0]} holds the {figure}")
    for column in columns:
        if column.name.casefold() in ("outcome", "endpoint") and column.kind == "text":
            first = max(column.levels, key=column.levels.__getitem__, default="")
            line = f"keep: {flow({column.name: f'[{scalar(first)}]'})}"
            yield Guess(line, f"of the outcomes {named(column.levels)}, only one is used")
    if {"study", "year"} <= usual.keys():
        parts = ", ".join(scalar(usual[name].name) for name in ("study", "year"))
        line = f"columns: {{study: {{join: [{parts}]}}}}"
        yield Guess(line, "rows with one name and different years are different studies")


def summaries_in(opened: Opened) -> Summaries | None:
    """None if it is no file of summaries, or none that can be read without help."""
    table = opened.table
    names = {found.name for header in table.headers if (found := meaning(header))}
    likely = _FIGURES & names or table.positions("at_risk")
    if len(table.lines) > _MOST_ROWS[bool(likely)]:
        return None
    for guess in chain([None], _guesses(opened, names)):
        if readings := _readings(opened, guess.line if guess else "", "exposure" in names):
            return Summaries(opened.place, table.headers, readings, guess)
    return None


def has_figures(opened: Opened) -> bool:
    """Whether several headers are those of summaries, such as n and sd."""
    names = [found.name for header in opened.table.headers if (found := meaning(header))]
    return len(_FIGURES.intersection(names)) > 1


def has_few_rows_a_study(opened: Opened) -> bool:
    """Not by a "study id", which may number participants."""
    table, most = opened.table, 8 if has_figures(opened) else 1.25
    naming = [
        i for i, h in enumerate(table.headers) if h.casefold() in ("study", "trial", "author")
    ]
    return any(len(table.lines) < most * len(table.column(i).cells) for i in naming)

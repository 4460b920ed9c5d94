"""The one result type that every method returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal

import scipy

from trialpool.results.notes import Note, caution
from trialpool.results.terms import JOINT_TEST, WITHIN, Kind, Term, named
from trialpool.text import plain_name

if TYPE_CHECKING:  # planning a run imports every method, and must not wait for pandas
    import pandas as pd

NAN = math.nan
Z95 = NormalDist().inv_cdf(0.975)


def critical_value(df: float) -> float:
    return Z95 if math.isinf(df) else float(scipy.special.stdtrit(df, 0.975))


@dataclass
class Estimate:
    """One term on the model scale, with a 95% interval. NaN stands for not given."""

    term: Term
    estimate: float = NAN
    se: float = NAN
    lower: float = NAN
    upper: float = NAN
    p: float = NAN
    df: float = math.inf
    tau2: float = NAN
    tau2_lower: float = NAN
    tau2_upper: float = NAN
    q: float = NAN
    q_p: float = NAN
    i2: float = NAN
    prediction_lower: float = NAN
    prediction_upper: float = NAN
    studies: int | None = None
    participants: int | None = None
    fmi: float = NAN
    mcse: float = NAN
    extras: dict[str, float] = field(default_factory=dict)
    """Figures that only some methods give; each becomes a column of the results."""
    weights: dict[str, float] = field(default_factory=dict)
    """Per cent, by study."""
    warnings: list[Note] = field(default_factory=list)
    """What should change how the estimate is read."""
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.term, Term):
            self.term = named(self.term)

    @property
    def given(self) -> bool:
        return not math.isnan(self.estimate)

    def wald(self, *, predict: bool = False) -> "Estimate":
        """Fill in the interval and p from estimate, se and df."""
        critical = critical_value(self.df)
        self.lower = self.estimate - critical * self.se
        self.upper = self.estimate + critical * self.se
        size = -abs(self.estimate / self.se)
        tail = (
            scipy.special.ndtr(size) if math.isinf(self.df) else scipy.special.stdtr(self.df, size)
        )
        self.p = 2 * float(tail)
        if predict:
            reach = critical * math.sqrt(self.se**2 + self.tau2)
            self.prediction_lower = self.estimate - reach
            self.prediction_upper = self.estimate + reach
        return self

    def row(self) -> dict[str, Any]:
        hidden = ("extras", "weights", "warnings", "notes")
        row = {name: value for name, value in vars(self).items() if name not in hidden}
        row["term"] = str(self.term)
        row["df"] = NAN if math.isinf(self.df) else self.df
        return {**row, **self.extras, "note": " ".join([*self.warnings, *self.notes])}


def not_estimated(term: Term, reason: object) -> Estimate:
    return Estimate(term, warnings=[caution("not_estimated", f"Not estimated: {reason}.")])


@dataclass
class Series:
    x: list[float]
    y: list[float]
    style: Literal["points", "line", "dashed", "steps", "band"] = "points"
    label: str = ""
    sizes: list[float] = field(default_factory=list)
    """Relative area of each point, or one width for a line."""
    names: list[str] = field(default_factory=list)
    colour: int = 0


@dataclass
class Chart:
    """A figure described by its numbers; the report draws it."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    caption: str = ""
    axes: bool = True
    x_count: int = 0
    """If the horizontal axis only numbers things from 1, how many."""
    y_limits: tuple[float, float] | None = None
    downward: bool = False
    """Whether the vertical axis runs from the top."""
    panel: str = ""
    """Charts of one title share a figure, each under this name."""
    ratio: bool = False
    """Whether the vertical values are logarithms, to be labelled as ratios."""


@dataclass
class Listing:
    """A further table. It is saved under the name `file`, or else under its title."""

    title: str
    rows: list[dict[str, Any]]
    file: str = ""
    caption: str = ""

    @property
    def name(self) -> str:
        return self.file or plain_name(self.title)


@dataclass
class Result:
    """What a method found. `result["treatment"]` is one term and `result.table()` all."""

    estimates: list[Estimate]
    description: str = ""
    """What was done, as sentences for the methods paragraph."""
    covariance: dict[str, dict[str, float]] = field(default_factory=dict)
    """Between terms of one fitted model."""
    finding: str = ""
    """A plain sentence that the report puts beside the main finding."""
    charts: list[Chart] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    direct: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    """For terms of the method's own, each study's estimate and standard error."""
    measure: str = ""
    """The name of the effect measure on whose scale the estimates are."""
    modifiers: dict[str, "ModifierResult"] = field(default_factory=dict)
    """What it found of each of the analysis's `modifiers`."""

    @property
    def all_estimates(self) -> list[Estimate]:
        """Its own, then those of each modifier."""
        every = (e for result in (self, *self.modifiers.values()) for e in result.estimates)
        return list({id(estimate): estimate for estimate in every}.values())

    def with_interactions_of(self, modifier: str | None) -> "Result":
        """Return a view in which one modifier's interactions are terms of the result itself."""
        if (examined := self.modifiers.get(modifier or "")) is None:
            return self
        interactions = [e for e in examined.estimates if e.term.kind != Kind.TREATMENT]
        covariance = self.covariance | examined.covariance
        return replace(self, estimates=[*self.estimates, *interactions], covariance=covariance)

    def __getitem__(self, term: str) -> Estimate:
        return {str(estimate.term): estimate for estimate in self.estimates}[term]

    def table(self) -> "pd.DataFrame":
        """A row for each term, with the columns of estimates.csv."""
        import pandas as pd

        return pd.DataFrame(
            e.row() | {"measure": self.measure, "modifier": e.term.modifier}
            for e in self.all_estimates
        )

    def weights(self) -> "pd.DataFrame":
        """Percentage weights: a row for each study and a column for each term."""
        import pandas as pd

        return pd.DataFrame({str(e.term): e.weights for e in self.estimates if e.weights})

    def only(self, *terms: str) -> "Result":
        """A view of some terms: a note or a warning added to it is added to these alone."""
        return Result([estimate for estimate in self.estimates if estimate.term in terms])

    def extend(self, other: "Result") -> "Result":
        self.estimates += other.estimates
        self.covariance |= other.covariance
        self.direct |= other.direct
        self.charts += other.charts
        self.listings += other.listings
        return self

    def note(self, *notes: Note) -> "Result":
        for estimate in self.estimates:
            estimate.notes += [note for note in notes if note and note not in estimate.notes]
        return self

    def warn(self, *warnings: Note) -> "Result":
        for estimate in self.estimates:
            estimate.warnings += [w for w in warnings if w and w not in estimate.warnings]
        return self


@dataclass
class StudyPart:
    """What one study gives for one modifier."""

    name: str
    source: str
    participants: int | None
    estimates: dict[Term, tuple[float, float]] = field(default_factory=dict)
    """Its own that may be shown, each with its standard error."""
    notes: list[Note] = field(default_factory=list)
    left_out: str = ""


@dataclass
class ModifierResult(Result):
    """One modifier's interactions, tests, and effects by subgroup."""

    label: str = ""
    compared: tuple[str, ...] = ()
    """Its levels or knots, the reference first. A straight line has none."""
    numeric: bool = False
    """Whether its effects are given at values of a number, and not in levels."""
    gives_way: bool = False
    """Whether a later method should lead, as nobody chose this one and the subgroups are sparse."""
    studies: list[StudyPart] = field(default_factory=list)
    counts: dict[str, list[tuple[int | None, int]]] = field(default_factory=dict)
    """By level, the events and the people of the control arm and of the treated one."""
    curve: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Values of a spline's variable, each with the effect there and its limits."""

    def give_way_if_sparse(self) -> None:
        """Let a later method lead if the subgroups are sparse. This is for a default method."""
        self.gives_way = any(note.code == "sparse" for e in self.estimates for note in e.warnings)

    @property
    def test(self) -> Estimate | None:
        """Of whether the effect changes with the modifier, within studies."""
        tests = [e for e in self.estimates if e.term in (JOINT_TEST, WITHIN)]
        return next((each for each in tests if not math.isnan(each.p)), None)


def covariance_by_term(terms: Sequence[str], matrix: Any) -> dict[str, dict[str, float]]:
    rows = zip(terms, matrix, strict=True)
    return {term: dict(zip(terms, map(float, row), strict=True)) for term, row in rows}

"""The pieces of the report, ready to be put on the page, in the manuscript and into files."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from trialpool.estimates.notes import Note
from trialpool.estimates.result import Listing

Row = dict[str, Any]


class Topic(StrEnum):
    """The reader's questions, in their order, and then what stands behind the answers."""

    EFFECT = "Does it work?"
    SUBGROUPS = "Who benefits?"
    CERTAINTY = "How sure are we?"
    DATA = "What data were these?"
    SIMULATIONS = "Simulation studies"
    METHODS = "Methods"
    APPENDIX = "Appendix"


@dataclass
class Picture:
    title: str
    caption: str
    svg: str
    pdf: str
    """In base 64."""
    inches: float
    pages: list[str] = field(default_factory=list)
    """For the manuscript, a PNG in base 64 for each page that it needs."""
    cuts: list[float] = field(default_factory=list)
    """If it needs several pages, the depths at which it is cut, and last its height, in points."""
    owner: str = ""
    """What tells it from another figure of the same title, such as its method."""
    file: str = ""
    """Its name under results/figures, without the suffix."""


@dataclass
class Part:
    heading: str
    text: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    topic: Topic = Topic.APPENDIX
    folded: bool = False
    """Whether it is a detail, which the page folds away and the manuscript leaves out."""
    prisma: tuple[str, ...] = ()
    """The items of PRISMA-IPD that it answers."""


@dataclass
class Finding:
    """One row of the summary of findings. Each figure is a line, with lines of detail after it."""

    sentence: str
    comparison: str = ""
    """Its two arms, if the outcome has several rows."""
    evidence: list[str] = field(default_factory=list)
    relative: list[str] = field(default_factory=list)
    absolute: list[str] = field(default_factory=list)
    heterogeneity: list[str] = field(default_factory=list)


@dataclass
class Concern:
    note: Note
    main: bool = True
    """Whether it concerns a finding, and not only another method."""
    about: str = ""
    """The result that it concerns, unless that is the main effect."""


@dataclass(frozen=True)
class About:
    """An outcome of an analysis, by the config's names and in words."""

    analysis: str
    outcome: str
    title: str
    label: str
    benefit: str | None = None


@dataclass
class OutcomeSection:
    """Some or all that is shown of one outcome."""

    about: About
    parts: list[Part] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """Further sentences of the summary."""
    concerns: list[Concern] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    """Its rows of each result table, by the file's name."""
    shared: bool = False
    """Whether it is of all the analysis's outcomes."""
    comparison: str = ""
    """The arms compared, in words."""
    interactions: int = 0
    """How many were tested."""
    libraries: list[str] = field(default_factory=list)
    """Those that its results used, beyond those that every run uses."""

"""One number as a trial printed it, to be checked against the trial's rows and never pooled."""

from dataclasses import dataclass
from enum import Enum


class Side(Enum):
    """Stands for an arm that the file does not name."""

    CONTROL = "control"
    TREATMENT = "treatment"
    ALL = "all"


@dataclass(frozen=True)
class Figure:
    item: str
    """The column that held it, such as `n`, `sd`, `age_mean`, `ratio` or `survival`."""
    value: float
    rounding: float
    """How far from it the exact value may lie."""
    arm: str | Side
    comparator: str | Side | None = None
    """Only an effect has one."""
    measure: str = ""
    """An effect's measure in the file's words, if it says."""
    adjusted_for: tuple[str, ...] | None = None
    time: float | None = None
    """Of a point on a curve."""

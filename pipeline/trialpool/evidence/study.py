"""One study, by its rows, its arm summaries or its published contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from trialpool.arrays import Floats, Integers, Mask
from trialpool.config.data import VariableType
from trialpool.text import header_key

SourceKind = Literal["participants", "arms", "contrasts", "curves"]


@dataclass(frozen=True)
class Variable:
    """A covariate. One with levels is held as the level's position."""

    name: str
    kind: VariableType = "continuous"
    levels: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    label: str = ""

    @property
    def terms(self) -> list[str]:
        """Names of its columns in a model."""
        if self.kind == "categorical":
            return [f"{self.name}[{level}]" for level in self.levels[1:]]
        return [self.name]

    def expand(self, values: Floats) -> Floats:
        """Its columns in a model; missing stays missing."""
        if self.kind != "categorical":
            return values[:, None]
        indicators = values[:, None] == np.arange(1, len(self.levels))
        return np.where(np.isnan(values)[:, None], np.nan, indicators)


def expand(values: Floats, variables: list[Variable]) -> Floats:
    columns = [variable.expand(values[:, j]) for j, variable in enumerate(variables)]
    return np.hstack([np.empty((len(values), 0)), *columns])


@dataclass(frozen=True)
class Rows:
    arm: Integers
    """Position in the study's `labels`."""
    outcome: Floats
    """The continuous outcome, or 1 for an event."""
    time: Floats | None
    values: Floats
    """A column for each covariate, NaN where missing."""
    draws: Floats | None = None
    """A row for each imputation, with the missing values in the order of `values`."""

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def in_order(self) -> "Rows":
        """The longest time first, and one order whatever the file's, even for random draws."""
        times = [] if self.time is None else [-self.time]
        order = np.lexsort([*self.values.T, self.arm, self.outcome, *times])
        time = None if self.time is None else self.time[order]
        return Rows(self.arm[order], self.outcome[order], time, self.values[order])

    def take(self, keep: Mask) -> "Rows":
        if keep.all():
            return self
        draws = self.draws
        if draws is not None:
            draws = draws[:, keep[np.nonzero(np.isnan(self.values))[0]]]
        time = None if self.time is None else self.time[keep]
        return Rows(self.arm[keep], self.outcome[keep], time, self.values[keep], draws)

    def completed(self, imputation: int) -> "Rows":
        """One imputed version; without imputations, those with all that the study measured."""
        values = self.values
        if self.draws is not None:
            values = values.copy()
            values[np.isnan(values)] = self.draws[imputation]
        rows = replace(self, values=values, draws=None)
        return rows.take(np.isnan(values[:, rows.measured]).sum(axis=1) == 0)


@dataclass(frozen=True)
class Arm:
    n: int
    events: int | None = None
    mean: float | None = None
    sd: float | None = None
    means: dict[str, float] = field(default_factory=dict)
    """Covariate means, by `header_key` of the name."""
    sds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Contrast:
    estimate: float
    variance: float
    treatment: int = 1
    """Position in the study's `labels`."""
    comparator: int = 0
    reference_variance: float | None = None
    """Variance of the comparator arm alone: the covariance of contrasts that share it."""
    adjusted_for: tuple[str, ...] | None = None
    n_control: int | None = None
    n_treatment: int | None = None


@dataclass(frozen=True)
class Curve:
    """A published Kaplan-Meier curve, as digitised."""

    time: tuple[float, ...]
    survival: tuple[float, ...]


@dataclass(frozen=True)
class Study:
    name: str
    file: str
    source: SourceKind
    labels: tuple[str, ...] = ()
    """Its arms, the reference first. None are named by a plain contrast row."""
    arms: tuple[Arm, ...] = ()
    contrasts: tuple[Contrast, ...] = ()
    traits: dict[str, float | str] = field(default_factory=dict)
    """Further columns of an aggregate file, by `header_key`."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Participants left out, by reason."""
    notes: tuple[str, ...] = ()
    left_out: str = ""
    """Why the study gives no comparison, if it gives none."""
    rows: Rows | None = None
    curves: tuple[Curve, ...] = ()
    """One for each arm, if the rows were rebuilt from them."""
    without_outcome: tuple[Arm, ...] = ()
    """By arm, those who were randomised and have no outcome. Their means are by term."""

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    @property
    def arm_sizes(self) -> list[int | None]:
        if self.rows is not None:
            return [int(n) for n in np.bincount(self.rows.arm, minlength=len(self.labels))]
        if not self.contrasts:
            return [arm.n for arm in self.arms]
        sizes: list[int | None] = [None] * max(len(self.labels), 2)
        for contrast in self.contrasts:
            sizes[contrast.comparator] = contrast.n_control or sizes[contrast.comparator]
            sizes[contrast.treatment] = contrast.n_treatment or sizes[contrast.treatment]
        return sizes

    @property
    def size(self) -> int | None:
        sizes = self.arm_sizes
        return None if None in sizes else sum(n or 0 for n in sizes)

    @property
    def lost(self) -> int:
        """How many were randomised and have no outcome."""
        return sum(arm.n for arm in self.without_outcome)

    def randomised_mean(self, term: str, completers: Floats) -> float:
        """A model column's mean over all who were randomised."""
        own = float(completers.mean())
        shift = sum(arm.n * (arm.means.get(term, own) - own) for arm in self.without_outcome)
        return own + shift / (len(completers) + self.lost)

    def published_mean(self, name: str) -> float | None:
        """A covariate's mean over the arms, from summaries."""
        key = header_key(name)
        if self.arms and all(key in arm.means for arm in self.arms):
            means, sizes = zip(*((arm.means[key], arm.n) for arm in self.arms), strict=True)
            return clean_mean(np.array(means), sizes)
        value = self.traits.get(f"{key}_mean")
        return value if isinstance(value, float) else None


def clean_mean(values: Floats, weights: Sequence[float] | None = None) -> float:
    """Exactly zero for values that were centred, or rounding would pass for a difference."""
    mean = float(np.average(values, weights=weights))
    return mean if abs(mean) > 1e-9 * np.abs(values).max() else 0.0


def total_size(sizes: list[int | None]) -> int | None:
    """Unknown if any study's size is."""
    return None if None in sizes else sum(size or 0 for size in sizes)

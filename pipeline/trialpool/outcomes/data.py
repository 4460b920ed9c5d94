"""One study's outcomes and covariates, by participant and by arm."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from trialpool.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Rows:
    arm: Integers
    """Position in the study's `labels`."""
    outcome: Floats
    """The continuous outcome, a number of events, or 1 for an event."""
    time: Floats | None
    values: Floats
    """A column for each covariate, NaN where missing."""
    draws: Floats | None = None
    """A row for each imputation, with the missing values in the order of `values`."""
    exposure: Floats | None = None
    """The time at risk, over which events were counted."""
    cluster: Integers | None = None
    """If clusters were randomised, a code for each person's. A cluster lies within one arm."""

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.isnan(self.values).all(axis=0))

    @property
    def at_risk(self) -> Mask:
        """In survival data, those who leave before the first event tell nothing."""
        if self.time is None or not self.outcome.any():
            return np.ones(len(self), dtype=bool)
        return self.time >= self.time[self.outcome > 0].min()

    def order(self, *ties: Mask) -> Integers:
        """The longest time first, so that no random draw depends on the file's order.

        The `ties` decide only among people who are otherwise alike.
        """
        times = [] if self.time is None else [-self.time]
        exposures = [] if self.exposure is None else [self.exposure]
        clusters = [] if self.cluster is None else [self.cluster]
        keys = [*ties, *clusters, *self.values.T, *exposures, self.arm, self.outcome, *times]
        return np.asarray(np.lexsort(keys))

    def in_order(self) -> "Rows":
        return self._at(self.order())

    def _at(self, people: Integers | Mask, draws: Floats | None = None) -> "Rows":
        own = {field.name: getattr(self, field.name) for field in fields(self)} | {"draws": None}
        taken = {name: each[people] for name, each in own.items() if each is not None}
        return replace(self, **taken, draws=draws)

    @property
    def lone_cluster(self) -> bool:
        """Whether an arm is one cluster, whose own level could pass for the treatment's effect."""
        if self.cluster is None:
            return False
        return any(np.ptp(self.cluster[self.arm == arm]) == 0 for arm in np.unique(self.arm))

    def take(self, keep: Mask) -> "Rows":
        if keep.all():
            return self
        draws = self.draws
        if draws is not None:
            draws = draws[:, keep[np.nonzero(np.isnan(self.values))[0]]]
        return self._at(keep, draws)

    def with_columns(self, columns: list[int]) -> "Rows":
        """With only these covariates, in this order."""
        gaps, draws = np.isnan(self.values), None
        if self.draws is not None and gaps[:, columns].any():
            places = np.cumsum(gaps.ravel()).reshape(gaps.shape) - 1
            draws = self.draws[:, places[:, columns][gaps[:, columns]]]
        return replace(self, values=self.values[:, columns], draws=draws)

    def completed(self, imputation: int) -> "Rows":
        """The rows under one imputation, or the complete cases if there are no imputations."""
        values = self.values
        if self.draws is not None:
            values = values.copy()
            values[np.isnan(values)] = self.draws[imputation]
        rows = replace(self, values=values, draws=None)
        return rows.take(np.isnan(values[:, rows.measured]).sum(axis=1) == 0)


@dataclass(frozen=True)
class Arm:
    n: int
    """0 if it is unknown, as it may be beside an exposure."""
    events: int | None = None
    mean: float | None = None
    sd: float | None = None
    means: dict[str, float] = field(default_factory=dict)
    """Covariate means, by `header_key` of the name."""
    sds: dict[str, float] = field(default_factory=dict)
    exposure: float | None = None
    """The time at risk of all its people together."""
    design_effect: float = 1.0
    """How many times clusters make its variance that of independent people."""


def design_effects(arms: Sequence[Arm]) -> Floats:
    return np.array([arm.design_effect for arm in arms])

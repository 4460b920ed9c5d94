"""One study's outcomes and covariates, by participant and by arm."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.arrays import Floats, Integers, Mask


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

    @property
    def at_risk(self) -> Mask:
        """In survival data, those who leave before the first event tell nothing."""
        if self.time is None or not self.outcome.any():
            return np.ones(len(self), dtype=bool)
        return self.time >= self.time[self.outcome > 0].min()

    def in_order(self) -> "Rows":
        """Sorted, the longest time first, so that no random draw depends on the file's order."""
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
    events: int | None = None
    mean: float | None = None
    sd: float | None = None
    means: dict[str, float] = field(default_factory=dict)
    """Covariate means, by `header_key` of the name."""
    sds: dict[str, float] = field(default_factory=dict)

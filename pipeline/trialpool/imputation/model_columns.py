"""The columns that the covariates give the imputation's model of the outcome.

Every covariate has its standardised columns. A spline also has its nonlinear terms, or bends. A
modifier has all its columns again in each arm but the first. Without these interactions, imputed
values would drag the analysis's interactions toward none.
"""

import numpy as np

from trialpool.core.arrays import Floats, Integers
from trialpool.imputation.panel import Panel


class CovariateColumns:
    """One covariate's columns, and the rows of the design matrix that hold them."""

    def __init__(self, panel: Panel, column: int, values: Floats, first: int, extra: int) -> None:
        """Assign rows of the design matrix to the covariate.

        Its standardised columns start at row `first`, and any spline terms and interactions at row
        `extra`.
        """
        self._levels, self._spline = panel.levels(column), panel.splines.get(column)
        self._arms = panel.arm_indicators
        plain = self._expanded(values)
        self.centres = plain.mean(axis=1)
        self.unit = 1.0 if self._levels else float(plain.std()) or 1.0
        self.standard_rows = slice(first, first + len(plain))
        bends = self._spline.size - 1 if self._spline else 0
        self.main_rows = np.r_[self.standard_rows, extra : extra + bends]
        """The design's rows for the standardised columns and a spline's nonlinear terms."""
        arms = len(self._arms) if column in panel.modifiers else 0
        interactions = np.arange(arms * len(self.main_rows)).reshape(arms, len(self.main_rows))
        self.interaction_rows = extra + bends + interactions
        """For each arm but the first, the design's rows for its interactions with the covariate."""
        self.extra_rows = bends + interactions.size
        """The number of rows that it takes beyond the standardised columns."""

    def _expanded(self, values: Floats) -> Floats:
        if not self._levels:
            return values[None]
        return (values == np.arange(1, self._levels)[:, None]).astype(float)

    def _bends(self, values: Floats) -> Floats:
        """Return a spline's nonlinear terms at these values, along a new first axis."""
        if self._spline is None:
            return np.empty((0, *values.shape))
        return np.moveaxis(self._spline.basis(values), -1, 0)[1:]

    def write(self, design: Floats, values: Floats, people: slice | Integers) -> None:
        """Put these people's `values` into the design matrix."""
        standard = (self._expanded(values) - self.centres[:, None]) / self.unit
        for i, main in enumerate([*standard, *self._bends(values)]):
            design[self.main_rows[i], people] = main
            for row, arm in zip(self.interaction_rows[:, i], self._arms, strict=False):
                design[row, people] = main * arm[people]

    def slopes_by_arm(self, coefficients: Floats) -> Floats:
        """Return a row for each main column, with its slope in each arm."""
        interactions = np.zeros((1 + len(self._arms), len(self.main_rows)))
        interactions[1 : 1 + len(self.interaction_rows)] = coefficients[self.interaction_rows]
        return (coefficients[self.main_rows] + interactions).T

    def change(self, slopes: Floats, current: Floats, offers: Floats) -> Floats:
        """Return how far each candidate in `offers` would move each person's linear predictor.

        People run along the last axis. `slopes` has a row for each main column.
        """
        if self._levels > 2:
            effects, people = np.pad(slopes, ((1, 0), (0, 0))), np.arange(len(current))
            return effects[offers.astype(int), people] - effects[current.astype(int), people]
        change = (offers - current) * (slopes[0] / self.unit)
        bends = zip(slopes[1:], self._bends(offers), self._bends(current), strict=True)
        return sum((slope * (after - before) for slope, after, before in bends), change)


def model_columns(panel: Panel, values: Floats) -> list[CovariateColumns]:
    """Return each covariate's `CovariateColumns`, with its rows of the design matrix assigned.

    All standardised columns come first, and then the modifiers' spline terms and interactions.
    """
    widths = [max(panel.levels(j) - 1, 1) for j in range(len(panel.variables))]
    covariates, first, extra = [], 0, sum(widths)
    for j, width in enumerate(widths):
        covariates.append(CovariateColumns(panel, j, values[:, j], first, extra))
        first, extra = first + width, extra + covariates[-1].extra_rows
    return covariates

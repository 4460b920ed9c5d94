"""A number of events over a time at risk, and the Poisson model."""

from collections.abc import Sequence

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.newton import regress
from trialpool.engines.poisson import Poisson
from trialpool.engines.robust import at_least, sandwich, with_level
from trialpool.outcomes.data import Arm, Rows, design_effects
from trialpool.outcomes.family import Coefficients, Family, Role
from trialpool.results.notes import Note, remark

_NO_EVENTS = remark("zero_cell", "An arm has no events, so 0.5 was added to those of each arm.")


class Count(Family):
    name = "count"
    roles = {"variable": Role("outcome", "continuous"), "exposure": Role("exposure", "continuous")}
    arm_figures = ("events", "exposure")
    default_measure = "rate_ratio"
    baselines = ("stratified",)
    model = "Poisson"
    regression = "Poisson regression (with a variance that allows for overdispersion)"
    fitted_by = "maximum likelihood, allowing for each study's overdispersion"
    rates = True

    def summarise(self, rows: Rows) -> Arm:
        assert rows.exposure is not None
        return Arm(len(rows), int(rows.outcome.sum()), exposure=float(rows.exposure.sum()))

    def arm_levels(self, arms: Sequence[Arm]) -> tuple[Floats, Floats, list[Note]]:
        events, exposure = np.array([(arm.events, arm.exposure) for arm in arms], dtype=float).T
        self.require_information(events.sum(), 0)
        notes = [] if events.all() else [_NO_EVENTS]
        events = events + 0.5 if notes else events
        return np.log(events / exposure), design_effects(arms) / events, notes

    def _fit(self, rows: Rows, design: Floats) -> tuple[Coefficients, Floats, Floats]:
        """With the intercept last and the Poisson covariance; the robust one; expected events."""
        assert rows.exposure is not None
        columns = with_level(design)
        kernel = Poisson(columns, rows.outcome, rows.exposure)
        found = regress(kernel, columns.shape[1])
        expected = kernel.expected(found.point)
        fit = Coefficients(found.point, inverse(columns.T * expected @ columns), found.notes)
        return fit, sandwich(columns, expected, rows.outcome - expected), expected

    def leading(self, rows: Rows, design: Floats, count: int) -> Coefficients:
        """The first coefficients. Their robust covariance is never below the Poisson one."""
        fit, robust, expected = self._fit(rows, design)
        fit = fit.first(count)
        fit = Coefficients(fit.values, at_least(robust[:count, :count], fit.covariance), fit.notes)
        return fit.by_cluster_residuals(rows, design, rows.outcome - expected, expected)

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        return self.leading(rows, design, design.shape[1])

    def dispersion(self, rows: Rows, design: Floats, contrasts: int) -> float:
        fit, robust, _ = self._fit(rows, design)
        ratios = np.diag(robust)[:contrasts] / np.diag(fit.covariance)[:contrasts]
        return max(float(ratios.mean()), 1.0)

    def influence(self, rows: Rows, design: Floats, fit: Coefficients) -> Floats:
        assert rows.exposure is not None
        expected = rows.exposure * np.exp(design @ fit.values)
        expected *= rows.outcome.sum() / expected.sum()
        columns = with_level(design)
        return (rows.outcome - expected) * (columns @ inverse(columns.T * expected @ columns)[0])

    def log_likelihood(self, outcome: Floats, predictor: Floats, scale: Floats) -> Floats:
        """Negative binomial. The predictor includes the log exposure."""
        return outcome * predictor - (outcome + 1 / scale) * np.logaddexp(
            0, np.log(scale) + predictor
        )

    def derivatives(
        self, outcome: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        mean = np.exp(predictor)
        return (outcome - mean) / (1 + scale * mean), mean / (1 + scale * mean)


COUNT = Count()

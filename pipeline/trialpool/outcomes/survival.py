"""The time to an event, and the Cox model."""

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.kernels import Cox, RiskSets
from trialpool.engines.newton import regress
from trialpool.engines.robust import with_level
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients, Family, Role

SHARED_BASELINES = ("proportional", "lognormal", "gamma", "marginal")


class Survival(Family):
    name = "survival"
    roles = {"time": Role("time", "continuous"), "event": Role("outcome", "binary")}
    arm_figures = ()
    default_measure = "hazard_ratio"
    baselines = ("stratified", *SHARED_BASELINES)
    model = "Cox"
    regression = "Cox regression (Efron's method for ties)"
    fitted_by = "partial likelihood"
    timed = True

    def _kernel(self, rows: Rows, design: Floats) -> Cox:
        assert rows.time is not None
        return Cox(design, RiskSets(rows.time, rows.outcome))

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        kernel = self._kernel(rows, design)
        found = regress(kernel, design.shape[1])
        fit = Coefficients(found.point, inverse(found.information), found.notes)
        if rows.cluster is None:
            return fit
        # The level of the baseline hazard adds to each cluster's leverage, as an intercept would.
        columns, expected = kernel.as_poisson(found.point)
        scores = kernel.contributions(found.point, np.eye(design.shape[1]))[0]
        scores = np.column_stack([scores.T, rows.outcome - expected])
        bread = np.pad(fit.covariance, ((0, 0), (0, 1)))
        return fit.by_cluster(rows, with_level(columns), expected, scores, bread)

    def influence(self, rows: Rows, design: Floats, fit: Coefficients) -> Floats:
        return self._kernel(rows, design).contributions(fit.values, fit.covariance[:1])[0][0]

    def log_likelihood(self, outcome: Floats, predictor: Floats, scale: Floats) -> Floats:
        return outcome * predictor - scale * np.exp(np.minimum(predictor, 300))

    def derivatives(
        self, outcome: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        expected = scale * np.exp(predictor)
        return outcome - expected, expected


SURVIVAL = Survival()

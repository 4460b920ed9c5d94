"""The time to an event, and the Cox model."""

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.kernels import Cox, RiskSets
from trialpool.engines.newton import regress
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
        found = regress(self._kernel(rows, design), design.shape[1])
        return Coefficients(found.point, inverse(found.information), found.notes)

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

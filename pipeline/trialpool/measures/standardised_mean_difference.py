"""The standardised mean difference: Hedges' g."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.errors import NotEstimable
from trialpool.measures.measure import Arithmetic, Measure
from trialpool.outcomes.continuous import CONTINUOUS
from trialpool.outcomes.data import Arm, Rows, design_effects
from trialpool.outcomes.family import Coefficients
from trialpool.results.prose import Prose, cite


def _unit(arms: Sequence[Arm]) -> tuple[float, float]:
    """The SD pooled over the arms, and Hedges' exact correction for dividing by it."""
    n, sds = np.array([(arm.n, arm.sd) for arm in arms], dtype=float).T
    df, squares = (n - 1).sum(), (n - 1) @ sds**2
    if squares <= 1e-24 * sum(arm.n * (arm.mean or 0) ** 2 for arm in arms):
        raise NotEstimable("its outcome does not vary within arms")
    if df < 2:
        raise NotEstimable("it is too small to standardise")
    correction = math.exp(math.lgamma(df / 2) - math.lgamma((df - 1) / 2)) / math.sqrt(df / 2)
    return math.sqrt(squares / df), correction


def _hedges(fit: Coefficients, arms: Sequence[Arm], arithmetic: Arithmetic) -> Coefficients:
    sd, correction = _unit(arms)
    people: float = sum(arm.n for arm in arms)
    if arithmetic.continuity == "revman":  # it approximates the correction and the variance
        correction, people = 1 - 3 / (4 * people - 9), people - 3.94
    values = fit.values * correction / sd
    of_unit = np.outer(values, values) / (2 * people) * design_effects(arms).mean()
    return fit.mapped(values, np.eye(len(values)) / sd, of_unit)


class StandardisedMeanDifference(Measure):
    name = "standardised_mean_difference"
    family = CONTINUOUS
    words = "standardised mean difference"
    quantity = "{}"
    unit = "standard deviations"
    abbreviations = (
        *("standardised mean difference", "standardized mean difference", "smd"),
        *("std. mean difference", "std mean difference", "g", "hedges g", "hedges' g"),
    )
    ratio = False
    collapsible = True
    route = "scores"
    score_words = "in units of each study's pooled SD, with Hedges' correction"

    def estimated_by(self, adjusted: bool) -> str:
        return Prose(
            "linear regression in units of its unadjusted pooled SD ({})",
            cite("Hedges", 1981),
        )

    def from_arms(self, arms: Sequence[Arm]) -> Coefficients:
        return _hedges(super().from_arms(arms), arms, self.arithmetic)

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        """Over the unadjusted SD, so that the unit does not depend on the covariates."""
        return _hedges(CONTINUOUS.regress(rows, design), CONTINUOUS.by_arm(rows), self.arithmetic)

    def scores(self, rows: Rows) -> Floats:
        sd, correction = _unit(CONTINUOUS.by_arm(rows))
        return rows.outcome * correction / sd

    def scored_arms(self, arms: Sequence[Arm]) -> tuple[Arm, ...]:
        sd, correction = _unit(arms)
        unit = sd / correction
        return tuple(replace(a, mean=(a.mean or 0) / unit, sd=(a.sd or 0) / unit) for a in arms)

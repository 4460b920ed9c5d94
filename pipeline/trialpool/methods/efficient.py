"""Rows and summaries combined under random study intercepts (Agarwala et al.)."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from trialpool.arrays import Floats
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result
from trialpool.evidence.review import Effect, Evidence, versions
from trialpool.evidence.rubin import combine
from trialpool.evidence.study import Study
from trialpool.fitting.designs import Model
from trialpool.fitting.effects import arm_estimates, effects
from trialpool.fitting.regression import fit_study
from trialpool.methods.base import attempt, method
from trialpool.methods.options import EffectOption, ModelInterval, ModelResidual
from trialpool.methods.pooling import annotate, result_of, usable
from trialpool.methods.single_model import fit_model
from trialpool.models.algebra import inverse
from trialpool.models.design import Spread, free_spread
from trialpool.models.kernels import Logistic
from trialpool.models.multivariate import fit_multivariate
from trialpool.models.newton import regress

UseArms = Annotated[
    bool,
    Field(
        description="Whether arm summaries give their study's intercept too, and not its "
        "effect alone."
    ),
]
WITHIN_TRIALS = "treatment (within trials)"


def _own_estimates(
    evidence: Evidence, study: Study, effect: Effect, use_arms: bool
) -> tuple[Floats, Floats]:
    """The control arm's log odds, if it is to be used, and the log odds ratio."""
    if study.rows is not None:
        design = fit_study("binary", study.rows, evidence.variables).design
        columns = np.column_stack([np.ones(len(design)), study.rows.arm, design[:, 1:]])
        found = regress(Logistic(columns, study.rows.outcome), columns.shape[1])
        return found.point[:2], inverse(found.information)[:2, :2]
    if study.arms and use_arms:
        values, variances, _ = arm_estimates("binary", study.arms)
        change = np.array([[1.0, 0], [-1, 1]])
        return change @ values, change * variances @ change.T
    return np.array([np.nan, effect.estimates[0]]), np.diag([0, effect.variances[0]])


def _logistic(evidence: Evidence, model: Model, normal: bool) -> Result:
    found = effects(evidence, "treatment")
    used, results = {effect.study: effect for effect in usable(found)}, []
    random = model.random_effect and len(used) > 1
    for studies in versions([study for study in evidence.pairs if study.name in used]):
        own = [_own_estimates(evidence, s, used[s.name], model.arms_as_rows) for s in studies]
        estimates, covariances = map(np.array, zip(*own, strict=True))
        levels = model.baseline == "random" and int(np.isfinite(estimates[:, 0]).sum()) > 1
        at = slice(1 - levels, 2)
        spread = free_spread(levels + random, correlated=2) if levels or random else Spread()
        fit, between = fit_multivariate(
            estimates[:, at], list(covariances[:, at, at]), spread, restricted=False
        )
        fit.estimates, fit.covariance, fit.weights = (
            fit.estimates[-1:],
            fit.covariance[-1:, -1:],
            fit.weights[:, -1:],
        )
        fit.df = len(used) - 1 if random and not normal else math.inf
        fit.heterogeneity["tau2"] = float(between[-1, -1]) if random else 0.0
        if levels:
            fit.extras["baseline_variance"] = float(between[0, 0])
        results.append(
            result_of(fit, ["treatment"], {s.name: s.size for s in studies}, ["treatment"] * random)
        )
    return annotate(combine(results), evidence, found)


def _treatment(evidence: Evidence, model: Model, interval: ModelInterval) -> Result:
    if evidence.outcome == "binary":
        return _logistic(evidence, model, interval == "normal")
    return Result([fit_model(evidence, model, interval)["treatment"]])


@method()
def efficient(
    evidence: Evidence,
    *,
    effect: EffectOption = "random",
    residual: ModelResidual = "by_size",
    interval: ModelInterval = None,
    use_arms: UseArms = False,
) -> Result:
    """Equations (2) and (3) for a continuous outcome, and (7) to (11) for a binary one.

    Gives `treatment`, and beside it `treatment (within trials)`, which borrows nothing.
    """
    if evidence.outcome == "survival":
        raise NotEstimable("it is for a continuous or a binary outcome")
    if evidence.outcome == "binary" and interval in ("hksj", "hksj_truncated"):
        raise NotEstimable("for a binary outcome the interval is t or normal")
    model = Model("random", effect == "random", residual=residual, arms_as_rows=use_arms)
    result = _treatment(evidence, model, interval)
    apart = replace(model, baseline="stratified")
    found, (within,) = (
        result["treatment"],
        attempt([""], lambda: _treatment(evidence, apart, interval)).estimates,
    )
    if "baseline_variance" in found.extras:
        found.warnings.append(
            "It borrows information across trials, and so compares people who were not randomised "
            "together: read it beside the estimate within trials."
        )
    else:
        found.notes.append(
            "It borrows nothing, since fewer than two studies give an intercept; see use_arms."
        )
    within.term = WITHIN_TRIALS
    result.estimates.append(within)
    how = (
        "restricted maximum likelihood"
        if evidence.outcome == "continuous"
        else "composite likelihood"
    )
    if "baseline_variance" not in found.extras:
        result.description = f"The studies' own effects were pooled by {how}, as a {effect} effect."
        return result
    result.description = (
        "Participant data and summaries were combined under random study intercepts and a "
        f"{effect} treatment effect, by {how} (Agarwala et al.); this borrows information "
        "across trials."
    )
    return result

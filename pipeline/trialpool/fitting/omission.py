"""What leaving covariates out does to one study's treatment estimate."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Rows
from trialpool.fitting.regression import Regression, fit_study
from trialpool.models.algebra import inverse, without
from trialpool.models.kernels import Cox, RiskSets
from trialpool.models.multivariate import steadied


def fit_adjusted(evidence: Evidence, rows: Rows, names: Collection[str]) -> Regression:
    kept = np.array([variable.name in names for variable in evidence.variables], dtype=bool)
    return fit_study(
        evidence.outcome,
        replace(rows, values=np.where(kept, rows.values, np.nan)),
        evidence.variables,
    )


def _intercept(rows: Rows, predictor: Floats) -> float:
    reach, events = np.abs(predictor).max() + 30, rows.outcome.sum()
    return float(
        scipy.optimize.brentq(
            lambda a: scipy.special.expit(a + predictor).sum() - events, -reach, reach
        )
    )


def _influence(evidence: Evidence, rows: Rows, fit: Regression) -> Floats:
    """Of each person on the treatment estimate, up to a factor."""
    if rows.time is not None:
        kernel = Cox(fit.design, RiskSets(rows.time, rows.outcome))
        return kernel.contributions(fit.coefficients, fit.covariance[:1])[0][0]
    predictor = fit.design @ fit.coefficients
    if evidence.outcome == "continuous":
        return (rows.outcome - rows.outcome.mean() - predictor) * (fit.design @ fit.covariance[0])
    risk = scipy.special.expit(_intercept(rows, predictor) + predictor)
    design = np.column_stack([fit.design, np.ones(len(rows))])
    return (rows.outcome - risk) * (design @ inverse(design.T * risk * (1 - risk) @ design)[0])


def nested_estimates(
    evidence: Evidence, rows: Rows, adjustments: Sequence[Collection[str]]
) -> tuple[Floats, Floats]:
    """The estimate under each adjustment, and their covariance."""
    fits = [fit_adjusted(evidence, rows, names) for names in adjustments]
    influence = np.array([_influence(evidence, rows, fit) for fit in fits])
    influence *= (
        np.sqrt([fit.covariance[0, 0] for fit in fits]) / np.linalg.norm(influence, axis=1)
    )[:, None]
    return np.array([fit.coefficients[0] for fit in fits]), steadied(influence @ influence.T)


def _exposures(rows: Rows, time: Floats, predictor: Floats) -> tuple[Floats, Floats]:
    """The cumulative baseline hazard at each possible censoring time, and that time's chance."""
    sets = RiskSets(time, rows.outcome)
    hazard = sets.accumulated(1 / sets.totals(np.exp(predictor[sets.order])))[::-1]
    followed = np.cumprod(1 - (1 - sets.event[::-1]) / np.arange(len(time), 0, -1))
    followed[-1] = 0
    return hazard, -np.diff(followed, prepend=1)


def attenuation(evidence: Evidence, rows: Rows, names: Collection[str]) -> tuple[float, float]:
    """The partly over the fully adjusted effect, to second order (Gail et al. 1984).

    Also gives the variance of the omitted predictor, which that order assumes to be small.
    """
    if evidence.outcome == "continuous":
        return 1.0, 0.0
    full = fit_adjusted(evidence, rows, evidence.question.adjustment)
    kept = fit_adjusted(evidence, rows, names).design[:, 1:]
    omitted = float(without(full.design[:, 1:] @ full.coefficients[1:], kept).var())
    effect, predictor = max(abs(full.coefficients[0]), 0.01), full.design @ full.coefficients
    arms = np.array([-effect, effect]) / 2
    if rows.time is None:
        curvature = 1 - 2 * scipy.special.expit(_intercept(rows, predictor) + arms)
    else:
        hazard, chance = _exposures(rows, rows.time, predictor)
        hazard = hazard * np.exp(arms)[:, None]
        curvature = 2 * (hazard * np.exp(-hazard)) @ chance / (-np.expm1(-hazard) @ chance) - 1
    return float(1 + omitted * (curvature[1] - curvature[0]) / 2 / effect), omitted

"""A study of any number of arms: each later arm against the first."""

from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.departures import FIRTH
from trialpool.errors import NotEstimable
from trialpool.evidence.pairs import contrast_vector
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Rows, Study, expand
from trialpool.fitting.designs import arm_outcomes
from trialpool.fitting.effects import arm_estimates
from trialpool.fitting.regression import fit_columns, require_events
from trialpool.models.algebra import independent_columns
from trialpool.models.design import Design


def _columns(evidence: Evidence, study: Study, rows: Rows) -> tuple[Floats, Floats]:
    """Indicators of the later arms, and the covariates that add to them, centred."""
    require_events(evidence.outcome, rows.outcome.sum(), len(rows))
    arms = (rows.arm[:, None] == np.arange(1, len(study.labels))).astype(float)
    covariates = np.nan_to_num(expand(rows.values, evidence.variables))
    at_risk = slice(None) if rows.time is None else rows.time >= rows.time[rows.outcome > 0].min()
    keep = independent_columns(np.column_stack([np.ones(len(rows)), arms, covariates])[at_risk])
    if not keep[: len(study.labels)].all():
        raise NotEstimable("one of its arms has nobody with complete covariates who is at risk")
    covariates = covariates[:, keep[len(study.labels) :]]
    return arms, covariates - covariates.mean(axis=0)


def arm_contrasts(evidence: Evidence, study: Study) -> tuple[Floats, Floats, list[str]]:
    """Estimates, their covariance, and any notes."""
    if study.rows is not None:
        arms, covariates = _columns(evidence, study, study.rows)
        design, size = np.hstack([arms - arms.mean(axis=0), covariates]), arms.shape[1]
        estimates, covariance, firth = fit_columns(evidence.outcome, study.rows, design)
        return estimates[:size], covariance[:size, :size], [FIRTH] * firth
    if study.arms:
        values, variances, notes = arm_estimates(evidence.outcome, study.arms)
        return values[1:] - values[0], np.diag(variances[1:]) + variances[0], notes
    return *contrast_vector(study), []


def arm_design(
    evidence: Evidence, study: Study, common: Floats, random: Floats, *, centred: bool = False
) -> Design:
    """`common` and `random` have a row for each later arm. Slopes are the study's own."""
    if (rows := study.rows) is not None:
        arms, covariates = _columns(evidence, study, rows)
        local = np.hstack([np.ones((len(rows), int(rows.time is None))), covariates])
        design = Design(rows.outcome, local, arms @ common, arms @ random, rows.time)
    elif study.arms:
        events = sum(arm.events or 0 for arm in study.arms)
        require_events(evidence.outcome, events, study.size or 0)
        arms, level = np.eye(len(study.arms))[:, 1:], np.ones((len(study.arms), 1))
        design = Design(
            local=level, common=arms @ common, random=arms @ random, **arm_outcomes(study.arms)
        )
    else:
        estimates, covariance = contrast_vector(study)
        return Design(estimates, common[:, :0], common, random, covariance=covariance)
    if not centred:
        return design
    middle = np.average(design.random, axis=0, weights=design.sizes)
    return replace(design, random=design.random - middle)

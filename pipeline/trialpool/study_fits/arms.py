"""A study of any number of arms: each later arm against the first."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.design import Design
from trialpool.errors import NotEstimable
from trialpool.evidence.effect import Effect
from trialpool.evidence.pairs import contrast_vector
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study, expand
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.family import Coefficients
from trialpool.results.terms import TREATMENT, Kind, Term
from trialpool.study_fits.designs import arm_outcomes
from trialpool.study_fits.effects import with_cluster_figures
from trialpool.study_fits.regression import informative_columns


def _columns(evidence: Evidence, study: Study, rows: Rows) -> tuple[Floats, Floats]:
    """Indicators of the later arms, and the covariates that add to them, centred."""
    evidence.family.require_information(rows.outcome.sum(), len(rows))
    arms = (rows.arm[:, None] == np.arange(1, len(study.labels))).astype(float)
    covariates = np.nan_to_num(expand(rows.values, evidence.variables))
    keep = informative_columns(rows, np.column_stack([arms, covariates]))
    if not keep[: arms.shape[1]].all():
        raise NotEstimable("one of its arms has nobody with complete covariates who is at risk")
    covariates = covariates[:, keep[arms.shape[1] :]]
    return arms, covariates - covariates.mean(axis=0)


def _contrasts(evidence: Evidence, study: Study) -> Coefficients:
    if study.rows is not None:
        arms, covariates = _columns(evidence, study, study.rows)
        design = np.hstack([arms - arms.mean(axis=0), covariates])
        return evidence.measure.from_rows(study.rows, design, arms.shape[1])
    if study.arms:
        return evidence.measure.from_arms(study.arms)
    return Coefficients(*contrast_vector(study))


def arm_effect(evidence: Evidence, study: Study) -> Effect:
    """Each later arm against the first, under each imputation."""
    if not study.labels:
        raise NotEstimable(study.left_out or "it has no columns treatment and comparator")
    if len(study.labels) < 2 or study.left_out:
        raise NotEstimable(study.left_out or "it has a single arm")
    completed = [version for (version,) in versions([study])]
    parts = [Term(Kind.COMPARISON, comparison=(arm, study.labels[0])) for arm in study.labels[1:]]
    effect = Effect(study.name, TREATMENT, participants=completed[0].size)
    effect = with_cluster_figures(effect, study)
    return effect.filled([_contrasts(evidence, version) for version in completed], parts)


def every_pair(study: Study, effect: Effect) -> dict[tuple[int, int], tuple[float, float]]:
    """By the positions of a comparator and a treatment, their contrast and its variance."""
    estimates, covariance = effect.estimates.mean(axis=0), effect.covariances.mean(axis=0)
    columns, found = np.eye(len(study.labels))[:, 1:], {}
    for first, second in itertools.combinations(range(len(columns)), 2):
        row = columns[second] - columns[first]
        found[first, second] = float(row @ estimates), float(row @ covariance @ row)
    return found


def _as_rates(design: Design, arms: Sequence[Arm]) -> Design:
    """Risks in a Poisson model. A count among people varies less than it by one less the risk."""
    dispersion = 1 - min((arm.events or 0) / arm.n for arm in arms)
    people = np.ones(len(design.y)) if design.sizes is None else design.sizes
    return replace(design, y=design.y / dispersion, exposure=people)


def arm_design(
    evidence: Evidence, study: Study, common: Floats, random: Floats, *, centred: bool = False
) -> Design:
    """`common` and `random` have a row for each later arm. Slopes are the study's own."""
    if study.clustered or study.contrasts:
        own = _contrasts(evidence, study)
        return Design(own.values, common[:, :0], common, random, covariance=own.covariance)
    if (rows := study.rows) is not None:
        arms, covariates = _columns(evidence, study, rows)
        local = (
            covariates
            if evidence.family.timed
            else np.column_stack([np.ones(len(rows)), covariates])
        )
        columns = np.hstack([arms - arms.mean(axis=0), covariates])
        y = rows.outcome / evidence.family.dispersion(rows, columns, arms.shape[1])
        design = Design(y, local, arms @ common, arms @ random, rows.time, exposure=rows.exposure)
    else:
        events = sum(arm.events or 0 for arm in study.arms)
        evidence.family.require_information(events, study.size or 0)
        arms, level = np.eye(len(study.arms))[:, 1:], np.ones((len(study.arms), 1))
        design = Design(
            local=level, common=arms @ common, random=arms @ random, **arm_outcomes(study.arms)
        )
    if evidence.measure.log_linear and design.exposure is None:
        design = _as_rates(design, study.arms if rows is None else evidence.family.by_arm(rows))
    if not centred:
        return design
    middle = np.average(design.random, axis=0, weights=design.sizes)
    return replace(design, random=design.random - middle)

"""Each study's own estimate of the treatment effect and of the interaction."""

from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.config.data import OutcomeType
from trialpool.errors import NotEstimable
from trialpool.evidence.pairs import pair
from trialpool.evidence.review import Effect, Evidence, versions
from trialpool.evidence.rubin import in_some_imputations
from trialpool.evidence.study import Arm, Study
from trialpool.fitting.randomised import RANDOMISED, for_all_randomised
from trialpool.fitting.regression import fit_study, require_events
from trialpool.text import count


def arm_estimates(outcome: OutcomeType, arms: tuple[Arm, ...]) -> tuple[Floats, Floats, list[str]]:
    """Each arm's mean or log odds, its variance, and any note."""
    n = np.array([arm.n for arm in arms], dtype=float)
    if outcome == "continuous":
        squares = (n - 1) @ np.array([arm.sd for arm in arms], dtype=float) ** 2
        if squares == 0:
            raise NotEstimable("its outcome does not vary within arms")
        return np.array([arm.mean for arm in arms], dtype=float), squares / (n - 1).sum() / n, []
    events = np.array([arm.events for arm in arms], dtype=float)
    require_events(outcome, events.sum(), n.sum())
    cells = np.array([events, n - events])
    notes = [] if cells.all() else ["It has a zero cell, so 0.5 was added to each of its cells."]
    cells += 0.5 * len(notes)
    return np.log(cells[0] / cells[1]), (1 / cells).sum(axis=0), notes


def _from_summaries(evidence: Evidence, study: Study, effect: Effect) -> Effect:
    if effect.term == "within":
        raise NotEstimable("summaries give no within-study interaction")
    notes: list[str] = []
    if study.arms:
        values, variances, notes = arm_estimates(evidence.outcome, study.arms)
        estimate, variance = float(values[1] - values[0]), float(variances.sum())
    else:
        estimate, variance = study.contrasts[0].estimate, study.contrasts[0].variance
    adjusted_for = () if study.arms else study.contrasts[0].adjusted_for
    return Effect(
        study.name, effect.term, (estimate,), (variance,), study.size, adjusted_for, tuple(notes)
    )


def _from_rows(evidence: Evidence, study: Study, effect: Effect) -> Effect:
    modifier = evidence.modifier if effect.term == "within" else None
    at = int(modifier is not None)
    estimates, variances, notes = [], [], []
    for (version,) in versions([study]):
        assert version.rows is not None and study.rows is not None
        fit = fit_study(evidence.outcome, version.rows, evidence.variables, modifier)
        if effect.term == RANDOMISED and study.lost:
            fit = for_all_randomised(evidence, version, fit)
        estimates.append(float(fit.coefficients[at]))
        variances.append(float(fit.covariance[at, at]))
        lost = len(study.rows) - len(version.rows)
        incomplete = [f"Left out {count(lost, 'participant')} with a missing covariate."] * (
            lost > 0
        )
        notes.append([*incomplete, *fit.notes])
    return replace(
        effect,
        estimates=tuple(estimates),
        variances=tuple(variances),
        participants=version.size,
        adjusted_for=fit.adjusted_for,
        notes=tuple(in_some_imputations(notes)),
    )


def effect_of(evidence: Evidence, study: Study, term: str) -> Effect:
    """Fit one term in a study that is already cut down to two arms."""
    effect = Effect(study.name, term, left_out=study.left_out, compared="".join(study.labels[1:2]))
    if study.left_out:
        return effect
    try:
        return (_from_summaries if study.rows is None else _from_rows)(evidence, study, effect)
    except NotEstimable as reason:
        return replace(effect, left_out=str(reason))


def study_terms(evidence: Evidence) -> list[str]:
    return ["treatment"] + ["within"] * (evidence.modifier is not None)


def effects(evidence: Evidence, term: str) -> list[Effect]:
    """One for every study, in order. Fits from rows are kept on the evidence for the next call."""
    known = {(e.study, e.compared.casefold()): e for e in evidence.fitted if e.term == term}
    found = []
    for study in evidence.pairs:
        reusable = study.rows is not None and not study.left_out
        effect = known.get((study.name, study.labels[1].casefold())) if reusable else None
        if effect is None:
            effect = effect_of(evidence, study, term)
            evidence.fitted.extend([effect] * reusable)
        found.append(effect)
    return found


def all_comparisons(evidence: Evidence) -> list[Effect]:
    """Every fit that an analysis may want of these studies, whatever other studies it has."""
    treatment = evidence.question.treatment
    found = []
    for study in evidence.studies:
        others = list(range(1, len(study.labels)))
        choices = [[arm] for arm in others]
        if len(others) != 1:
            choices.append(others if treatment.merge else [])
        if treatment.active:
            choices = [[arm for arm in others if study.labels[arm] in treatment.active]]
        for active in choices:
            two_arms = pair(study, treatment, active)
            found += [effect_of(evidence, two_arms, term) for term in study_terms(evidence)]
    return found

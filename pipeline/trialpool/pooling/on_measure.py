"""A one-stage model's results on the scale of the measure, by the route that the measure names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.measures.mean_difference import MeanDifference
from trialpool.measures.measure import Measure
from trialpool.outcomes.family import Family
from trialpool.pooling.cautions import overdispersion_warnings
from trialpool.pooling.effects import pooled_mean, with_contrasts
from trialpool.pooling.fits import none_left
from trialpool.pooling.method import attempt
from trialpool.pooling.missing_outcomes import compare_with_completers
from trialpool.pooling.options import ModelInterval
from trialpool.pooling.single_model import fit_model, model_words, with_interaction
from trialpool.pooling.sparseness import is_sparse
from trialpool.results.notes import left_out_notes
from trialpool.results.prose import Prose
from trialpool.results.result import Result, not_estimated
from trialpool.results.terms import RANDOMISED, TREATMENT, WITHIN
from trialpool.study_fits.designs import INTERACTION_TERMS, Interaction, Model
from trialpool.study_fits.effects import effects
from trialpool.study_fits.randomised import has_lost_outcomes


@dataclass(frozen=True)
class _Scored(Evidence):
    """The same studies, with the measure's scores as a continuous outcome."""

    @cached_property
    def measure(self) -> Measure:
        return MeanDifference()

    @cached_property
    def pairs(self) -> list[Study]:
        return [_scored(self.question.outcome.effect_measure, study) for study in super().pairs]


def _scored(measure: Measure, study: Study) -> Study:
    if study.left_out or study.contrasts:
        return study
    try:
        if study.rows is None:
            return replace(study, arms=measure.scored_arms(study.arms))
        return replace(
            study, rows=replace(study.rows, outcome=measure.scores(study.rows), time=None)
        )
    except NotEstimable as reason:
        return replace(study, left_out=str(reason))


def _as_scored(evidence: Evidence) -> Evidence:
    same = {field.name: getattr(evidence, field.name) for field in fields(evidence)}
    return replace(_Scored(**same), fitted=[])


def modelled_family(evidence: Evidence) -> Family:
    """That of the one-stage model, which need not be the outcome's."""
    return MeanDifference.family if evidence.measure.route == "scores" else evidence.family


def _for_scores(evidence: Evidence, model: Model) -> Model:
    """With few events, a study's residual variance goes with its estimate, so all share one."""
    if model.residual == "by_size" and not evidence.family.linear and is_sparse(evidence):
        model = replace(model, residual="common")
    return model


def _by_scores(
    evidence: Evidence,
    model: Model,
    interaction: Interaction,
    interval: ModelInterval,
    excluded: Mapping[str, str],
) -> Result:
    model = _for_scores(evidence, model)
    if model.residual != "common":
        own = effects(evidence, TREATMENT)
        excluded = {**excluded, **{e.study: e.left_out for e in own if e.left_out}}
    result = with_interaction(_as_scored(evidence), model, interaction, interval, excluded)
    # Scores are estimates themselves, which the linear model does not know: so a term is never
    # more precise than the weighted mean of the studies' own estimates.
    for found in result.only(TREATMENT, RANDOMISED, WITHIN).estimates:
        own = [effect for effect in effects(evidence, found.term) if not effect.left_out]
        least = sum((found.weights.get(e.study, 0) / 100) ** 2 * e.overall()[1] for e in own)
        if found.se**2 < least:
            found.se = math.sqrt(least)
            found.wald(predict=not math.isnan(found.prediction_lower))
            result.covariance.get(found.term, {})[found.term] = least
    return result


def _standardised(
    evidence: Evidence, model: Model, interval: ModelInterval, excluded: Mapping[str, str]
) -> Result:
    """A printed contrast, or a cluster trial's, is on the measure's scale: it joins afterwards."""
    if model.slopes == "per_study" and evidence.variables:
        raise NotEstimable(
            "risks are standardised with common slopes; two_stage has each study's own"
        )
    studies = [study for study in evidence.comparable if study.name not in excluded]
    printed = {study.name for study in studies if study.contrasts or study.clustered}
    found = effects(evidence, TREATMENT) if printed else []
    own = [effect for effect in found if not effect.left_out]
    joining = [effect for effect in own if effect.study in printed]
    reasons = {**excluded, **{e.study: e.left_out for e in found if e.left_out}}
    if printed and len(printed) == len(studies):
        if not joining:
            raise none_left(reasons)
        alone = Result([pooled_mean(joining, "REML" if model.random_effect else "none")])
        return alone.note(*left_out_notes(reasons))
    result = fit_model(evidence, replace(model, standardised=True), interval, excluded, printed)
    result.note(*left_out_notes({name: why for name, why in reasons.items() if name in printed}))
    if not (joining and result[TREATMENT].given):
        return result
    if not model.random_effect:
        return with_contrasts(result, joining)
    tau2, counted = pooled_mean(own).tau2, result[TREATMENT]
    if "tau2_log_odds_ratio" not in counted.extras:  # too few studies for a random effect
        counted.se = math.sqrt(
            counted.se**2 + tau2 * np.sum(np.square([*counted.weights.values()])) / 1e4
        )
    df = math.inf if interval == "normal" else len(counted.weights) + len(joining) - 1
    return with_contrasts(result, joining, tau2, df)


def _by_risks(
    evidence: Evidence,
    model: Model,
    interaction: Interaction,
    interval: ModelInterval,
    excluded: Mapping[str, str],
) -> Result:
    result = attempt([TREATMENT], partial(_standardised, evidence, model, interval, excluded))
    others = [] if evidence.modifier is None else INTERACTION_TERMS[interaction]
    if has_lost_outcomes(evidence):
        others = [RANDOMISED, *others]
    else:
        compare_with_completers(result, evidence)
    reason = (
        f"a logistic model gives only treatment as a {evidence.measure.words}; two_stage and "
        "meta_regression give the other terms"
    )
    result.estimates += [not_estimated(term, reason) for term in others]
    return result


def fit_on_measure(
    evidence: Evidence,
    model: Model,
    interaction: Interaction,
    interval: ModelInterval,
    excluded: Mapping[str, str],
) -> Result:
    """As `with_interaction`, for any measure that has a route."""
    routes = {"coefficient": with_interaction, "scores": _by_scores, "risks": _by_risks}
    assert evidence.measure.route is not None
    result = routes[evidence.measure.route](evidence, model, interaction, interval, excluded)
    totals = [study.name for study in evidence.comparable if study.arms]
    return result.warn(*overdispersion_warnings(evidence, totals))


def words_on_measure(evidence: Evidence, model: Model, interval: ModelInterval) -> str:
    """As `model_words`, with how the model leads to the measure."""
    measure = evidence.measure
    if measure.route == "scores":
        words = model_words(_as_scored(evidence), _for_scores(evidence, model), interval)
        return Prose("{}; its outcome was {}", words, measure.score_words)
    if measure.route == "risks":
        plain = replace(evidence, question=evidence.question.model_copy(update={"modifier": None}))
        return Prose(
            "{}; the {} compares the risks that it predicts for all participants, treated and not",
            model_words(plain, model, interval),
            measure.words,
        )
    return model_words(evidence, model, interval)

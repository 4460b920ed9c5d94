"""One regression on the participants of all studies."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import terms_of
from trialpool.outcomes.survival import SHARED_BASELINES
from trialpool.pooling.method import Unasked, method
from trialpool.pooling.one_stage.examination import in_one_stage
from trialpool.pooling.one_stage.model import Baseline
from trialpool.pooling.one_stage.two_arms import model_for, model_words, treatment_effect
from trialpool.pooling.options import (
    Coding,
    EffectOption,
    InteractionEffect,
    InteractionOption,
    ModelInterval,
    ModelResidual,
    Slopes,
)
from trialpool.pooling.sparseness import is_sparse
from trialpool.results.departures import CONDITIONAL
from trialpool.results.notes import caution, remark
from trialpool.results.prose import Prose
from trialpool.results.result import ModifierResult, Result

BaselineOption = Annotated[
    Baseline | None,
    Field(
        description="Each study's level. By default `stratified`, or `conditional` for a binary "
        "outcome in studies of under 50 people on average. `random` is for continuous and binary "
        "outcomes, and the last four for survival."
    ),
]
Correlated = Annotated[
    bool, Field(description="Whether a random baseline and a random effect are correlated.")
]
_BASELINES = {
    "stratified": "a separate baseline for each study",
    "conditional": "each study's intercept conditioned out",
    "random": "a random intercept",
    "proportional": "proportional study baselines",
    "lognormal": "a log-normal study frailty",
    "gamma": "a gamma study frailty",
    "marginal": "one baseline, a variance robust to clustering by study",
}


_STRATIFIED_IMPUTATION = caution(
    "stratified_imputation",
    "It was imputed under separate baseline hazards, which draws a strong coefficient a few per "
    "cent toward zero in this model; leave imputation.baseline unset.",
)
_MARGINAL = remark(
    "marginal", "A marginal model has no random effect: its robust variance stands for one."
)


def _leads(evidence: Evidence) -> bool:
    return is_sparse(evidence) and not any(study.contrasts for study in evidence.comparable)


def _suits(evidence: Evidence) -> bool:
    return any(study.rows for study in evidence.studies)


def _examine(evidence: Evidence, modifier: Modifier, **options: Any) -> ModifierResult:
    return in_one_stage(evidence, modifier, model_for(evidence, takes_contrasts=False, **options))


@method(
    modelled=True,
    clusters="allowed_for",
    examine=_examine,
    unasked=Unasked(lambda _: True, _suits, _leads),
    shares_baseline=lambda options: options["baseline"] in SHARED_BASELINES,
)
def one_stage(
    evidence: Evidence,
    *,
    baseline: BaselineOption = None,
    effect: EffectOption = "random",
    slopes: Slopes = "modifier",
    residual: ModelResidual = "by_size",
    interaction: InteractionOption = "separated",
    interaction_effect: InteractionEffect = None,
    interval: ModelInterval = None,
    coding: Coding = None,
    correlated: Correlated = False,
) -> Result:
    """A linear, logistic, Poisson or Cox model of rows and arm summaries.

    Gives `treatment` and the covariates; with a modifier also `within`, `across` and their
    difference `ecological_bias`, or `amalgamated`.
    """
    model = model_for(
        evidence,
        baseline=baseline,
        effect=effect,
        interaction_effect=interaction_effect,
        slopes=slopes,
        residual=residual,
        interval=interval,
        coding=coding,
        correlated=correlated,
        takes_contrasts=False,
    )
    if baseline == "marginal":
        default: ModelInterval = "t" if effect == "random" else "normal"
        model = replace(model, random_effect=False, interval=interval or default)
    result = treatment_effect(evidence, model)
    if model.shares_hazard:
        imputed = [v for v in evidence.variables if v.name in evidence.imputed_by_stratum]
        result.only(*terms_of(imputed)).warn(_STRATIFIED_IMPUTATION)
    if baseline is None and model.baseline == "conditional":
        result.note(CONDITIONAL)
    if baseline == "marginal" and effect == "random":
        result.note(_MARGINAL)
    result.description = Prose(
        "A one-stage {} model was fitted by {}, with {}, {}.",
        model.family.model,
        model.family.fitted_by,
        _BASELINES[model.baseline],
        model_words(evidence, model),
    )
    return result

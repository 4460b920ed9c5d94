"""One regression on the participants of all studies."""

from typing import Annotated

from pydantic import Field

from trialpool.departures import CONDITIONAL
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import Baseline, Model
from trialpool.methods.base import method
from trialpool.methods.options import (
    Coding,
    EffectOption,
    InteractionEffect,
    InteractionOption,
    ModelInterval,
    ModelResidual,
    Slopes,
)
from trialpool.methods.single_model import (
    default_baseline,
    is_centred,
    model_words,
    with_interaction,
)
from trialpool.methods.sparseness import is_sparse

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
_KINDS = {"continuous": "linear", "binary": "logistic", "survival": "Cox"}
_BASELINES = {
    "stratified": "a separate baseline for each study",
    "conditional": "each study's intercept conditioned out",
    "random": "a random intercept",
    "proportional": "proportional study baselines",
    "lognormal": "a log-normal study frailty",
    "gamma": "a gamma study frailty",
    "marginal": "one baseline, a variance robust to clustering by study",
}


_FITTING = {
    "continuous": ("stratified", "random"),
    "binary": ("stratified", "conditional", "random"),
    "survival": ("stratified", "proportional", "lognormal", "gamma", "marginal"),
}


def _leads(evidence: Evidence) -> bool:
    return is_sparse(evidence) and not any(study.contrasts for study in evidence.comparable)


@method(
    offered=lambda _: True,
    suits=lambda evidence: any(study.rows for study in evidence.studies),
    leads=_leads,
    shares_baseline=lambda options: options["baseline"] in _FITTING["survival"][1:],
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
    """A linear, logistic or Cox model of rows and arm summaries.

    Gives `treatment` and the covariates; with a modifier also `within`, `across` and their
    difference `ecological_bias`, or `amalgamated`.
    """
    unasked, baseline = baseline is None, baseline or default_baseline(evidence)
    if baseline not in _FITTING[evidence.outcome]:
        raise NotEstimable(
            f"baseline {baseline} is not for a {evidence.outcome} outcome; use "
            f"{' or '.join(_FITTING[evidence.outcome])}"
        )
    marginal = baseline == "marginal"
    model = Model(
        baseline,
        random_effect=effect == "random" and not marginal,
        slopes=slopes,
        residual=residual,
        random_interaction=(interaction_effect or effect) == "random" and not marginal,
        centred=is_centred(evidence, coding),
        correlated=correlated,
    )
    if marginal and effect == "common":
        interval = interval or "normal"
    reason = "it has neither rows nor arm summaries; combined can use it"
    excluded = {study.name: reason for study in evidence.pairs if study.contrasts}
    result = with_interaction(evidence, model, interaction, interval, excluded)
    if evidence.outcome == "survival" and baseline != "stratified":
        imputed = [
            t for v in evidence.variables if v.name in evidence.imputed_by_stratum for t in v.terms
        ]
        Result([e for e in result.estimates if e.term in imputed]).warn(
            "It was imputed under separate baseline hazards, which draws a strong coefficient a "
            "few per cent toward zero in this model; leave imputation.baseline unset."
        )
    if unasked and baseline == "conditional":
        result.note(CONDITIONAL)
    if marginal and effect == "random":
        result.note("A marginal model has no random effect: its robust variance stands for one.")
    how = (
        "restricted maximum likelihood"
        if evidence.outcome == "continuous"
        else "maximum likelihood"
    )
    if evidence.outcome == "survival":
        how = "partial likelihood"
    result.description = (
        f"A one-stage {_KINDS[evidence.outcome]} model was fitted by {how}, with "
        f"{_BASELINES[baseline]}, {model_words(evidence, model, interval)}."
    )
    return result

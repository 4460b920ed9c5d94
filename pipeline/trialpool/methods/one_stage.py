"""One regression on the participants of all studies."""

from typing import Annotated, Literal

from pydantic import Field

from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import Baseline, Model
from trialpool.methods.base import method
from trialpool.methods.options import (
    Coding,
    EffectOption,
    InteractionOption,
    ModelInterval,
    Residual,
)
from trialpool.methods.single_model import model_words, with_interaction

BaselineOption = Annotated[
    Baseline,
    Field(
        description="Each study's level. `random` is for continuous and binary outcomes, "
        "and the last four for survival."
    ),
]
Slopes = Annotated[
    Literal["common", "per_study"],
    Field(description="Whether studies share the covariates' slopes."),
]
Correlated = Annotated[
    bool, Field(description="Whether a random baseline and a random effect are correlated.")
]
_KINDS = {"continuous": "linear", "binary": "logistic", "survival": "Cox"}
_BASELINES = {
    "stratified": "a separate baseline for each study",
    "random": "a random intercept",
    "proportional": "proportional study baselines",
    "lognormal": "a log-normal study frailty",
    "gamma": "a gamma study frailty",
    "marginal": "one baseline, a variance robust to clustering by study",
}


@method(
    offered=lambda offer: offer.rows or offer.outcome == "survival",
    suits=lambda evidence: any(study.rows for study in evidence.studies),
)
def one_stage(
    evidence: Evidence,
    *,
    baseline: BaselineOption = "stratified",
    effect: EffectOption = "random",
    slopes: Slopes = "common",
    residual: Residual = "per_study",
    interaction: InteractionOption = "separated",
    interval: ModelInterval = None,
    coding: Coding = "indicator",
    correlated: Correlated = False,
) -> Result:
    """A linear, logistic or Cox model of rows and arm summaries.

    Gives `treatment` and the covariates; with a modifier also `within`, `across` and their
    difference `ecological_bias`, or `amalgamated`.
    """
    if baseline != "stratified" and (baseline == "random") == (evidence.outcome == "survival"):
        fitting = "lognormal or gamma" if baseline == "random" else "stratified or random"
        raise NotEstimable(
            f"baseline {baseline} is not for a {evidence.outcome} outcome; use {fitting}"
        )
    marginal = baseline == "marginal" and effect == "random"
    model = Model(
        baseline,
        random_effect=effect == "random" and not marginal,
        own_slopes=slopes == "per_study",
        own_residuals=residual == "per_study",
        centred=coding == "centred",
        correlated=correlated,
    )
    interval = interval or ("t" if marginal else None)
    reason = "it has neither rows nor arm summaries; combined can use it"
    excluded = {study.name: reason for study in evidence.pairs if study.contrasts}
    result = with_interaction(evidence, model, interaction, interval, excluded)
    if evidence.outcome == "survival" and baseline != "stratified":
        imputed = [
            t for v in evidence.variables if v.name in evidence.imputed_by_stratum for t in v.terms
        ]
        Result([e for e in result.estimates if e.term in imputed]).warn(
            "It was imputed under separate baseline hazards, which draws a strong "
            "coefficient a few "
            "per cent toward zero in this model; imputation.baseline: proportional avoids that."
        )
    if marginal:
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

"""One regression on the participants of all studies."""

from typing import Annotated

from pydantic import Field

from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import terms_of
from trialpool.outcomes.survival import SHARED_BASELINES
from trialpool.pooling.examining import in_one_stage
from trialpool.pooling.method import Unasked, method
from trialpool.pooling.on_measure import fit_on_measure, modelled_family, words_on_measure
from trialpool.pooling.options import (
    Coding,
    EffectOption,
    InteractionEffect,
    InteractionOption,
    ModelInterval,
    ModelResidual,
    Slopes,
)
from trialpool.pooling.single_model import (
    default_baseline,
    is_centred,
)
from trialpool.pooling.sparseness import is_sparse
from trialpool.results.departures import CONDITIONAL
from trialpool.results.notes import caution, remark
from trialpool.results.prose import Prose
from trialpool.results.result import Result
from trialpool.study_fits.designs import Baseline, Model
from trialpool.text import quoted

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


@method(
    modelled=True,
    clusters="allowed_for",
    examine=in_one_stage,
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
    family = modelled_family(evidence)
    unasked, baseline = baseline is None, baseline or default_baseline(evidence)
    if baseline not in family.baselines:
        asked = (
            f"{evidence.outcome} outcome" if family is evidence.family else evidence.measure.words
        )
        raise NotEstimable(
            f"baseline {baseline} is not for a {asked}; use {' or '.join(family.baselines)}"
        )
    clustered = [study.name for study in evidence.comparable if study.clustered and study.rows]
    if clustered and baseline in SHARED_BASELINES:
        raise NotEstimable(
            f"baseline {baseline} cannot allow for the clusters of {quoted(clustered)}; "
            "baseline stratified can"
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
    reason = "it has neither IPD nor arm summaries; combined can use it"
    excluded = {study.name: reason for study in evidence.pairs if study.contrasts}
    result = fit_on_measure(evidence, model, interaction, interval, excluded)
    if model.shares_hazard:
        imputed = [v for v in evidence.variables if v.name in evidence.imputed_by_stratum]
        result.only(*terms_of(imputed)).warn(_STRATIFIED_IMPUTATION)
    if unasked and baseline == "conditional":
        result.note(CONDITIONAL)
    if marginal and effect == "random":
        result.note(_MARGINAL)
    result.description = Prose(
        "A one-stage {} model was fitted by {}, with {}, {}.",
        family.model,
        family.fitted_by,
        _BASELINES[baseline],
        words_on_measure(evidence, model, interval),
    )
    return result

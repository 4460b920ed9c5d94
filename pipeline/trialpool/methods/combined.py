"""IPD and aggregate data in one model, in which only IPD inform the within-study interaction."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.pooling.method import Unasked, method
from trialpool.pooling.one_stage.examination import in_one_stage
from trialpool.pooling.one_stage.model import Model
from trialpool.pooling.one_stage.two_arms import model_for, model_words, treatment_effect
from trialpool.pooling.options import (
    Coding,
    EffectOption,
    InteractionEffect,
    ModelInterval,
    ModelResidual,
    Slopes,
)
from trialpool.pooling.sparseness import is_sparse
from trialpool.results.departures import CONDITIONAL
from trialpool.results.prose import Prose, cite
from trialpool.results.result import ModifierResult, Result

OwnBaseline = Annotated[
    Literal["stratified", "conditional"] | None,
    Field(description="Each study's level, as in `one_stage`."),
]


def _suits(evidence: Evidence) -> bool:
    with_rows = [study.source == "participants" for study in evidence.studies]
    return any(with_rows) and not all(with_rows)


def _leads(evidence: Evidence) -> bool:
    return is_sparse(evidence) and any(study.contrasts for study in evidence.comparable)


def _model(evidence: Evidence, **options: Any) -> Model:
    """Return the model of `one_stage`, in which a measurement's summaries enter as contrasts."""
    model = model_for(evidence, **options)
    return replace(model, arms_as_rows=evidence.family.has_events)


def _examine(evidence: Evidence, modifier: Modifier, **options: Any) -> ModifierResult:
    return in_one_stage(evidence, modifier, _model(evidence, **options))


@method(
    modelled=True,
    clusters="allowed_for",
    examine=_examine,
    unasked=Unasked(lambda offer: offer.summaries, _suits, _leads),
)
def combined(
    evidence: Evidence,
    *,
    effect: EffectOption = "random",
    residual: ModelResidual = "by_size",
    interval: ModelInterval = None,
    coding: Coding = None,
    slopes: Slopes = "modifier",
    interaction_effect: InteractionEffect = None,
    baseline: OwnBaseline = None,
) -> Result:
    """Models (2.5) and (2.9) of Yamaguchi (2013), or (2.2) and (2.7) where no study has rows.

    Gives `treatment`, and with a modifier `within`, `across` and `ecological_bias`.
    """
    model = _model(
        evidence,
        baseline=baseline,
        effect=effect,
        interaction_effect=interaction_effect,
        slopes=slopes,
        residual=residual,
        interval=interval,
        coding=coding,
    )
    result = treatment_effect(evidence, model)
    if model.baseline == "conditional":
        result.note(CONDITIONAL)
    result.description = Prose(
        "IPD and aggregate data were fitted in one model ({}), with {}.",
        cite("Riley et al.", 2008),
        model_words(evidence, model),
    )
    return result

"""Rows and summaries in one model, in which only rows inform the within-study interaction."""

from typing import Annotated, Literal

from pydantic import Field

from trialpool.departures import CONDITIONAL
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import Model
from trialpool.methods.base import method
from trialpool.methods.options import (
    Coding,
    EffectOption,
    InteractionEffect,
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

OwnBaseline = Annotated[
    Literal["stratified", "conditional"] | None,
    Field(description="Each study's level, as in `one_stage`."),
]


def _suits(evidence: Evidence) -> bool:
    with_rows = [study.source == "participants" for study in evidence.studies]
    return any(with_rows) and not all(with_rows)


def _leads(evidence: Evidence) -> bool:
    return is_sparse(evidence) and any(study.contrasts for study in evidence.comparable)


@method(offered=lambda offer: offer.summaries, suits=_suits, leads=_leads)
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
    if baseline == "conditional" and evidence.outcome != "binary":
        raise NotEstimable("baseline conditional is for a binary outcome")
    model = Model(
        baseline or default_baseline(evidence),
        random_effect=effect == "random",
        slopes=slopes,
        residual=residual,
        random_interaction=(interaction_effect or effect) == "random",
        centred=is_centred(evidence, coding),
        arms_as_rows=evidence.outcome == "binary",
    )
    result = with_interaction(evidence, model, "separated", interval)
    if model.baseline == "conditional":
        result.note(CONDITIONAL)
    result.description = (
        "Participant data and summaries were fitted in one model (Riley et al. 2008), with "
        f"{model_words(evidence, model, interval)}."
    )
    return result

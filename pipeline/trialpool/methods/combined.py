"""IPD and aggregate data in one model, in which only IPD inform the within-study interaction."""

from typing import Annotated, Literal

from pydantic import Field

from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.pooling.examining import in_one_stage
from trialpool.pooling.method import Unasked, method
from trialpool.pooling.on_measure import fit_on_measure, words_on_measure
from trialpool.pooling.options import (
    Coding,
    EffectOption,
    InteractionEffect,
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
from trialpool.results.prose import Prose, cite
from trialpool.results.result import Result
from trialpool.study_fits.designs import Model

OwnBaseline = Annotated[
    Literal["stratified", "conditional"] | None,
    Field(description="Each study's level, as in `one_stage`."),
]


def _suits(evidence: Evidence) -> bool:
    with_rows = [study.source == "participants" for study in evidence.studies]
    return any(with_rows) and not all(with_rows)


def _leads(evidence: Evidence) -> bool:
    return is_sparse(evidence) and any(study.contrasts for study in evidence.comparable)


@method(
    modelled=True,
    clusters="allowed_for",
    examine=in_one_stage,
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
    if baseline == "conditional" and not evidence.family.binomial:
        raise NotEstimable("baseline conditional is for a binary outcome")
    model = Model(
        baseline or default_baseline(evidence),
        random_effect=effect == "random",
        slopes=slopes,
        residual=residual,
        random_interaction=(interaction_effect or effect) == "random",
        centred=is_centred(evidence, coding),
        arms_as_rows=not evidence.family.linear,
    )
    result = fit_on_measure(evidence, model, "separated", interval, {})
    if model.baseline == "conditional":
        result.note(CONDITIONAL)
    result.description = Prose(
        "IPD and aggregate data were fitted in one model ({}), with {}.",
        cite("Riley et al.", 2008),
        words_on_measure(evidence, model, interval),
    )
    return result

"""Rows and summaries in one model, in which only rows inform the within-study interaction."""

from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import Model
from trialpool.methods.base import method
from trialpool.methods.options import Coding, EffectOption, ModelInterval, Residual
from trialpool.methods.single_model import model_words, with_interaction


@method(offered=lambda offer: offer.rows and offer.summaries)
def combined(
    evidence: Evidence,
    *,
    effect: EffectOption = "random",
    residual: Residual = "per_study",
    interval: ModelInterval = None,
    coding: Coding = "indicator",
) -> Result:
    """Models (2.5) and (2.9) of Yamaguchi (2013), or (2.2) and (2.7) where no study has rows.

    Gives `treatment`, and with a modifier `within`, `across` and `ecological_bias`.
    """
    model = Model(
        random_effect=effect == "random",
        own_residuals=residual == "per_study",
        centred=coding == "centred",
        arms_as_rows=evidence.outcome == "binary",
    )
    result = with_interaction(evidence, model, "separated", interval)
    result.description = (
        "Participant data and summaries were fitted in one model (Riley et al. 2008), with "
        f"{model_words(evidence, model, interval)}."
    )
    return result

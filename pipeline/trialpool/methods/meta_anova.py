"""The effect at full adjustment, when each covariate shifts an estimate by its own amount."""

import numpy as np

from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.methods.adjustments import Adjustments, adjustments_differ
from trialpool.methods.base import method
from trialpool.methods.options import Interval, Tau2, pooling_words
from trialpool.methods.pooling import annotate, pool_effects
from trialpool.models.algebra import independent_columns, is_estimable
from trialpool.text import listed


@method(offered=lambda offer: offer.summaries, suits=adjustments_differ, imputed=False)
def meta_anova(evidence: Evidence, *, tau2: Tau2 = "REML", interval: Interval = None) -> Result:
    """Model (3.12) of Yuan (2009). Gives `treatment`, adjusted for all the covariates."""
    studies = Adjustments(evidence)
    design = np.column_stack([np.ones(len(studies.used)), studies.indicators])
    if not is_estimable(np.ones(design.shape[1]), design):
        raise NotEstimable(
            "the studies' adjustments do not determine the effect adjusted for all of "
            f"{listed(studies.names)}"
        )
    design = design[:, independent_columns(design)]
    terms = {"treatment": np.ones(design.shape[1])}
    result = pool_effects(studies.used, design, terms, tau2, interval, predict=terms)
    if not studies.indicators.all(axis=1).any():
        result.warn(
            "No study is fully adjusted, so this assumes that the covariates' shifts add up."
        )
    result.description = (
        "Study estimates were regressed on the covariates that each adjusted for (meta-ANOVA; "
        f"Yuan 2009), with {pooling_words(tau2, interval)}, and read at full adjustment."
    )
    return annotate(result, evidence, studies.found).note(studies.note)

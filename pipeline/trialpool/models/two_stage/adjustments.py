"""Record which covariates each study adjusted for, for the methods that allow for differences."""

from dataclasses import replace

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.core.text import listed
from trialpool.estimates.notes import remark
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.models.study_fits.effects import effects
from trialpool.models.two_stage.inverse_variance import usable_effects


class Adjustments:
    """Each study's treatment effect, and the covariates that it is adjusted for.

    `effects` has every study, and `used` those that can be pooled. `names` are the covariates of a
    full adjustment.
    """

    def __init__(self, evidence: Evidence) -> None:
        reason = "it does not say what it adjusted for (column adjusted_for)"
        self.effects: list[Effect] = [
            replace(e, left_out=e.left_out or reason) if e.adjusted_for is None else e
            for e in effects(evidence, TREATMENT)
        ]
        self.used = usable_effects(self.effects)
        named = sorted({name for effect in self.used for name in effect.adjusted_for or ()})
        self.names = evidence.question.adjustment or named
        self.indicators: Floats = np.array(
            [[name in (e.adjusted_for or ()) for name in self.names] for e in self.used],
            dtype=float,
        )
        """A row for each used study and a column for each covariate, 1 where it adjusted."""
        others = listed(name for name in named if name not in self.names)
        text = f"Adjustment for {others}, not among the covariates, was ignored."
        self.notes = [remark("adjustment_ignored", text)] if others else []
        if never := [
            n for n, used in zip(self.names, self.indicators.T, strict=True) if not used.any()
        ]:
            raise NotEstimable(f"no study adjusted for {listed(never)}")


def adjustments_differ(evidence: Evidence) -> bool:
    """Return True if the usable studies did not all adjust for the same covariates."""
    try:
        return len(np.unique(Adjustments(evidence.observed()).indicators, axis=0)) > 1
    except NotEstimable:
        return False

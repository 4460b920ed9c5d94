"""What the methods for differently adjusted studies share."""

from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.errors import NotEstimable
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.pooling.effects import usable
from trialpool.results.notes import remark
from trialpool.results.terms import TREATMENT
from trialpool.study_fits.effects import effects
from trialpool.text import listed


class Adjustments:
    """Each study's effect, and which covariates it is adjusted for."""

    def __init__(self, evidence: Evidence) -> None:
        reason = "it does not say what it adjusted for (column adjusted_for)"
        self.found: list[Effect] = [
            replace(e, left_out=e.left_out or reason) if e.adjusted_for is None else e
            for e in effects(evidence, TREATMENT)
        ]
        self.used = usable(self.found)
        named = sorted({name for effect in self.used for name in effect.adjusted_for or ()})
        self.names = evidence.question.adjustment or named
        self.indicators: Floats = np.array(
            [[name in (e.adjusted_for or ()) for name in self.names] for e in self.used],
            dtype=float,
        )
        """Studies by covariates."""
        others = listed(name for name in named if name not in self.names)
        text = f"Adjustment for {others}, not among the covariates, was ignored."
        self.notes = [remark("adjustment_ignored", text)] if others else []
        if never := [
            n for n, used in zip(self.names, self.indicators.T, strict=True) if not used.any()
        ]:
            raise NotEstimable(f"no study adjusted for {listed(never)}")


def adjustments_differ(evidence: Evidence) -> bool:
    try:
        return len(np.unique(Adjustments(evidence.observed()).indicators, axis=0)) > 1
    except NotEstimable:
        return False

"""The odds ratio: the coefficient of a logistic model."""

from collections.abc import Sequence

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.measures.measure import Measure, Pooled
from trialpool.outcomes.binary import BINARY, with_half_added
from trialpool.outcomes.data import Arm, Rows


class OddsRatio(Measure):
    name = "odds_ratio"
    family = BINARY
    words = "odds ratio"
    quantity = "the odds of {}"
    abbreviations = ("odds ratio", "or", "peto or", "peto odds ratio")
    ratio = True
    collapsible = False
    route = "coefficient"
    poolings = ("mantel_haenszel", "peto")
    absolute = True

    def mantel_haenszel(self, events: Floats, sizes: Floats) -> Pooled:
        """With the variance of Robins, Breslow and Greenland (1986)."""
        if self.arithmetic.continuity == "revman":
            events, sizes = with_half_added(events, sizes)
        people, others = sizes.sum(axis=0), sizes - events
        above, below = events[1] * others[0] / people, events[0] * others[1] / people
        agreeing = (events[1] + others[0]) / people
        shares = above / above.sum() + below / below.sum()
        variance = shares @ (agreeing / above.sum() + (1 - agreeing) / below.sum()) / 2
        return float(np.log(above.sum() / below.sum())), float(variance), below

    def o_minus_e(self, arms: Sequence[Arm], rows: Rows | None) -> tuple[float, float]:
        n, events = np.array([(arm.n, arm.events) for arm in arms], dtype=float).T
        risk = events.sum() / n.sum()
        return events[1] - n[1] * risk, n.prod() * risk * (1 - risk) / (n.sum() - 1)

    def risk_change(self, risk: float, effect: float) -> float:
        return float(scipy.special.expit(scipy.special.logit(risk) + effect)) - risk

"""The odds ratio: the coefficient of a logistic model."""

from collections.abc import Sequence

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.outcomes.binary import BINARY, with_half_added
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.measures.measure import Measure, Pooled


class OddsRatio(Measure):
    """The ratio of the arms' odds of the event."""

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
        """Pool the odds ratios, with the variance of Robins, Breslow and Greenland (1986)."""
        if self.arithmetic.continuity == "revman":
            events, sizes = with_half_added(events, sizes)
        people, non_events = sizes.sum(axis=0), sizes - events
        numerator, denominator = (
            events[1] * non_events[0] / people,
            events[0] * non_events[1] / people,
        )
        concordant = (events[1] + non_events[0]) / people
        shares = numerator / numerator.sum() + denominator / denominator.sum()
        variance = (
            shares @ (concordant / numerator.sum() + (1 - concordant) / denominator.sum()) / 2
        )
        return float(np.log(numerator.sum() / denominator.sum())), float(variance), denominator

    def o_minus_e(self, arms: Sequence[Arm], rows: Rows | None) -> tuple[float, float]:
        n, events = np.array([(arm.n, arm.events) for arm in arms], dtype=float).T
        risk = events.sum() / n.sum()
        return events[1] - n[1] * risk, n.prod() * risk * (1 - risk) / (n.sum() - 1)

    def risk_change(self, risk: float, effect: float) -> float:
        return float(scipy.special.expit(scipy.special.logit(risk) + effect)) - risk

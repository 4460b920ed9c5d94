"""The hazard ratio: the coefficient of a Cox model."""

from collections.abc import Sequence

import numpy as np

from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.measures.measure import Measure
from trialpool.outcomes.survival import SURVIVAL


class HazardRatio(Measure):
    """The ratio of the arms' hazards, which are assumed to be proportional."""

    name = "hazard_ratio"
    family = SURVIVAL
    words = "hazard ratio"
    quantity = "the hazard of {}"
    abbreviations = ("hazard ratio", "hr")
    ratio = True
    collapsible = False
    route = "coefficient"
    poolings = ("peto",)
    absolute = True

    def o_minus_e(self, arms: Sequence[Arm], rows: Rows | None) -> tuple[float, float]:
        """Return the observed minus expected events of the log-rank test, and their variance."""
        assert rows is not None and rows.time is not None
        times, events = np.unique(rows.time[rows.outcome > 0], return_counts=True)
        control, treated = (
            len(arm_times) - np.searchsorted(np.sort(arm_times), times)
            for arm_times in (rows.time[rows.arm == 0], rows.time[rows.arm == 1])
        )
        at_risk = control + treated
        share, ties = treated / at_risk, (at_risk - events) / np.maximum(at_risk - 1, 1)
        score = rows.outcome @ rows.arm - events @ share
        return float(score), float(events @ (share * (1 - share) * ties))

    def risk_change(self, risk: float, effect: float) -> float:
        return float(1 - (1 - risk) ** self.natural(effect) - risk)

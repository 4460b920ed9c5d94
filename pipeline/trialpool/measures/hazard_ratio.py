"""The hazard ratio: the coefficient of a Cox model."""

from trialpool.measures.measure import Measure
from trialpool.outcomes.survival import SURVIVAL


class HazardRatio(Measure):
    name = "hazard_ratio"
    family = SURVIVAL
    words = "hazard ratio"
    abbreviations = ("hazard ratio", "hr")
    ratio = True
    collapsible = False

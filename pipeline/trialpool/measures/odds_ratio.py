"""The odds ratio: the coefficient of a logistic model."""

from trialpool.measures.measure import Measure
from trialpool.outcomes.binary import BINARY


class OddsRatio(Measure):
    name = "odds_ratio"
    family = BINARY
    words = "odds ratio"
    abbreviations = ("odds ratio", "or", "peto or", "peto odds ratio")
    ratio = True
    collapsible = False

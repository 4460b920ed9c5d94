"""The mean difference: the coefficient of a linear model."""

from trialpool.measures.measure import Measure
from trialpool.outcomes.continuous import CONTINUOUS


class MeanDifference(Measure):
    name = "mean_difference"
    family = CONTINUOUS
    words = "mean difference"
    quantity = "{}"
    abbreviations = ("mean difference", "md", "wmd", "weighted mean difference")
    ratio = False
    collapsible = True
    route = "coefficient"

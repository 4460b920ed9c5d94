"""The negative binomial likelihood by which counts are imputed.

Under a Poisson one, the imputed values would have to explain all of a person's excess of events.
"""

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.imputation.panel import Panel

_SHARED_PEOPLE = 50
"""A study's overdispersion is drawn toward the pooled one, as if by so many more people."""
_LEAST = 1e-4


class NegativeBinomial:
    """A count of mean m has variance m + k m^2. A predictor of zero gives the study's own rate."""

    def __init__(self, panel: Panel) -> None:
        assert panel.exposure is not None
        self.study, self.events = panel.study, panel.outcome
        events, exposure = (np.bincount(self.study, each) for each in (self.events, panel.exposure))
        self.at_zero = panel.exposure * ((events + 0.5) / exposure)[self.study]
        self.excess = np.ones(len(self.events))
        """Each person's k."""

    def estimate(self, predictor: Floats) -> None:
        """One step toward the weighted moment estimate of k."""
        means = self.at_zero * np.exp(np.minimum(predictor, 30))
        weights = (1 + self.excess * means) ** -2
        seen = np.bincount(self.study, weights * ((self.events - means) ** 2 - means))
        reach = np.bincount(self.study, weights * means**2)
        share = _SHARED_PEOPLE / len(means)
        own = (seen + share * seen.sum()) / (reach + share * reach.sum())
        self.excess = np.clip(own, _LEAST, 1 / _LEAST)[self.study]

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Each person's score and expected information."""
        means = self.at_zero * np.exp(predictor)
        return (self.events - means) / (1 + self.excess * means), means / (1 + self.excess * means)

    def log_likelihood(self, people: Integers, predictor: Floats) -> Floats:
        events, excess = self.events[people], self.excess[people]
        spread = np.logaddexp(0, np.log(excess * self.at_zero[people]) + predictor)
        return events * predictor - (events + 1 / excess) * spread

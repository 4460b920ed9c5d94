"""The logistic likelihood of one study given its number of events, which has no intercept.

The chance of that number is an inverse Fourier transform of the people's generating function,
so it is exact, and takes a few passes over the people.
"""

import math

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.engines.newton import Evaluation

_NEGLIGIBLE = 40
"""A frequency is dropped once its term is below exp(-40)."""


class ConditionalLogistic:
    """A row may stand for several people, `sizes`, of whom `events` had the event."""

    def __init__(self, design: Floats, events: Floats, sizes: Floats | float = 1.0) -> None:
        self.events, self.sizes = events, sizes * np.ones(len(events))
        self.design = (design - np.average(design, axis=0, weights=self.sizes)).T
        self.total, self.people = events.sum(), self.sizes.sum()
        # Ten SDs of the count keep it from wrapping round. An odd period has no zero factor.
        reach = 20 + 10 * math.sqrt(min(self.total, self.people - self.total))
        self.period = 2 * math.ceil(min(self.people, reach) / 2) + 1
        self.angles = 2 * np.pi * np.arange(self.period // 2 + 1) / self.period

    def _levelled(self, predictor: Floats) -> Floats:
        """Shifted so that about the observed number is expected. Only rounding depends on it."""
        predictor = predictor + math.log(self.total / (self.people - self.total))
        for _ in range(100):
            risk = scipy.special.expit(predictor)
            gap = self.total - risk @ self.sizes
            if np.abs(gap).max() < 0.2:
                break
            step = gap / ((risk * (1 - risk)) @ self.sizes + 1e-9)
            predictor = predictor + np.clip(step, -1, 1)[..., None]
        return predictor

    def __call__(self, coefficients: Floats) -> Evaluation:
        predictor = self._levelled(coefficients @ self.design)
        risk = scipy.special.expit(predictor)
        variance = np.min((risk * (1 - risk)) @ self.sizes)
        angles = self.angles[~(variance * (1 - np.cos(self.angles)) > _NEGLIGIBLE)]
        # The next arrays end in frequencies by rows.
        turned = risk[..., None, :] * np.exp(1j * angles)[:, None]
        factors = 1 - risk[..., None, :] + turned
        terms = np.exp(np.log(factors) @ self.sizes - 1j * angles * self.total)
        terms[..., 1:] *= 2  # each stands for its conjugate too
        chance = terms.sum(axis=-1).real
        shares, tilted = (terms / chance[..., None])[..., None], turned / factors
        sums = (tilted * self.sizes) @ self.design.T
        expected = (shares * sums).sum(axis=-2).real
        gaps = sums - expected[..., None, :]
        weights = (shares * tilted * (1 - tilted)).sum(axis=-2).real * self.sizes
        information = (self.design * weights[..., None, :]) @ self.design.T
        information += ((shares * gaps).mT @ gaps).real
        value = predictor @ self.events - np.logaddexp(0, predictor) @ self.sizes
        return (
            value - np.log(chance / self.period),
            self.design @ self.events - expected,
            information,
        )

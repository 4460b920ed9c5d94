"""The logistic likelihood of one study, conditional on its number of events.

Conditioning removes the intercept. The probability of the observed number is an inverse Fourier
transform of the participants' generating function, which is exact and takes only a few passes over
the rows.
"""

import math

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.engines.newton import Evaluation

_NEGLIGIBLE = 40
"""A frequency is dropped once its term is below exp(-40)."""


class ConditionalLogistic:
    """The conditional likelihood. A row stands for `sizes` people, with `events` events."""

    def __init__(self, design: Floats, events: Floats, sizes: Floats | float = 1.0) -> None:
        self.events, self.sizes = events, sizes * np.ones(len(events))
        self.design = (design - np.average(design, axis=0, weights=self.sizes)).T
        self.total, self.people = events.sum(), self.sizes.sum()
        # A period of ten SDs of the count prevents aliasing, and an odd period has no zero factor.
        span = 20 + 10 * math.sqrt(min(self.total, self.people - self.total))
        self.period = 2 * math.ceil(min(self.people, span) / 2) + 1
        self.angles = 2 * np.pi * np.arange(self.period // 2 + 1) / self.period

    def _shifted(self, predictor: Floats) -> Floats:
        """Shift the predictor so that about the observed number of events is expected.

        The shift does not change the likelihood, but it limits rounding error.
        """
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
        predictor = self._shifted(coefficients @ self.design)
        risk = scipy.special.expit(predictor)
        variance = np.min((risk * (1 - risk)) @ self.sizes)
        angles = self.angles[~(variance * (1 - np.cos(self.angles)) > _NEGLIGIBLE)]
        # The last two axes of these arrays are frequencies and rows.
        rotated = risk[..., None, :] * np.exp(1j * angles)[:, None]
        factors = 1 - risk[..., None, :] + rotated
        terms = np.exp(np.log(factors) @ self.sizes - 1j * angles * self.total)
        terms[..., 1:] *= 2  # each frequency stands for its conjugate too
        probability = terms.sum(axis=-1).real
        shares, tilted = (terms / probability[..., None])[..., None], rotated / factors
        sums = (tilted * self.sizes) @ self.design.T
        expected = (shares * sums).sum(axis=-2).real
        deviations = sums - expected[..., None, :]
        weights = (shares * tilted * (1 - tilted)).sum(axis=-2).real * self.sizes
        information = (self.design * weights[..., None, :]) @ self.design.T
        information += ((shares * deviations).mT @ deviations).real
        value = predictor @ self.events - np.logaddexp(0, predictor) @ self.sizes
        return (
            value - np.log(probability / self.period),
            self.design @ self.events - expected,
            information,
        )

"""Log likelihood, score and information of the Poisson model, as in `kernels`."""

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.engines.design import ModelDesign
from trialpool.engines.newton import Evaluation


class Poisson:
    """The Poisson likelihood, scaled so that the unit of `exposure` does not matter.

    At coefficients of zero, every row has the overall rate. The design therefore needs an
    intercept, which is the log of a rate relative to the overall rate.
    """

    def __init__(self, design: Floats, events: Floats, exposure: Floats) -> None:
        self.design, self.events = np.ascontiguousarray(design.T), events
        self.at_zero = exposure * events.sum() / exposure.sum()

    def expected(self, coefficients: Floats) -> Floats:
        return self.at_zero * np.exp(np.minimum(coefficients @ self.design, 300))

    def __call__(self, coefficients: Floats) -> Evaluation:
        expected = self.expected(coefficients)
        value = coefficients @ self.design @ self.events - expected.sum(axis=-1)
        score = (self.events - expected) @ self.design.T
        return value, score, (self.design * expected[..., None, :]) @ self.design.T


def poisson_likelihood(design: ModelDesign, columns: Floats) -> Poisson:
    """Return the Poisson likelihood of one study."""
    assert design.exposure is not None
    return Poisson(columns, design.y, design.exposure)

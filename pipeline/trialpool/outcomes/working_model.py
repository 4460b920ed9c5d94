"""What an imputation needs of an outcome's model, apart from the regression coefficients."""

from collections.abc import Callable

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.outcomes.stacked import StackedOutcomes

Derivatives = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
"""A family's `derivatives`."""


class WorkingModel:
    """The outcome model of an imputation, apart from its regression coefficients.

    By default it has an intercept for each study, no offset and a scale of 1. A family overrides
    what differs.
    """

    longest_step = 1.0
    """The most that one Newton step may change a standardised coefficient."""
    information_settles = True
    """True if a complete study's information changes little between sweeps, so can be reused."""
    scale_needs_everyone = True
    """False if `draw_scale` reads the linear predictor of only the `changing` people."""

    def __init__(self, people: StackedOutcomes, derivatives: Derivatives) -> None:
        self.people, self.derivatives = people, derivatives
        self.offset: Floats = np.zeros(len(people))
        self.scale: Floats = np.ones(len(people))
        """Each person's `scale`, as the family's `log_likelihood` takes it."""

    def study_columns(self) -> Floats:
        """Return a row for each nuisance coefficient of a study: here, only its intercept."""
        return np.full((1, len(self.people)), 2.0)  # which doubles the SD of its prior

    def score_and_information(
        self, people: StackedOutcomes, design: Floats, predictor: Floats
    ) -> tuple[Floats, Floats]:
        """Return each study's score and information. `design` has a row for each coefficient."""
        errors, weights = self.derivatives(people.outcome, predictor, self.scale[people.places])
        return summed_by_study(people, design, errors, weights)

    def draw_scale(
        self, changing: StackedOutcomes, predictor: Floats, generator: np.random.Generator
    ) -> None:
        """Redraw `scale` given everyone's linear predictor, at least for the `changing` people."""


def summed_by_study(
    people: StackedOutcomes, design: Floats, errors: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each study's score and information, from its people's errors and weights."""
    factors = np.empty((len(design) + 1, len(errors)))
    factors[0] = errors
    np.multiply(design, weights, out=factors[1:])
    sums = np.array([factors[:, study] @ design[:, study].T for study in people.slices])
    return sums[:, 0], sums[:, 1:]

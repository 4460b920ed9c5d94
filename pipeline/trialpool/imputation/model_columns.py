"""The terms that the analysis's `modifiers` add to the imputation's model of the outcome.

Without them, imputed values would drag each interaction toward none.
"""

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.evidence.modifier import Modifier
from trialpool.imputation.panel import Panel


class Interactions:
    """A spline's bends, then the modifier's columns in each arm but the first."""

    def __init__(self, panel: Panel, modifier: Modifier, start: int) -> None:
        self.modifier, self.arms = modifier, panel.exposures
        bends = 0 if modifier.levels else modifier.size - 1
        self._bends = slice(modifier.size - bends, None)
        self.rows = slice(start, start + bends + modifier.size * len(self.arms))
        """Their places among the model's columns."""

    def columns(self, values: Floats, people: slice | Integers) -> Floats:
        """Along a new first axis. The last axis of `values` runs over these people."""
        basis = np.moveaxis(self.modifier.basis(values), -1, 0)
        return np.concatenate([basis[self._bends], *(basis * arm[people] for arm in self.arms)])

    def change(self, slopes: Floats, people: Integers, now: Floats, offers: Floats) -> Floats:
        """How each offered value would move the linear predictor."""
        before, after = (
            np.tensordot(slopes[self.rows], self.columns(values, people), 1)
            for values in (now, offers)
        )
        return after - before

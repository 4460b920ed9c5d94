"""What the trials with IPD say of the modifier's slope in each arm, each trial by itself."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.simulated_ipd.trials import Trials

_INTERACTION_SCALE = 0.05
"""Of the prior on the interaction's SD between trials, in outcome SDs for each modifier SD."""


@dataclass(frozen=True)
class Nodes:
    """A prior on an SD, as a few values with their probabilities."""

    values: Floats
    weights: Floats


def half_t(scale: float, multiples: Floats) -> Nodes:
    """With 3 degrees of freedom, so that the data can overrule the scale."""
    edges = np.concatenate([[0], np.sqrt(multiples[1:] * multiples[:-1]), [np.inf]])
    return Nodes(scale * multiples, 2 * np.diff(scipy.special.stdtr(3, edges)))


def slope_unit(trials: Trials) -> float:
    """The slope of a correlation of 1."""
    return math.sqrt(trials.y_squares.sum() / trials.z_squares.sum())


class ArmSlopes:
    """Arrays run over the trials with IPD. `members` groups the trials by residual variance."""

    def __init__(self, trials: Trials, members: Floats, random: bool) -> None:
        self.trials = t = trials.take(trials.has_rows)
        varies = t.z_squares > 0
        self.slopes = t.cross / np.where(varies, t.z_squares, np.inf)
        self.squares = np.maximum(t.y_squares - self.slopes * t.cross, 0)
        self.arm_df = t.n - 1 - varies
        # A trial too small for its own variance shares another's, which may have no rows.
        squares, df = trials.y_squares.sum(axis=1), (trials.n - 1).sum(axis=1)
        squares[trials.has_rows] = self.squares.sum(axis=1)
        df[trials.has_rows] = self.arm_df.sum(axis=1)
        own = members[trials.has_rows]
        self.df, self.residual = own @ (df @ members), own @ (squares @ members / (df @ members))
        self.precisions = t.z_squares / self.residual[:, None]
        self.compared = np.asarray(varies.all(axis=1))
        """Which trials give an interaction."""
        self.interactions = np.diff(self.slopes[self.compared]).ravel()
        self.variances = (1 / self.precisions[self.compared]).sum(axis=1)
        self.varying = random and len(self.interactions) > 1
        self.between = Nodes(np.zeros(1), np.ones(1))
        """The prior on the interaction's SD between trials."""
        if self.varying:
            multiples = np.array([0.2, 0.6, 1, 1.5, 2.1, 3, 4.2, 6, 8.5, 12])
            self.between = half_t(_INTERACTION_SCALE * slope_unit(trials), multiples)

    @property
    def mean_slopes(self) -> Floats:
        """Each trial's slope over both arms, which is independent of its interaction."""
        total = self.precisions.sum(axis=1)
        return (self.slopes * self.precisions).sum(axis=1) / np.where(total > 0, total, np.inf)

    @property
    def explained(self) -> float:
        """The share of the variance within arms that the modifier explains: adjusted R squared."""
        whole = self.trials.y_squares.sum() / (self.trials.n - 1).sum()
        return float(1 - self.squares.sum() / max(self.arm_df.sum(), 1) / whole)

    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """For each SD between trials: the trials' precisions, their mean, and its probability."""
        precisions = 1 / (self.variances + self.between.values[:, None] ** 2)
        totals = precisions.sum(axis=1)
        means = precisions @ self.interactions / totals
        misfit = precisions * (self.interactions - means[:, None]) ** 2 - np.log(precisions)
        logs = np.log(self.between.weights) - (misfit.sum(axis=1) + np.log(totals)) / 2
        return precisions, means, scipy.special.softmax(logs)

    @property
    def between_sd(self) -> float:
        """Of the interaction: the root of the posterior mean of its variance."""
        return math.sqrt(self._at_nodes()[2] @ self.between.values**2) if self.varying else 0.0

    def pooled(self) -> tuple[float, float, Floats]:
        """The mean interaction, its standard error, and the compared trials' shares in it."""
        precisions, means, chances = self._at_nodes()
        mean, totals = float(chances @ means), precisions.sum(axis=1)
        se = math.sqrt(chances @ (1 / totals + (means - mean) ** 2))
        return mean, se, chances @ (precisions / totals[:, None])

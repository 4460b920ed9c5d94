"""Estimate the modifier's slope in each arm of each trial with IPD, and pool the interactions."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

_INTERACTION_SCALE = 0.05
"""The prior scale of the interaction's between-trial SD, in outcome SDs per modifier SD."""


@dataclass(frozen=True)
class DiscretePrior:
    """A prior on an SD, as a few values with their probabilities."""

    values: Floats
    weights: Floats


def half_t(scale: float, multiples: Floats) -> DiscretePrior:
    """Return a discrete half-t prior, with 3 degrees of freedom so data can overrule its scale."""
    edges = np.concatenate([[0], np.sqrt(multiples[1:] * multiples[:-1]), [np.inf]])
    return DiscretePrior(scale * multiples, 2 * np.diff(scipy.special.stdtr(3, edges)))


def slope_unit(trials: TrialStatistics) -> float:
    """Return the slope at which outcome and modifier would have a correlation of 1."""
    return math.sqrt(trials.y_squares.sum() / trials.z_squares.sum())


class ArmSlopes:
    """The regressions of outcome on modifier in each arm of the trials with IPD.

    Arrays run over those trials. `members` marks which trials share a residual variance.
    """

    def __init__(self, trials: TrialStatistics, members: Floats, random: bool) -> None:
        self.trials = ipd = trials.take(trials.has_rows)
        varies = ipd.z_squares > 0
        self.slopes = ipd.cross / np.where(varies, ipd.z_squares, np.inf)
        self.squares = np.maximum(ipd.y_squares - self.slopes * ipd.cross, 0)
        self.arm_df = ipd.n - 1 - varies
        # A trial too small for its own variance shares another's, which may have no rows.
        squares, df = trials.y_squares.sum(axis=1), (trials.n - 1).sum(axis=1)
        squares[trials.has_rows] = self.squares.sum(axis=1)
        df[trials.has_rows] = self.arm_df.sum(axis=1)
        ipd_members = members[trials.has_rows]
        self.df, self.residual = (
            ipd_members @ (df @ members),
            ipd_members @ (squares @ members / (df @ members)),
        )
        self.precisions = ipd.z_squares / self.residual[:, None]
        self.compared = np.asarray(varies.all(axis=1))
        """True for the trials that give an interaction: their modifier varies in both arms."""
        self.interactions = np.diff(self.slopes[self.compared]).ravel()
        self.variances = (1 / self.precisions[self.compared]).sum(axis=1)
        self.varying = random and len(self.interactions) > 1
        self.between = DiscretePrior(np.zeros(1), np.ones(1))
        """The prior on the interaction's SD between trials."""
        if self.varying:
            multiples = np.array([0.2, 0.6, 1, 1.5, 2.1, 3, 4.2, 6, 8.5, 12])
            self.between = half_t(_INTERACTION_SCALE * slope_unit(trials), multiples)

    @property
    def mean_slopes(self) -> Floats:
        """Return each trial's slope over both arms, which is independent of its interaction."""
        total = self.precisions.sum(axis=1)
        return (self.slopes * self.precisions).sum(axis=1) / np.where(total > 0, total, np.inf)

    @property
    def explained(self) -> float:
        """Return the adjusted R squared of the outcome on the modifier within arms."""
        total_variance = self.trials.y_squares.sum() / (self.trials.n - 1).sum()
        return float(1 - self.squares.sum() / max(self.arm_df.sum(), 1) / total_variance)

    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """Return the precisions, pooled mean and posterior probability at each between-trial SD."""
        precisions = 1 / (self.variances + self.between.values[:, None] ** 2)
        totals = precisions.sum(axis=1)
        means = precisions @ self.interactions / totals
        deviance = precisions * (self.interactions - means[:, None]) ** 2 - np.log(precisions)
        log_posterior = np.log(self.between.weights) - (deviance.sum(axis=1) + np.log(totals)) / 2
        return precisions, means, scipy.special.softmax(log_posterior)

    @property
    def between_sd(self) -> float:
        """Return the interaction's between-trial SD, as the root of its posterior mean variance."""
        return math.sqrt(self._at_nodes()[2] @ self.between.values**2) if self.varying else 0.0

    def pooled(self) -> tuple[float, float, Floats]:
        """Return the mean interaction, its standard error, and the compared trials' weights."""
        precisions, means, probabilities = self._at_nodes()
        mean, totals = float(probabilities @ means), precisions.sum(axis=1)
        se = math.sqrt(probabilities @ (1 / totals + (means - mean) ** 2))
        return mean, se, probabilities @ (precisions / totals[:, None])

"""Fit the linear model (2.1) of Yamaguchi (2013) to many simulated data sets at once."""

from dataclasses import replace

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.meta.blocks import Blocks, Solution
from trialpool.engines.meta.random_effects import estimate_tau2
from trialpool.engines.mixed.reml import residual_groups
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

_SETS_FOR_TAU2 = 5


def blocks_of(trials: TrialStatistics, model: Floats) -> Blocks:
    """Reduce each trial to four rows: the difference in means, each arm's slope, the residual."""
    root, spread = (1 / trials.n).sum(axis=-1) ** -0.5, np.sqrt(trials.z_squares)
    slopes = trials.cross / np.where(spread > 0, spread, np.inf)
    y = np.zeros((*slopes.shape[:-1], 4))
    y[..., 0], y[..., 1:3] = root * trials.difference, slopes
    y[..., 3] = np.sqrt(np.maximum(trials.y_squares - slopes**2, 0).sum(axis=-1))
    fixed, random = np.zeros((*spread.shape[:-1], 4, 4)), np.zeros((len(root), 4, 1))
    fixed[..., 0, :], random[:, 0, 0] = root[:, None] * trials.difference_columns, root
    fixed[..., 1, 2], fixed[..., 2, 3] = spread[..., 0], spread[..., 1]
    return Blocks(y, fixed @ model, random, trials.n.sum(axis=-1) - 1)


def variance_groups(trials: TrialStatistics, per_study: bool) -> tuple[Floats, list[str]]:
    """Return indicators of which trials share a residual variance, and the trials too small.

    The indicators are a matrix of trials by variances. A trial that is too small to estimate a
    variance of its own shares another's, and is named in the list.
    """
    if trials.n.sum() - 4 * len(trials.names) < 5:
        raise NotEstimable("there are too few participants for a residual variance")
    blocks = blocks_of(trials, np.eye(4))
    residuals, totals = blocks.y[trials.has_rows, 3], trials.y_squares[trials.has_rows]
    if trials.has_rows.any() and residuals @ residuals <= 1e-12 * totals.sum():
        raise NotEstimable("the modifier leaves no residual variance in the IPD")
    groups, small = residual_groups(blocks, [True] * len(trials.names), per_study)
    return np.eye(groups.max() + 1)[groups], [trials.names[i] for i in small]


def typical_tau2(blocks: Blocks) -> float:
    """Return the mean REML estimate of tau2 in a few sets, whose residual variance must be 1."""
    sets = np.unique(np.linspace(0, len(blocks.y) - 1, _SETS_FOR_TAU2).astype(int))
    parts = [
        np.broadcast_to(p, (*blocks.y.shape, p.shape[-1])) for p in (blocks.fixed, blocks.random)
    ]
    by_set = (Blocks(blocks.y[i], parts[0][i], parts[1][i], blocks.count) for i in sets)
    return float(np.mean([estimate_tau2(one_set) for one_set in by_set]))


def _without_slopes(blocks: Blocks, sets: TrialStatistics) -> Blocks:
    """Project out each trial's own slope, and make its interaction a random effect."""
    columns = blocks_of(sets, np.eye(4)).fixed
    slope = columns[..., 2:].sum(axis=-1, keepdims=True)
    size = np.linalg.norm(slope, axis=-2, keepdims=True)
    unit = slope / np.where(size > 0, size, np.inf)
    parts = blocks.y[..., None], blocks.fixed, np.concatenate([blocks.random, columns[..., 3:]], -1)
    y, fixed, random = (part - unit @ (unit.mT @ part) for part in parts)
    return Blocks(y[..., 0], fixed, random, blocks.count - (size[:, 0, 0] > 0))


def fit_sets(
    sets: TrialStatistics,
    model: Floats,
    members: Floats,
    random: bool,
    interaction_sds: Floats | None = None,
) -> tuple[Solution, float]:
    """Fit every set, and return the solution and the treatment effect's between-trial variance.

    Residual variances are estimated by REML in each set. With `interaction_sds`, one for each set,
    every trial has its own slope, which `model` must then leave out.
    """
    blocks, tau2 = blocks_of(sets, model), 0.0
    residual = (blocks.y[..., 3] ** 2 @ members / ((blocks.count - 3) @ members)) @ members.T
    if (residual <= 1e-20 * sets.y_squares.mean()).any():
        raise NotEstimable("the modifier leaves no residual variance")
    if interaction_sds is not None:
        blocks = _without_slopes(blocks, sets)
    if random:
        whiten = residual[..., None, None] ** -0.5
        scaled = blocks.y * whiten[..., 0], blocks.fixed * whiten, blocks.random * whiten
        tau2 = typical_tau2(
            replace(blocks, y=scaled[0], fixed=scaled[1], random=scaled[2][..., :1])
        )
    between = np.full((1, 1), tau2)
    if interaction_sds is not None:
        between = np.diag([tau2, 0]) + interaction_sds[:, None, None] ** 2 * np.diag([0, 1])
    for _ in range(100):
        solution = Solution(blocks, between, residual)
        squares, df = solution.residual_squares()
        residual, before = (squares @ members / (df @ members)) @ members.T, residual
        if np.allclose(residual, before, rtol=1e-6, atol=0):
            return solution, tau2
    raise NotEstimable("the residual variances did not converge")

"""Simulate and fit a binary outcome with a binary modifier.

Each arm is a 2 x 2 table, of which aggregate data give only the margins.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.meta.blocks import Blocks, Solution
from trialpool.models.simulated_ipd.linear import typical_tau2
from trialpool.models.simulated_ipd.slope_grid import GridProposal, patch_of, zoomed
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

_PRIOR_SD = 5.0
"""The prior SD of each arm's log odds ratio, which margins alone would allow to be infinite."""
ARM, LEVEL = np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 0, 1])
"""The arm and the modifier's level in each of a trial's four cells."""
_INTERCEPT = np.ones(4)


def cells(trials: TrialStatistics) -> tuple[Floats, Floats]:
    """Return each cell's people and events. An unknown cross product gives both levels one risk."""
    arm = ARM.astype(int)
    people = np.rint(trials.n[:, arm] * np.abs(1 - LEVEL - trials.z_mean[:, arm]))
    return people, people * trials.y_mean[:, arm] + (2 * LEVEL - 1) * trials.cross[..., arm]


def cell_columns(trials: TrialStatistics, *, centred: bool = True) -> Floats:
    """Return what each of the four coefficients adds to each cell's log odds."""
    level = LEVEL - centred * trials.centres[:, None]
    across = trials.difference_columns[:, 1:2] * ARM
    return np.stack([ARM + 0 * level, across, (1 - ARM) * level, ARM * level], axis=-1)


@dataclass
class LogisticMode:
    """A fitted logistic model, with any random effects at their most probable values."""

    blocks: Blocks
    solution: Solution
    predictor: Floats
    weights: Floats


def maximise(
    table: tuple[Floats, Floats],
    columns: Floats,
    offset: Floats | float,
    tau2: float,
    trial_columns: Sequence[Floats] = (_INTERCEPT,),
) -> LogisticMode:
    """Fit a logistic model to all sets at once, by iteratively reweighted least squares.

    Every trial has a coefficient of its own for each of `trial_columns`.
    """
    people, events = table
    predictor = scipy.special.logit((events + 0.5) / (people + 1)) + 0 * offset
    for step in range(60):
        risk = scipy.special.expit(predictor)
        weights = np.maximum(people * risk * scipy.special.expit(-predictor), 1e-12)
        root = np.sqrt(weights)[..., None]
        working = predictor + (events - people * risk) / weights
        y = root * (working - offset)[..., None]
        parts = [y, root * columns, root * ARM[:, None]]
        parts += [root * column[:, None] for column in trial_columns]
        for _ in trial_columns:
            level = parts.pop()
            level = level / np.linalg.norm(level, axis=-2, keepdims=True)
            parts = [part - level @ (level.mT @ part) for part in parts]
        blocks = Blocks(parts[0][..., 0], parts[1], parts[2], np.full(len(people), 4.0))
        solution = Solution(blocks, np.full((1, 1), tau2))
        change = (working - solution.errors / root[..., 0] - predictor) * (people > 0)
        largest = np.abs(change).max(axis=(-2, -1), keepdims=True)
        if largest.max() < 1e-6:
            return LogisticMode(blocks, solution, predictor, weights)
        predictor = predictor + change / (np.maximum(largest / 2, 1) if step else 1)
    raise NotEstimable("a logistic fit has no finite maximum: some group has too few events")


def fit_sets(sets: TrialStatistics, model: Floats, random: bool) -> tuple[Solution, float]:
    """Fit model (2.6) of Yamaguchi (2013) to every set, and return the solution and tau2.

    A random treatment effect is fitted by penalised quasi-likelihood.
    """
    columns = cell_columns(sets) @ model
    mode = maximise(cells(sets), columns, 0.0, 0.0)
    tau2 = typical_tau2(mode.blocks) if random else 0.0
    return (maximise(cells(sets), columns, 0.0, tau2) if tau2 else mode).solution, tau2


class OddsRatioPosterior:
    """The posterior of the arms' log odds ratios, all else integrated out by Laplace's method."""

    def __init__(
        self, trials: TrialStatistics, model: Floats, tau2: float, own_intercepts: bool
    ) -> None:
        self.trials, self.tau2, self.own_intercepts = trials, tau2, own_intercepts
        columns = cell_columns(trials, centred=own_intercepts) @ model
        self.others, self.slopes = columns[..., :-2], columns[..., -2:]
        if not own_intercepts:
            self.others = np.concatenate([self.others, np.ones_like(columns[..., :1])], axis=-1)
        self.people, self.events = cells(trials)
        self.marked = self.people[:, 1::2].astype(int)
        self.totals = np.rint(trials.n * trials.y_mean).astype(int)
        self.least = np.maximum(0, self.totals - self.people[:, ::2].astype(int))
        self.most = np.minimum(self.totals, self.marked)

    def _convolution(self, arm: int, slopes: Floats) -> Floats:
        """Return the log likelihood gained by summing over the unreported cell, as in (3.44).

        The gain is relative to sharing an arm's events evenly between the modifier's levels.
        """
        distinct, back = np.unique(slopes, return_inverse=True)
        total = np.zeros(len(distinct))
        for i in np.flatnonzero(~self.trials.has_rows):
            hidden = np.arange(self.least[i, arm], self.most[i, arm] + 1)
            others, marked = self.totals[i, arm] - hidden, self.marked[i, arm]
            counts = [hidden, marked - hidden, others, self.people[i, 2 * arm] - others]
            ways = -scipy.special.gammaln(np.add(counts, 1)).sum(axis=0)
            tilts = distinct[:, None] * (hidden - self.events[i, 2 * arm + 1])
            total += scipy.special.logsumexp(ways - ways.max() + tilts, axis=1)
        return total[back]

    def __call__(self, slopes: Floats) -> Floats:
        """Return the log posterior at each pair of log odds ratios."""
        offset = np.einsum("kcp,gp->gkc", self.slopes, slopes)
        trial_columns = [_INTERCEPT] if self.own_intercepts else []
        mode = maximise((self.people, self.events), self.others, offset, self.tau2, trial_columns)
        fits = self.events * mode.predictor - self.people * np.logaddexp(0, mode.predictor)
        volume = mode.solution.deviance(restricted=True) - (mode.solution.errors**2).sum(
            axis=(1, 2)
        )
        if self.own_intercepts:
            # An intercept's prior is flat in the trial's overall log odds, or each summarised
            # trial would push the slopes a little, whatever its data.
            sizes = np.log(mode.weights.sum(axis=-1))
            volume += sizes @ np.where(self.trials.has_rows, 1, -1)
        hidden = sum(self._convolution(arm, slopes[:, arm]) for arm in (0, 1))
        return (
            fits.sum(axis=(1, 2)) - volume / 2 + hidden - (slopes**2).sum(axis=1) / 2 / _PRIOR_SD**2
        )

    def _cross(self, slopes: Floats, generator: np.random.Generator) -> Floats:
        """Draw the unreported cells from Fisher's noncentral hypergeometric distribution (3.47)."""
        t = self.trials
        hidden = np.tile(self.least.astype(float), (len(slopes), 1, 1))
        free = (self.least < self.most) & ~t.has_rows[:, None]
        odds = np.exp(slopes[:, np.nonzero(free)[1]])
        margins = t.n[free].astype(int), self.marked[free], self.totals[free]
        if free.any():
            hidden[:, free] = scipy.stats.nchypergeom_fisher.rvs(
                *margins, odds, size=odds.shape, random_state=generator
            )
        return np.where(t.has_rows[:, None], t.cross, hidden - self.marked * t.y_mean)

    def run(
        self, count: int, thin: int, generator: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield slopes and cross products, by Metropolis-Hastings on a spline of the posterior."""
        size, reach = len(self.trials.names), np.full(2, 2 * _PRIOR_SD)
        patch = zoomed(self, patch_of(self, -reach, reach, 12, size), size)
        patch = patch_of(self, patch.low, patch.high, 20, size)
        axes = [np.unique(column) for column in patch.points.T]
        box = np.column_stack([patch.low, patch.high]).ravel().tolist()
        spline = scipy.interpolate.RectBivariateSpline(*axes, patch.values, bbox=box)
        jumps = GridProposal(
            [patch_of(lambda points: spline.ev(*points.T), patch.low, patch.high, 100)]
        )
        slopes = jumps.draw(count, generator)
        while True:
            for _ in range(thin):
                proposed = jumps.draw(count, generator)
                new, old = (
                    spline.ev(*points.T) - jumps.log_density(points)
                    for points in (proposed, slopes)
                )
                slopes = np.where(
                    (new - old > -generator.exponential(size=count))[:, None], proposed, slopes
                )
            yield slopes, self._cross(slopes, generator)

"""The posterior of the interaction under `SdRatios`, by sums over a grid: no chains are needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.engines.algebra import without
from trialpool.errors import NotEstimable
from trialpool.results.result import Z95
from trialpool.simulated_ipd.arm_slopes import slope_unit
from trialpool.simulated_ipd.sd_ratios import SdRatios

_COARSE, _FINE = (14, 20), (22, 50)
"""Values of the mean slope and of the interaction."""
_VALUES_AT_ONCE = 200_000
_RIVAL = 3.0
"""A mode whose log likelihood is within this of the best remains plausible."""


@dataclass(frozen=True)
class _Grid:
    slopes: Floats
    interactions: Floats
    logs: Floats
    """Slopes by interactions by densities."""

    @property
    def points(self) -> Floats:
        return _points(self.slopes, self.interactions)

    @property
    def masses(self) -> Floats:
        areas = np.outer(np.gradient(self.slopes), np.gradient(self.interactions))
        return scipy.special.softmax(self.logs + np.log(areas)[..., None], axis=(0, 1))

    def curves(self) -> tuple[Floats, Floats]:
        """Many values of the interaction, and at them each log density, the slope summed out."""
        widths = np.log(np.gradient(self.slopes))[:, None, None]
        logs, size = scipy.special.logsumexp(self.logs + widths, axis=0), len(self.interactions)
        logs = np.maximum(logs - logs.max(axis=0), -200)
        values = np.interp(np.linspace(0, size - 1, 100 * size), np.arange(size), self.interactions)
        return values, scipy.interpolate.CubicSpline(self.interactions, logs)(values)


def _points(slopes: Floats, interactions: Floats) -> Floats:
    return np.stack(np.meshgrid(slopes, interactions, indexing="ij"), axis=-1).reshape(-1, 2)


def _axis(reach: float, centre: float, scale: float, size: int) -> Floats:
    """From -reach to reach: close together near the centre, and ever wider in the tails."""
    low, high = np.arcsinh((np.array([-reach, reach]) - centre) / scale)
    return centre + scale * np.sinh(np.linspace(low, high, size))


def _extent(values: Floats, masses: Floats) -> tuple[float, float]:
    """The mean, and an SD that is no smaller than the grid can tell."""
    mean = float(masses @ values)
    return mean, math.sqrt(masses @ ((values - mean) ** 2 + np.gradient(values) ** 2 / 8))


class Integrated:
    """`tau2` is the variance of the treatment effect, for what the differences in means tell."""

    def __init__(self, ratios: SdRatios, amalgamated: bool, tau2: float) -> None:
        self.ratios, t = ratios, ratios.trials
        gaps, columns, between = self._differences(amalgamated)
        root = (self._difference_variances(ratios.total) + tau2)[:, None] ** -0.5
        self._misfits = without(root * np.column_stack([columns, gaps]), root * between)
        steepest = max(slope_unit(t), np.abs(ratios.rows.mean_slopes).max(initial=0))
        self._reach = steepest * (1.3 + 5 / math.sqrt(t.n.sum())) * np.array([1, 2])
        self._grid = self._fitted(lambda points: self._logs(points)[..., None])

    def _differences(self, amalgamated: bool) -> tuple[Floats, Floats, Floats]:
        """Differences in means, with the columns of a point and those of the other coefficients."""
        t, ratios = self.ratios.trials, self.ratios
        between, imbalance = t.difference_columns[:, :2], t.difference_columns[:, 2:]
        gaps, columns = t.difference.copy(), np.zeros((len(t.names), 2))
        gaps[t.has_rows] -= (imbalance[t.has_rows] * ratios.rows.slopes).sum(axis=1)
        columns[~t.has_rows, 0] = imbalance[~t.has_rows].sum(axis=1)
        columns[~t.has_rows, 1] = (imbalance[~t.has_rows] * ratios.offsets).sum(axis=1)
        if amalgamated:
            columns[:, 1] += between[:, 1]
        return gaps, columns, between if t.has_across and not amalgamated else between[:, :1]

    def _difference_variances(self, of_summarised: Floats) -> Floats:
        t = self.ratios.trials
        residual = np.empty(len(t.names))
        residual[t.has_rows], residual[~t.has_rows] = self.ratios.rows.residual, of_summarised
        return residual * (1 / t.n).sum(axis=1)

    def _logs(self, points: Floats) -> Floats:
        return _log_sum(self.ratios.integrated(points)[0])

    def _evaluated(self, density: Callable[[Floats], Floats], axes: list[Floats]) -> _Grid:
        points = _points(*axes)
        size = len(points) * len(self.ratios.sds) * len(self.ratios.total)
        batches = np.array_split(points, min(1 + size // _VALUES_AT_ONCE, len(points)))
        logs = np.concatenate([density(batch) for batch in batches])
        errors = self._misfits[:, 2] - points @ self._misfits[:, :2].T
        logs -= (errors**2).sum(axis=1, keepdims=True) / 2
        return _Grid(axes[0], axes[1], logs.reshape(len(axes[0]), len(axes[1]), -1))

    def _fitted(self, density: Callable[[Floats], Floats]) -> _Grid:
        """Coarse grids close in on where the densities are, and a fine one is laid there."""
        extents = [(0.0, float(reach) / 2) for reach in self._reach]

        def laid(sizes: tuple[int, int]) -> _Grid:
            each = zip(self._reach, extents, sizes, strict=True)
            return self._evaluated(density, [_axis(r, *extent, size) for r, extent, size in each])

        for _ in range(12):
            grid, before = laid(_COARSE), extents
            masses = grid.masses.mean(axis=-1)
            extents = [
                _extent(grid.slopes, masses.sum(axis=1)),
                _extent(grid.interactions, masses.sum(axis=0)),
            ]
            if all(new[1] > old[1] / 2 for new, old in zip(extents, before, strict=True)):
                break
        return laid(_FINE)

    def likeliest(self) -> tuple[float, float, float, float]:
        """The interaction at the maximum, its likelihood-ratio limits round all modes, and p."""
        values, logs = self._grid.curves()
        drops = logs.max() - logs[:, 0]
        inside = np.flatnonzero(drops < Z95**2 / 2)
        if inside[0] == 0 or inside[-1] == len(values) - 1:
            raise NotEstimable("the likelihood sets no limits to the interaction")
        p = float(scipy.special.chdtrc(1, 2 * np.interp(0, values, drops)))
        return float(values[drops.argmin()]), float(values[inside[0]]), float(values[inside[-1]]), p

    @property
    def sign_in_doubt(self) -> bool:
        values, logs = self._grid.curves()
        middle = logs[1:-1, 0]
        peaks = (middle > logs[:-2, 0]) & (middle >= logs[2:, 0]) & (middle > logs.max() - _RIVAL)
        return len(set(values[1:-1][peaks] > 0)) > 1 or not self.ratios.trials.has_rows.any()

    def at_ratios(self, sd_ratios: Floats) -> Floats:
        """The interaction's 2.5th, 50th and 97.5th centiles, were each the true mean ratio."""

        def density(points: Floats) -> Floats:
            level, pull, precision = self.ratios.quadratic(points)
            each = [level + r * pull - r**2 * precision / 2 for r in np.log(sd_ratios)]
            return np.column_stack([_log_sum(logs) for logs in each])

        values, logs = self._fitted(density).curves()
        below = scipy.special.softmax(logs + np.log(np.gradient(values))[:, None], axis=0).cumsum(0)
        return np.array([np.interp([0.025, 0.5, 0.975], each, values) for each in below.T]).T

    def _typical(self, count: int, start: float = 0.5) -> Floats:
        """Points at evenly spaced centiles of the interaction, to keep Monte Carlo error small."""
        masses = self._grid.masses[..., 0].T
        at = np.searchsorted(masses.cumsum(), (np.arange(count) + start) / count)
        interaction, slope = np.unravel_index(np.minimum(at, masses.size - 1), masses.shape)
        return np.column_stack([self._grid.slopes[slope], self._grid.interactions[interaction]])

    def information(self) -> Floats:
        """Each summarised trial's, on the interaction, for its share of what is borrowed."""
        return self._grid.masses.ravel() @ self.ratios.information(self._grid.points)

    def across(self) -> tuple[float, float, Floats]:
        """The slope across trials with a common effect, its standard error, and their shares."""
        masses, points = self._grid.masses.ravel(), self._grid.points
        gaps, columns, between = self._differences(False)
        weights = 1 / self._difference_variances(masses @ self.ratios.residual(points))
        centred = between[:, 1] - np.average(between[:, 1], weights=weights)
        information = weights * centred**2
        values = (gaps - points @ columns.T) @ (weights * centred) / information.sum()
        mean = float(masses @ values)
        se = math.sqrt(1 / information.sum() + masses @ (values - mean) ** 2)
        return mean, se, information / information.sum()

    def draw(self, sets: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Each set's cross products, and its SD of the interaction between trials."""
        points = generator.permutation(self._typical(sets, generator.random()))
        size = sets * len(self.ratios.sds) * len(self.ratios.total)
        sds, log_ratios = [], []
        for batch in np.array_split(points, min(1 + size // _VALUES_AT_ONCE, sets)):
            logs, means, variances = self.ratios.integrated(batch)
            node = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
            chosen = np.arange(len(batch)), node
            sds.append(self.ratios.sds[node])
            log_ratios.append(generator.normal(means[chosen], np.sqrt(variances[chosen])))
        between = np.vstack(sds)
        cross = self.ratios.draw_cross(points, between, np.concatenate(log_ratios), generator)
        return cross, between[:, 1]


def _log_sum(logs: Floats) -> Floats:
    """Over the last axis; several times as fast as SciPy's, which checks for much else."""
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))

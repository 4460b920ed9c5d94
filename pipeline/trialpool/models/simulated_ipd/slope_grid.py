"""Evaluate the density of the two arms' slopes on grids, as each quadrant may hold a mode."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

LogDensity = Callable[[Floats], Floats]
"""A function from an array with two slopes in each row to each row's log density."""
_DEPTH = 14
"""How far below its peak the log density is of interest."""
_VALUES_AT_ONCE = 200_000


@dataclass(frozen=True)
class Patch:
    """A rectangle of the two slopes, from corner `low` to corner `high`, divided into cells."""

    low: Floats
    high: Floats
    values: Floats
    """The log density at the middle of each cell."""

    @property
    def cell(self) -> Floats:
        return (self.high - self.low) / len(self.values)

    @property
    def points(self) -> Floats:
        return self.low + (np.indices(self.values.shape).reshape(2, -1).T + 0.5) * self.cell

    def around(self, reduce: Callable[..., Floats]) -> Floats:
        """Apply `reduce`, such as `np.max`, to each cell's value and its eight neighbours."""
        padded = np.pad(self.values, 1, mode="edge")
        return reduce(np.lib.stride_tricks.sliding_window_view(padded, (3, 3)), axis=(2, 3))


def patch_of(density: LogDensity, low: Floats, high: Floats, cells: int, trials: int = 1) -> Patch:
    """Evaluate the density on a grid with `cells` cells a side, in batches to limit memory."""
    points = Patch(low, high, np.empty((cells, cells))).points
    batches = np.array_split(points, 1 + len(points) * trials // _VALUES_AT_ONCE)
    return Patch(low, high, np.concatenate([density(b) for b in batches]).reshape(cells, cells))


def zoomed(density: LogDensity, patch: Patch, trials: int) -> Patch:
    """Narrow the patch to the density's mass. A steep cell is kept, as it may hide a thin ridge."""
    for _ in range(8):
        upper_bounds = patch.values + (patch.around(np.max) - patch.around(np.min)) / 4
        kept = patch.points[(upper_bounds > patch.values.max() - _DEPTH).ravel()]
        low = np.maximum(kept.min(axis=0) - patch.cell, patch.low)
        high = np.minimum(kept.max(axis=0) + patch.cell, patch.high)
        if ((high - low) > 0.7 * (patch.high - patch.low)).all():
            break
        patch = patch_of(density, low, high, len(patch.values), trials)
    return patch


def quadrants(density: LogDensity, trials: TrialStatistics) -> list[Patch]:
    """Return a patch for each quadrant in which the density is not negligible.

    The search is bounded, since no slope can be much steeper than a correlation of 1 allows.
    """
    steepest = np.sqrt(trials.y_squares.sum(axis=0) / trials.z_squares.sum(axis=0))
    reach = steepest * (1.2 + 5 / np.sqrt(trials.n.sum(axis=0)))
    reach = np.where(reach > 0, reach, reach.max())
    corners = [reach * signs for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    count = len(trials.names)
    patches = [patch_of(density, np.minimum(c, 0), np.maximum(c, 0), 16, count) for c in corners]
    patches = [zoomed(density, patch, count) for patch in patches]
    best = max(patch.values.max() for patch in patches)
    return [patch for patch in patches if patch.values.max() > best - 2 * _DEPTH]


class GridProposal:
    """A proposal distribution over disjoint patches, with which a chain can leap between modes."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        self.patches = patches
        best = max(patch.values.max() for patch in patches)
        areas = np.array([patch.cell.prod() for patch in patches])[:, None, None]
        sharp = np.exp([patch.values - best for patch in patches])
        blunt = np.exp([patch.around(np.max) - best for patch in patches])
        self.heights = 0.6 * sharp / (sharp * areas).sum() + 0.4 * blunt / (blunt * areas).sum()
        self._levels = np.cumsum(self.heights * areas)
        self._points = np.vstack([patch.points for patch in patches])
        self._cells = np.repeat([patch.cell for patch in patches], sharp[0].size, axis=0)

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        chosen = np.searchsorted(self._levels, generator.random(count) * self._levels[-1])
        return self._points[chosen] + self._cells[chosen] * (generator.random((count, 2)) - 0.5)

    def log_density(self, points: Floats) -> Floats:
        density = np.full(len(points), 1e-300)
        for patch, heights in zip(self.patches, self.heights, strict=True):
            cell = np.floor((points - patch.low) / patch.cell).astype(int)
            inside = ((cell >= 0) & (cell < len(heights))).all(axis=1)
            density[inside] += heights[cell[inside, 0], cell[inside, 1]]
        return np.log(density)

"""A continuous covariate's normal scores, and the way back from them to observed values."""

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Integers

_POINTS = 200
_STEPS = 12
_ENOUGH = 200_000
"""The studies' levels are estimated from at most so many values."""
_TABLE = 2**14


class PooledScores:
    """A map between a covariate's values and scores that are normal over all studies together.

    The scores distort a covariate whose mean differs between studies; `StudyScores` do not.
    """

    def __init__(self, observed: Floats) -> None:
        self.donors = np.sort(observed)

    def of_ranks(self, shares: Floats) -> Floats:
        """Return the score below which this share of the observed values lies."""
        return np.asarray(scipy.special.ndtri(shares))

    def value(self, scores: Floats) -> Floats:
        """Return the observed value that has each score."""
        places = (scipy.special.ndtr(scores) * len(self.donors)).astype(int)
        return self.donors.take(places, mode="clip")

    def near_donors(self, levels: Floats) -> Floats:
        """Return the studies' mean scores unchanged, since pooled scores need no limit on them."""
        return levels


class StudyScores(PooledScores):
    """A map to scores that are normal about each study's mean, with an overall SD of 1.

    The studies' means, or `levels`, and the scores are estimated in turn, from the raw values.
    """

    def __init__(self, observed: Floats, study: Integers) -> None:
        super().__init__(observed)
        step = 1 + len(observed) // _ENOUGH
        used = step * np.argsort(observed[::step])  # sorted values are looked up far faster
        observed, study = observed[used], np.unique(study[used], return_inverse=True)[1]
        sizes = np.bincount(study)
        low, high = (np.searchsorted(self.donors, observed, side) for side in ("left", "right"))
        pooled = scipy.special.ndtri((low + high) / (2 * len(self.donors)))
        scores = observed
        for _ in range(_STEPS):
            self._fit((scores - scores.mean()) / (scores.std() or 1), study, sizes)
            scores = np.interp(pooled, self._pooled, self._grid)
        cells = np.linspace(self._grid[0], self._grid[-1], _TABLE)
        self._table = super().value(np.interp(cells, self._grid, self._pooled))

    def _fit(self, scores: Floats, study: Integers, sizes: Integers) -> None:
        """Estimate the studies' levels and SD, and map their normal scores to the pooled scores."""
        means = np.bincount(study, scores) / sizes
        df = len(scores) - len(sizes)
        within = max(((scores - means[study]) ** 2).sum() / df, 1e-4) if df else 1.0
        between = max(1 - within, 0)
        self.levels = means * between / (between + within / sizes)
        self.sd = float(np.sqrt(within))
        self._grid = np.linspace(
            self.levels.min() - 6 * self.sd, self.levels.max() + 6 * self.sd, _POINTS
        )
        below = scipy.special.ndtr((self._grid[:, None] - self.levels) / self.sd) @ sizes
        self._pooled = scipy.special.ndtri(np.clip(below / len(scores), 1e-15, 1 - 1e-15))

    def of_ranks(self, shares: Floats) -> Floats:
        return np.interp(scipy.special.ndtri(shares), self._pooled, self._grid, -np.inf, np.inf)

    def value(self, scores: Floats) -> Floats:
        places = (scores - self._grid[0]) * ((_TABLE - 1) / (self._grid[-1] - self._grid[0])) + 0.5
        return self._table.take(places.astype(int), mode="clip")

    def near_donors(self, levels: Floats) -> Floats:
        """Return each mean score, moved to within half an SD of that of a study with values."""
        nearest = self.levels[np.abs(levels[:, None] - self.levels).argmin(axis=1)]
        return np.clip(levels, nearest - self.sd / 2, nearest + self.sd / 2)

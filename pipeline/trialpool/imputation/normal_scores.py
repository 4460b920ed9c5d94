"""A continuous covariate's normal scores, and the way back from them to observed values."""

import numpy as np
import scipy

from trialpool.arrays import Floats, Integers

_POINTS = 200
_STEPS = 12
_ENOUGH = 200_000
"""Values from which to find the levels."""
_TABLE = 2**14


class PooledScores:
    """Normal over all studies together, which bends a covariate whose level differs by study."""

    def __init__(self, observed: Floats) -> None:
        self.donors = np.sort(observed)

    def of_ranks(self, shares: Floats) -> Floats:
        """The score below which this share of the observed values lies."""
        return np.asarray(scipy.special.ndtri(shares))

    def value(self, scores: Floats) -> Floats:
        places = (scipy.special.ndtr(scores) * len(self.donors)).astype(int)
        return self.donors.take(places, mode="clip")

    def near_donors(self, levels: Floats) -> Floats:
        return levels


class StudyScores(PooledScores):
    """Normal within each study, about a level of its own; their SD over all studies is 1.

    Levels and scores are found in turn, starting from the values as they are.
    """

    def __init__(self, observed: Floats, study: Integers) -> None:
        super().__init__(observed)
        step = 1 + len(observed) // _ENOUGH
        observed, study = observed[::step], np.unique(study[::step], return_inverse=True)[1]
        sizes = np.bincount(study)
        low, high = (np.searchsorted(self.donors, observed, side) for side in ("left", "right"))
        pooled = scipy.special.ndtri((low + high) / (2 * len(self.donors)))
        scores = observed
        for _ in range(_STEPS):
            self._fit((scores - scores.mean()) / (scores.std() or 1), study, sizes)
            scores = np.interp(pooled, self._pooled, self._own)
        cells = np.linspace(self._own[0], self._own[-1], _TABLE)
        self._table = super().value(np.interp(cells, self._own, self._pooled))

    def _fit(self, scores: Floats, study: Integers, sizes: Integers) -> None:
        """Tabulate the scores of the studies' mixture against the pooled ones."""
        means = np.bincount(study, scores) / sizes
        df = len(scores) - len(sizes)
        within = max(((scores - means[study]) ** 2).sum() / df, 1e-4) if df else 1.0
        between = max(1 - within, 0)
        self.levels = means * between / (between + within / sizes)
        self.sd = float(np.sqrt(within))
        self._own = np.linspace(
            self.levels.min() - 6 * self.sd, self.levels.max() + 6 * self.sd, _POINTS
        )
        below = scipy.special.ndtr((self._own[:, None] - self.levels) / self.sd) @ sizes
        self._pooled = scipy.special.ndtri(np.clip(below / len(scores), 1e-15, 1 - 1e-15))

    def of_ranks(self, shares: Floats) -> Floats:
        return np.interp(scipy.special.ndtri(shares), self._pooled, self._own, -np.inf, np.inf)

    def value(self, scores: Floats) -> Floats:
        places = (scores - self._own[0]) * ((_TABLE - 1) / (self._own[-1] - self._own[0])) + 0.5
        return self._table.take(places.astype(int), mode="clip")

    def near_donors(self, levels: Floats) -> Floats:
        """Moved to within half an SD of a measured study's, or there would be no values to draw."""
        nearest = self.levels[np.abs(levels[:, None] - self.levels).argmin(axis=1)]
        return np.clip(levels, nearest - self.sd / 2, nearest + self.sd / 2)

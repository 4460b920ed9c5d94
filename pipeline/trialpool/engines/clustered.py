"""The cluster-robust variance CR2 and its degrees of freedom (Bell and McCaffrey 2002).

A cluster enters only by its score and its information, so no matrix grows with its people.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from trialpool.arrays import Floats, Integers
from trialpool.engines.robust import at_least
from trialpool.errors import NotEstimable

_ALONE = 1 - 1e-8
"""The leverage of a cluster that decides some coefficient by itself."""
_MOST_UNSEEN = 0.05
"""The share of an estimate's variance that may lie where no residual can show it."""


def cluster_sums(values: Floats, cluster: Integers) -> Floats:
    """`values` has a row for each person, and the result one for each cluster that has people."""
    codes, people = np.unique(cluster, return_inverse=True)[1], np.arange(len(cluster))
    return np.asarray(scipy.sparse.csr_array((np.ones(len(people)), (codes, people))) @ values)


@dataclass(frozen=True)
class Clustered:
    """What the clusters say of some estimates' precision."""

    robust: Floats
    independent: Floats
    """Their covariance if the people were independent."""
    reach: Floats
    """Clusters by axes by estimates: each estimate along the axes of a cluster's leverage."""
    leverages: Floats
    """Clusters by axes."""
    axes: Floats
    """Clusters by whitened coefficients by axes."""

    def mapped(self, gradient: Floats, added: Floats | float = 0.0) -> "Clustered":
        """For functions of the estimates, with a further covariance `added`."""
        robust, independent = (
            gradient @ each @ gradient.T + added for each in (self.robust, self.independent)
        )
        return Clustered(robust, independent, self.reach @ gradient.T, self.leverages, self.axes)

    @property
    def covariance(self) -> Floats:
        """Never below that of independent people, or a few clusters that agree would seem exact."""
        ridge = np.diag(1e-10 * np.diag(self.robust + self.independent) + 1e-300)
        return at_least(self.robust, self.independent + ridge)

    @property
    def design_effect(self) -> float:
        return max(float(np.trace(self.covariance) / (np.trace(self.independent) or np.inf)), 1.0)

    @cached_property
    def df(self) -> float:
        """The fewest that any of the estimates has."""
        alone, found = self.leverages > _ALONE, []
        for reach in np.moveaxis(self.reach, -1, 0):
            shares = self.leverages * reach**2
            if shares[alone].sum() > _MOST_UNSEEN * shares.sum():
                raise NotEstimable("its effect cannot be told from that of a single cluster")
            adjusted = _inverse_roots(self.leverages) * reach
            own = (self.leverages * adjusted**2).sum(axis=1)
            shared = np.einsum("gpa,ga->gp", self.axes, self.leverages * adjusted)
            lengths = (shared**2).sum(axis=1)
            squares = own @ own - 2 * own @ lengths + np.sum((shared.T @ shared) ** 2)
            found.append((own - lengths).sum() ** 2 / squares)
        return max(float(min(found)), 1.0)


def _inverse_roots(leverages: Floats) -> Floats:
    return np.where(leverages > _ALONE, 0, np.maximum(1 - leverages, 1 - _ALONE) ** -0.5)


def clustered(
    cluster: Integers,
    columns: Floats,
    weights: Floats,
    scores: Floats,
    independent: Floats,
    bread: Floats | None = None,
) -> Clustered:
    """Of the first coefficients of a regression: those whose covariance is `independent`.

    `scores` is people by columns. `bread` turns a score into a change of those coefficients, if
    the columns and their working weights give the information only roughly.
    """
    root = np.linalg.cholesky(columns.T * weights @ columns)
    whiten = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    white = columns @ whiten.T
    products = [cluster_sums(white * (weights * each)[:, None], cluster) for each in white.T]
    leverages, axes = np.linalg.eigh(np.stack(products, axis=1))
    reach = axes.mT @ (whiten[:, : len(independent)] if bread is None else root.T @ bread.T)
    along = np.einsum("gp,gpa->ga", cluster_sums(scores, cluster) @ whiten.T, axes)
    influence = np.einsum("ga,gaq->gq", along * _inverse_roots(leverages), reach)
    return Clustered(influence.T @ influence, independent, reach, leverages, axes)

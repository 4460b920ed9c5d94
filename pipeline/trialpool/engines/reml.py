"""Linear mixed models on blocks: several variance parameters, and Satterthwaite's df."""

from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.engines.blocks import Blocks, Solution
from trialpool.engines.design import Spread
from trialpool.engines.fit import Fit
from trialpool.engines.newton import Evaluation, maximise
from trialpool.errors import NotEstimable

KNOWN = -1
"""In place of a group of residual variance, for a block whose variance is known."""
_FEWEST_DF = 5
_SMALL_DF = 30
"""With fewer, a residual variance is noisy, and goes with the mean if the outcome is skewed."""


def _own_fits(blocks: Blocks) -> tuple[Floats, Floats]:
    """Each study's residual sum of squares and df when it is fitted alone."""
    columns = np.concatenate([blocks.fixed, blocks.random], axis=-1)
    norms = np.linalg.norm(columns, axis=(0, 1))
    left, values, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), full_matrices=False)
    left = left * (values > 1e-9)[:, None, :]
    errors = blocks.y - (left @ (left.mT @ blocks.y[..., None]))[..., 0]
    return (errors**2).sum(axis=-1), blocks.count - (values > 1e-9).sum(axis=-1)


def residual_groups(
    blocks: Blocks, estimated: list[bool], per_study: bool, *, pool_small: bool = False
) -> tuple[Integers, list[int]]:
    """Which residual variance each study has, and the studies that have none of their own."""
    mine = np.flatnonzero(estimated)
    groups = np.where(estimated, 0, KNOWN)
    if not per_study or len(mine) < 2:
        return groups, []
    squares, df = _own_fits(blocks)
    able = mine[(df[mine] >= _FEWEST_DF) & (squares[mine] > 1e-20 * squares[mine].max())]
    rest = np.setdiff1d(mine, able[df[able] >= _SMALL_DF])
    if pool_small and len(rest) > 1 and np.isin(rest, able).any():
        able = np.setdiff1d(able, rest)
        groups[rest] = len(able)
    elif len(able):
        groups[mine] = np.argsort(squares[able] / df[able])[len(able) // 2]
    groups[able] = np.arange(len(able))
    return groups, [int(i) for i in np.setdiff1d(mine, able)]


@dataclass(frozen=True)
class Variances:
    between: Floats
    residual: Floats
    df: Floats
    """Satterthwaite's, for each term."""


class _Criterion:
    """Parameters are those of the spread, in a natural unit, then log residual variances."""

    def __init__(self, blocks: Blocks, spread: Spread, groups: Integers, restricted: bool) -> None:
        self.blocks, self.spread, self.groups, self.restricted = blocks, spread, groups, restricted
        self.members = (groups[:, None] == np.arange(groups.max() + 1)).astype(float)
        squares, df = (part @ self.members for part in _own_fits(blocks))
        if (df < 1).any() or (squares <= 1e-20 * (blocks.y**2).sum(axis=1) @ self.members).any():
            raise NotEstimable("the outcome does not vary enough to estimate a residual variance")
        self.log_residual = np.log(squares / df)
        # The unit of each random effect: the standard error with which a typical study knows it.
        precision = (blocks.random**2).sum(axis=1) / np.exp(self.members @ self.log_residual)[
            :, None
        ]
        typical = np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in precision.T])
        self.unit = np.array(
            [typical[matrix.any(axis=1)].mean() ** -0.5 for matrix in spread.basis]
        )
        self.free = len(spread) if spread.held is None else 0

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        held = self.spread.held
        parameters = point[..., : self.free] * self.unit if held is None else held
        return parameters, np.exp(point[..., self.free :] @ self.members.T)

    def solve(self, point: Floats) -> Solution:
        parameters, residual = self.split(point)
        return Solution(self.blocks, self.spread.covariance(parameters), residual)

    def value(self, point: Floats) -> Floats:
        return -self.solve(point).deviance(restricted=self.restricted) / 2

    def score(self, point: Floats) -> Floats:
        parameters, residual = self.split(point)
        between, within = self.solve(point).slopes(restricted=self.restricted)
        scores = [-(within * residual) @ self.members / 2]
        if self.free:
            slope = between @ self.spread.factor(parameters)
            scores.insert(0, -np.einsum("...ab,mab->...m", slope, self.spread.basis) * self.unit)
        return np.concatenate(scores, axis=-1)

    def neighbours(self, point: Floats) -> tuple[list[Floats], Floats]:
        """Steps for central differences, in batches of modest memory, and their widths."""
        sizes = np.full(len(point), 1e-4)
        sizes[: self.free] *= np.maximum(1, np.abs(point[: self.free]))
        batches = 1 + len(point) * self.blocks.y.size * self.blocks.y.shape[1] // 2_000_000
        return np.array_split(np.diag(sizes), min(batches, len(point))), 2 * sizes[:, None]

    def __call__(self, point: Floats) -> Evaluation:
        try:
            batches, widths = self.neighbours(point)
            change = np.vstack([self.score(point - b) - self.score(point + b) for b in batches])
            change /= widths
            return float(self.value(point)), self.score(point), (change + change.T) / 2
        except np.linalg.LinAlgError:  # a wild step; the line search will shorten it
            return -np.inf, point, np.eye(len(point))

    def start(self) -> Floats:
        point: Floats = np.append(1.0 * self.spread.scales[: self.free], self.log_residual)
        for j in [*np.flatnonzero(self.spread.scales[: self.free])] * 2:
            grid = np.tile(point, (30, 1))
            grid[:, j] = np.geomspace(0.1, 1e4, 30)
            point = grid[self.value(grid).argmax()]
        return point


def estimate_variances(
    blocks: Blocks, spread: Spread, groups: Integers, terms: Floats, *, restricted: bool = True
) -> Variances:
    criterion = _Criterion(blocks, spread, groups, restricted)
    start, df = criterion.start(), np.full(len(terms), np.inf)
    if not len(start):
        parameters, residual = criterion.split(start)
        return Variances(spread.covariance(parameters), residual, df)
    found = maximise(criterion, start, tolerance=1e-10)
    if not found.converged:
        raise NotEstimable("the estimation of the variances did not converge")
    point = found.point.copy()
    point[: criterion.free] *= np.abs(point[: criterion.free]) > 1e-3

    def variance(at: Floats) -> Floats:
        return np.einsum("tp,...pq,tq->...t", terms, criterion.solve(at).covariance, terms)

    batches, widths = criterion.neighbours(point)
    slopes = np.vstack([variance(point + b) - variance(point - b) for b in batches]) / widths
    curvatures, axes = np.linalg.eigh(found.information)
    firm = curvatures > 1e-8
    uncertainty = ((axes.T @ slopes)[firm] ** 2 / curvatures[firm, None]).sum(axis=0)
    np.divide(2 * variance(point) ** 2, uncertainty, out=df, where=uncertainty > 0)
    parameters, residual = criterion.split(point)
    return Variances(spread.covariance(parameters), residual, df)


def fit_mixed(
    blocks: Blocks, spread: Spread, groups: Integers, terms: Floats, *, restricted: bool = True
) -> tuple[Fit, Floats]:
    """The fit, and the covariance of the random effects."""
    variances = estimate_variances(blocks, spread, groups, terms, restricted=restricted)
    solution = Solution(blocks, variances.between, variances.residual)
    fit = Fit(
        terms @ solution.coefficients,
        terms @ solution.covariance @ terms.T,
        solution.weights(terms),
        variances.df,
    )
    return fit, variances.between

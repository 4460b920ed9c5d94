"""Studies' likelihoods, integrated over their random effects by adaptive Gauss-Hermite quadrature.

Only the kernels are called study by study. All else is done for a batch of studies at once, in
arrays whose first axis is the study.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trialpool.core.arrays import Floats, Integers
from trialpool.engines.design import CovarianceStructure, ModelDesign
from trialpool.engines.newton import Evaluation, Likelihood, maximise

_CELLS_AT_ONCE = 50_000
_NEAR = 1e-4
"""Within this squared distance, in standard errors, an expansion gives the place for the nodes."""
_EXACT_FOR_QUADRATIC = 3
"""The number of nodes that give the score and information of a quadratic kernel exactly."""


@functools.cache
def _quadrature_rule(size: int, nodes_per_axis: int) -> tuple[Floats, Floats]:
    """Return the nodes and log weights for an integrand that includes its normal density."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(nodes_per_axis)
    indices = np.array(list(itertools.product(range(len(nodes)), repeat=size)))
    return nodes[indices], (np.log(weights / weights.sum()) + nodes**2 / 2)[indices].sum(axis=1)


def _posterior(kernel: Likelihood, fixed: Floats, factor: Floats) -> Likelihood:
    """Return the log density of a study's standardised random effects, given its `fixed` ones."""
    random, prior = slice(len(fixed), None), np.eye(len(factor))

    def density(standard: Floats) -> Evaluation:
        value, score, information = kernel(np.concatenate([fixed, factor @ standard]))
        curvature = factor.T @ information[random, random] @ factor + prior
        return value - standard @ standard / 2, score[random] @ factor - standard, curvature

    return density


class Expansion(NamedTuple):
    """A study's kernel, with its score and information at the coefficients in `centre`."""

    design: ModelDesign
    kernel: Likelihood
    centre: Floats
    score: Floats
    information: Floats


class StudyIntegrals:
    """The marginal likelihoods of studies that have the same numbers of columns and of nodes.

    A study's parameters are its local and common coefficients, and then those of the
    `CovarianceStructure`. Each kernel also has an expansion: the quadratic that matches it where
    it was last evaluated. That predicts the mode of the random effects without reading the rows.
    """

    def __init__(
        self,
        designs: Sequence[ModelDesign],
        earlier: Sequence[Expansion | None],
        spread: CovarianceStructure,
        nodes_per_axis: int,
    ) -> None:
        """`earlier` has each study's expansion from a fit to nearly the same data, if it has one.

        The number of nodes must be odd, so that one of them lies at the mode.
        """
        self._designs, self._earlier = designs, earlier
        self._kernels = [
            last.kernel if last and design.equals(last.design) else design.kernel()
            for design, last in zip(designs, earlier, strict=True)
        ]
        self._nodes_per_axis, self._size = nodes_per_axis, designs[0].random.shape[1]
        self._fixed = designs[0].own_parameters + designs[0].common.shape[1]
        self._spread = replace(spread, basis=spread.basis[:, : self._size, : self._size])
        width = self._fixed + self._size
        self._centres, self._scores = np.zeros((2, len(designs), width))
        self._information = np.zeros((len(designs), width, width))

    def expand(self, points: Floats, *, as_earlier: bool) -> None:
        """Expand each kernel about its study's point, with its random effects at zero.

        With `as_earlier` they are those of the earlier fit, and a study whose data have not changed
        since then keeps its whole expansion.
        """
        centres, changed = np.zeros_like(self._centres), []
        centres[:, : self._fixed] = points[:, : self._fixed]
        for i, last in enumerate(self._earlier):
            if as_earlier and last and last.kernel is self._kernels[i]:
                self._centres[i], self._scores[i] = last.centre, last.score
                self._information[i] = last.information
                continue
            if as_earlier and last and last.design.random.shape[1] == self._size:
                centres[i, self._fixed :] = last.centre[-self._size :]
            changed.append(i)
        self._expand(centres, changed)

    def _expand(self, centres: Floats, studies: Iterable[int]) -> None:
        with np.errstate(all="ignore"):
            for i in studies:
                self._centres[i] = centres[i]
                _, self._scores[i], self._information[i] = self._kernels[i](centres[i])

    def expansions(self) -> list[Expansion]:
        """Return each study's expansion, which is about its mode at the last point evaluated."""
        parts = self._designs, self._kernels, self._centres, self._scores, self._information
        return list(map(Expansion, *parts))

    def __call__(self, points: Floats) -> Evaluation:
        """Return each study's log likelihood, score and information."""
        return self._integrated(points, self._peaks, self._exact, self._nodes_per_axis)

    def approximated(self, points: Floats) -> Evaluation:
        """Return the same for the kernels' expansions, at a small fraction of the cost."""
        return self._integrated(points, self._predicted_peaks, self._expanded, _EXACT_FOR_QUADRATIC)

    def working_information(self, points: Floats) -> Floats:
        """Return the information of the working linear mixed model (Riley et al. 2017, 3.4)."""
        fixed, factor = self._fixed, self._factor(points)
        cross = self._information[:, :fixed, fixed:] @ factor
        explained = cross @ np.linalg.solve(self._curvatures(factor), cross.mT)
        return self._information[:, :fixed, :fixed] - explained

    def _factor(self, points: Floats) -> Floats:
        held = self._spread.held
        return self._spread.factor(points[0, self._fixed :] if held is None else held)

    def _curvatures(self, factor: Floats) -> Floats:
        of_effects = self._information[:, self._fixed :, self._fixed :]
        return factor.T @ of_effects @ factor + np.eye(self._size)

    def _predicted_peaks(self, fixed: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """Return the standardised effects' modes and curvatures, as the expansions give them."""
        distances = self._centres - np.hstack([fixed, np.zeros((len(fixed), self._size))])
        scores = self._scores[..., None] + self._information @ distances[..., None]
        curvatures = self._curvatures(factor)
        return np.linalg.solve(curvatures, factor.T @ scores[:, self._fixed :])[..., 0], curvatures

    def _far_from(self, coefficients: Floats) -> Integers:
        """Return the studies whose expansions do not hold at these coefficients."""
        moves = coefficients - self._centres
        distances = np.einsum("sp,spq,sq->s", moves, self._information, moves)
        # Without information the distance is short however long the move, so that is limited too.
        return np.flatnonzero(~((np.abs(distances) < _NEAR) & (np.abs(moves).max(axis=1) < 1)))

    def _peaks(self, fixed: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """Return the modes and curvatures, from a new expansion or else a search where needed."""
        centres = np.hstack([fixed, self._predicted_peaks(fixed, factor)[0] @ factor.T])
        self._expand(centres, self._far_from(centres))
        modes, curvatures = self._predicted_peaks(fixed, factor)
        for i in self._far_from(np.hstack([fixed, modes @ factor.T])):
            posterior = _posterior(self._kernels[i], fixed[i], factor)
            peak = maximise(posterior, modes[i], tolerance=_NEAR)
            if not peak.converged:
                peak = maximise(posterior, np.zeros(self._size), tolerance=_NEAR)
            if not peak.converged:
                raise np.linalg.LinAlgError("the random effects have no mode")
            modes[i], curvatures[i] = peak.point, peak.information
        return modes, curvatures

    def _expanded(self, coefficients: Floats) -> Evaluation:
        moves, at_centres = coefficients - self._centres[:, None], self._scores[:, None]
        scores = at_centres - moves @ self._information
        return ((at_centres + scores) * moves).sum(axis=-1) / 2, scores, self._information[:, None]

    def _exact(self, coefficients: Floats) -> Evaluation:
        """Evaluate each kernel at its study's nodes, and expand it anew about the middle one."""
        _, nodes, width = coefficients.shape
        values, scores = np.empty(coefficients.shape[:2]), np.empty(coefficients.shape)
        information = np.empty((*coefficients.shape, width))
        for i, (kernel, design) in enumerate(zip(self._kernels, self._designs, strict=True)):
            at_once = max(_CELLS_AT_ONCE // (len(design.y) * width), 1)
            for first in range(0, nodes, at_once):
                at = i, slice(first, first + at_once)
                values[at], scores[at], information[at] = kernel(coefficients[at])
        middle = np.s_[:, nodes // 2]
        self._centres[:], self._scores[:] = coefficients[middle], scores[middle]
        self._information[:] = information[middle]
        return values, scores, information

    def _integrated(
        self,
        points: Floats,
        peaks: Callable[[Floats, Floats], tuple[Floats, Floats]],
        kernels: Likelihood,
        nodes_per_axis: int,
    ) -> Evaluation:
        fixed, factor, (studies, parameters) = self._fixed, self._factor(points), points.shape
        try:
            modes, curvatures = peaks(points[:, :fixed], factor)
            roots = np.linalg.inv(np.linalg.cholesky(curvatures))
        except np.linalg.LinAlgError:  # the line search will shorten this step
            self._centres[:], self._information[:] = np.nan, 0  # so the next modes are searched for
            return np.full(studies, -np.inf), points, np.zeros((studies, parameters, parameters))
        grid, log_weights = _quadrature_rule(self._size, nodes_per_axis)
        nodes = modes[:, None] + grid @ roots
        shared = points[:, None, :fixed].repeat(len(grid), axis=1)
        values, scores, information = kernels(np.concatenate([shared, nodes @ factor.T], axis=-1))
        logs = values - (nodes**2).sum(axis=-1) / 2 + log_weights
        highest = logs.max(axis=1)
        weights = np.exp(logs - highest[:, None])
        totals = weights.sum(axis=1)
        weights = (weights / totals[:, None])[..., None]
        jacobian = np.zeros((*scores.shape, parameters))
        jacobian[..., :fixed, :fixed] = np.eye(fixed)
        if self._spread.held is None:
            jacobian[..., fixed:, fixed:] = np.einsum("mab,snb->snam", self._spread.basis, nodes)
        # The information is its posterior mean less the variance of the score (Louis 1982).
        scores = (scores[..., None, :] @ jacobian)[..., 0, :]
        score = (weights.mT @ scores)[:, 0]
        deviations = scores - score[:, None]
        complete = (weights[..., None] * (jacobian.mT @ information @ jacobian)).sum(axis=1)
        value = highest + np.log(totals * roots.diagonal(axis1=1, axis2=2).prod(axis=1))
        return value, score, complete - (weights * deviations).mT @ deviations

"""Random effects in logistic and stratified Cox models, by adaptive Gauss-Hermite quadrature."""

import copy
import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.design import Design, Spread
from trialpool.engines.fit import Fit, percentage_weights
from trialpool.engines.joint import Joint, shared_information
from trialpool.engines.newton import Evaluation, maximise, regress
from trialpool.errors import NotEstimable

_NODES = {1: 15, 2: 9, 3: 5, 4: 3, 5: 3, 6: 3}
"""Along each axis, by the number of a study's random effects."""
_MANY_EVENTS, _FEW_NODES = 300, 5
"""With so many events the integrand is all but normal."""
_MANY_ROWS = 50_000
_CELLS_AT_ONCE = 100_000
_START_SD = 0.4
_WILD_SD = 20


@functools.cache
def _rule(size: int, large: bool) -> tuple[Floats, Floats]:
    """Nodes, and log weights for an integrand that holds its own normal density."""
    if size not in _NODES:
        raise NotEstimable(f"a study has more than {max(_NODES)} random effects")
    nodes, weights = np.polynomial.hermite_e.hermegauss(
        min(_NODES[size], _FEW_NODES) if large else _NODES[size]
    )
    at = np.array(list(itertools.product(range(len(nodes)), repeat=size)))
    return nodes[at], (np.log(weights / weights.sum()) + nodes**2 / 2)[at].sum(axis=1)


class _Integrated:
    """One study's likelihood of its own and the common coefficients, then of the spread."""

    def __init__(self, design: Design, spread: Spread) -> None:
        self.kernel, size = design.kernel(), design.random.shape[1]
        self.rows = len(design.y)
        self.fixed = design.local.shape[1] + design.common.shape[1]
        self.spread = replace(spread, basis=spread.basis[:, :size, :size])
        events = (
            design.y.sum() if design.time is not None else min(design.y.sum(), (1 - design.y).sum())
        )
        self.large = bool(events >= _MANY_EVENTS)
        self.mode: Floats = np.zeros(size)

    def _factor(self, point: Floats) -> Floats:
        held = self.spread.held
        return self.spread.factor(point[self.fixed :] if held is None else held)

    def _given(self, point: Floats, effects: Floats) -> Evaluation:
        return self.kernel(np.concatenate([point[: self.fixed], effects]))

    def __call__(self, point: Floats) -> Evaluation:
        fixed, factor = self.fixed, self._factor(point)

        def posterior(standard: Floats) -> Evaluation:
            value, score, information = self._given(point, factor @ standard)
            curvature = factor.T @ information[fixed:, fixed:] @ factor + np.eye(len(factor))
            return (
                value - float(standard @ standard) / 2,
                score[fixed:] @ factor - standard,
                curvature,
            )

        peak = maximise(posterior, self.mode, tolerance=1e-7)
        if not peak.converged or np.linalg.eigvalsh(peak.information)[0] <= 0:
            self.mode = np.zeros(len(factor))
            return -np.inf, point, np.eye(len(point))  # a wild step; the search will shorten it
        self.mode, root = peak.point, np.linalg.inv(np.linalg.cholesky(peak.information))
        grid, log_weights = _rule(len(factor), self.large)
        nodes = peak.point + grid @ root
        at = np.hstack([np.tile(point[:fixed], (len(nodes), 1)), nodes @ factor.T])
        step = max(_CELLS_AT_ONCE // (self.rows * at.shape[1]), 1)
        found = [self.kernel(at[i : i + step]) for i in range(0, len(at), step)]
        values, scores, curvatures = (np.concatenate(part) for part in zip(*found, strict=True))
        logs = values - (nodes**2).sum(axis=1) / 2 + log_weights
        weights = np.exp(logs - logs.max())
        value = logs.max() + np.log(weights.sum()) + np.log(np.diag(root)).sum()
        weights /= weights.sum()
        chain = np.zeros((len(nodes), scores.shape[1], len(point)))
        chain[:, :fixed, :fixed] = np.eye(fixed)
        if self.spread.held is None:
            chain[:, fixed:, fixed:] = np.einsum("mab,nb->nam", self.spread.basis, nodes)
        # The information is its posterior mean less the variance of the score (Louis 1982).
        scores = (scores[:, None] @ chain)[:, 0]
        score = weights @ scores
        complete = np.tensordot(weights, chain.mT @ curvatures @ chain, 1)
        return float(value), score, complete - ((scores - score).T * weights) @ (scores - score)

    def approximated(self, point: Floats) -> "_Integrated":
        """With a quadratic about this point for its likelihood, which then costs nothing a row."""
        centre, near = np.append(point[: self.fixed], 0 * self.mode), copy.copy(self)
        _, score, information = self.kernel(centre)

        def quadratic(at: Floats) -> Evaluation:
            pull = (at - centre) @ information
            value = ((score - pull / 2) * (at - centre)).sum(axis=-1)
            return value, score - pull, np.broadcast_to(information, (*at.shape, len(centre)))

        near.kernel, near.large, near.rows = quadratic, True, 1
        return near

    def working_information(self, point: Floats) -> Floats:
        """That of the linear mixed model which approximates it (Riley et al. 2017, 3.4)."""
        fixed, factor = self.fixed, self._factor(point)
        whole = self._given(point, factor @ self.mode)[2]
        cross = whole[:fixed, fixed:] @ factor
        inner = factor.T @ whole[fixed:, fixed:] @ factor + np.eye(len(factor))
        return whole[:fixed, :fixed] - cross @ np.linalg.solve(inner, cross.T)


def fit_integrated(designs: Sequence[Design], spread: Spread, terms: Floats) -> tuple[Fit, Floats]:
    """By maximum likelihood; also gives the covariance of the random effects."""
    common, own = terms.shape[1], [design.local.shape[1] for design in designs]
    plain = Joint([replace(d, random=d.random[:, :0]).kernel() for d in designs], own, common)
    reported = np.pad(terms.any(axis=0), (0, plain.size - common))
    start = regress(plain, plain.size, reported=reported, firth=False).point
    free = len(spread) if spread.held is None else 0
    parts = [_Integrated(design, spread) for design in designs]
    joint = Joint(parts, own, common + free)
    start = np.insert(start, common, _START_SD * spread.scales[:free])
    if sum(len(design.y) for design in designs) > _MANY_ROWS:
        near = [part.approximated(start[at]) for part, at in zip(parts, joint.places, strict=True)]
        rough = maximise(Joint(near, own, common + free), start, slack=1e-3, tolerance=1e-4)
        start = rough.point if rough.converged else start
    found = maximise(joint, start, slack=1e-3, tolerance=1e-10)
    parameters = found.point[common : common + free]
    if not found.converged or (np.abs(parameters) > _WILD_SD).any():
        raise NotEstimable("the random-effects fit did not converge; try effect: common")
    # A variance on its boundary is held there, since it has no curvature to speak of.
    inner = np.abs(parameters) > 1e-3
    kept = np.insert(np.ones(plain.size, dtype=bool), common, inner)
    covariance = inverse(found.information[np.ix_(kept, kept)])[:common, :common]
    working = [
        part.working_information(found.point[at])
        for part, at in zip(parts, joint.places, strict=True)
    ]
    fit = Fit(
        terms @ found.point[:common],
        terms @ covariance @ terms.T,
        percentage_weights(shared_information(designs, working), terms),
    )
    return fit, spread.covariance(parameters * inner if spread.held is None else spread.held)

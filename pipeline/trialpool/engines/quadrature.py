"""Random effects in logistic and stratified Cox models, by adaptive Gauss-Hermite quadrature."""

import copy
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse, profiled
from trialpool.engines.design import Design, Spread
from trialpool.engines.fit import Fit, percentage_weights
from trialpool.engines.joint import Joint, shared_information
from trialpool.engines.newton import Evaluation, Maximum, maximise, regress
from trialpool.errors import NotEstimable

_NODES = {1: 15, 2: 9, 3: 5, 4: 3, 5: 3, 6: 3}
"""Along each axis, by the number of a study's random effects."""
_FEW_NODES = 5
_FINE_NODES = ((300, _FEW_NODES), (120, 7), (60, 9))
"""Events, and the nodes that then suffice: with more events the integrand is nearer normal."""
_ROUGH_NODES = ((100, 3), (20, 5))
"""Events, and the nodes that then give an estimate to about a hundredth of its standard error."""
_MANY_ROWS = 50_000
_CELLS_AT_ONCE = 100_000
_START_SD = 0.4
_WILD_SD = 20


@functools.cache
def _rule(size: int, most: int) -> tuple[Floats, Floats]:
    """Nodes, and log weights for an integrand that holds its own normal density."""
    if size not in _NODES:
        raise NotEstimable(f"a study has more than {max(_NODES)} random effects")
    nodes, weights = np.polynomial.hermite_e.hermegauss(min(_NODES[size], most))
    at = np.array(list(itertools.product(range(len(nodes)), repeat=size)))
    return nodes[at], (np.log(weights / weights.sum()) + nodes**2 / 2)[at].sum(axis=1)


class _Integrated:
    """One study's likelihood of its own and the common coefficients, then of the spread."""

    def __init__(self, design: Design, spread: Spread, rough: bool) -> None:
        self.kernel, size = design.kernel(), design.random.shape[1]
        self.rows = len(design.y)
        self.fixed = design.local.shape[1] + design.common.shape[1]
        self.spread = replace(spread, basis=spread.basis[:, :size, :size])
        events = (
            design.y.sum() if design.time is not None else min(design.y.sum(), (1 - design.y).sum())
        )
        steps = _ROUGH_NODES if rough else _FINE_NODES
        self.nodes = next((nodes for least, nodes in steps if events >= least), _NODES[1])
        self.mode: Floats = np.zeros(size)
        self.design = design
        self._last: tuple[Floats, Evaluation] | None = None

    def _factor(self, point: Floats) -> Floats:
        held = self.spread.held
        return self.spread.factor(point[self.fixed :] if held is None else held)

    def _given(self, point: Floats, effects: Floats) -> Evaluation:
        return self.kernel(np.concatenate([point[: self.fixed], effects]))

    def __call__(self, point: Floats) -> Evaluation:
        if self._last is None or not np.array_equal(point, self._last[0]):
            self._last = point.copy(), self._evaluated(point)
        return self._last[1]

    def _evaluated(self, point: Floats) -> Evaluation:
        fixed, factor = self.fixed, self._factor(point)

        def posterior(standard: Floats) -> Evaluation:
            value, score, information = self._given(point, factor @ standard)
            self._at_mode = information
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
        grid, log_weights = _rule(len(factor), self.nodes)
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
        centre = np.append(point[: self.fixed], self._factor(point) @ self.mode)
        near = copy.copy(self)
        _, score, information = self.kernel(centre)

        def quadratic(at: Floats) -> Evaluation:
            pull = (at - centre) @ information
            value = ((score - pull / 2) * (at - centre)).sum(axis=-1)
            return value, score - pull, np.broadcast_to(information, (*at.shape, len(centre)))

        near.kernel, near.nodes, near.rows, near._last = quadratic, _FEW_NODES, 1, None
        return near

    def working_information(self, point: Floats) -> Floats:
        """That of the linear mixed model which approximates it (Riley et al. 2017, 3.4)."""
        fixed, factor, whole = self.fixed, self._factor(point), self._at_mode
        cross = whole[:fixed, fixed:] @ factor
        inner = factor.T @ whole[fixed:, fixed:] @ factor + np.eye(len(factor))
        return whole[:fixed, :fixed] - cross @ np.linalg.solve(inner, cross.T)


@dataclass
class Neighbour:
    """The last fit to nearly the same data, as under the previous imputation."""

    parts: list[_Integrated] = field(default_factory=list)
    point: Floats | None = None
    """The last one evaluated, so that studies which have not changed need no new evaluation."""
    rough: bool = False
    """Whether these fits take fewer nodes in studies with many events."""

    def reused(self, designs: Sequence[Design], spread: Spread) -> list[_Integrated]:
        old = self.parts if len(self.parts) == len(designs) else [None] * len(designs)
        parts = []
        for part, design in zip(old, designs, strict=True):
            same = part is not None and _same(part, design, spread)
            parts.append(part if part and same else _Integrated(design, spread, self.rough))
            if part and len(part.mode) == len(parts[-1].mode):
                parts[-1].mode = part.mode
        return parts


def _same(part: _Integrated, design: Design, spread: Spread) -> bool:
    pairs = [(getattr(part.design, name), value) for name, value in vars(design).items()]
    return len(part.spread) == len(spread) and all(np.array_equal(*pair) for pair in pairs)


def _cold_start(joint: Joint, parts: list[_Integrated], spread: Spread, terms: Floats) -> Floats:
    """The fit without random effects, which also finds separation."""
    designs, common = [part.design for part in parts], terms.shape[1]
    own, free = (
        [design.local.shape[1] for design in designs],
        len(spread) if spread.held is None else 0,
    )
    plain = Joint([replace(d, random=d.random[:, :0]).kernel() for d in designs], own, common)
    reported = np.pad(terms.any(axis=0), (0, plain.size - common))
    start = regress(plain, plain.size, reported=reported, firth=False).point
    return _nearer(joint, parts, np.insert(start, common, _START_SD * spread.scales[:free]))


def _nearer(joint: Joint, parts: list[_Integrated], start: Floats) -> Floats:
    """With many people, the maximum of a quadratic approximation saves passes over them."""
    if sum(part.rows for part in parts) <= _MANY_ROWS:
        return start
    near = copy.copy(joint)
    near.parts = [
        part.approximated(start[at]) for part, at in zip(parts, joint.places, strict=True)
    ]
    rough = maximise(near, start, slack=1e-3, tolerance=1e-4)
    return rough.point if rough.converged else start


def _warm_fit(joint: Joint, start: Floats, sds: slice) -> Maximum | None:
    """None unless it ends near its start and at a maximum: an SD of zero is always stationary."""
    # Its last step is under a ten-thousandth of a standard error, and is taken.
    found = maximise(joint, start, slack=1e-3, tolerance=1e-8, steps=8)
    if not found.converged or np.abs(found.point - start).max() > 3:
        return None
    try:
        curvature = profiled(found.information, sds) if sds.stop > sds.start else np.eye(1)
    except np.linalg.LinAlgError:
        return None
    return found if np.linalg.eigvalsh(curvature).min() > 0 else None


def fit_integrated(
    designs: Sequence[Design], spread: Spread, terms: Floats, neighbour: Neighbour | None = None
) -> tuple[Fit, Floats]:
    """By maximum likelihood; also gives the covariance of the random effects."""
    common, own = terms.shape[1], [design.local.shape[1] for design in designs]
    free, neighbour = len(spread) if spread.held is None else 0, neighbour or Neighbour()
    parts = neighbour.reused(designs, spread)
    joint, found = Joint(parts, own, common + free), None
    if neighbour.point is not None and len(neighbour.point) == joint.size:
        start = _nearer(joint, parts, neighbour.point)
        found = _warm_fit(joint, start, slice(common, common + free))
    if found is None:
        found = maximise(
            joint, _cold_start(joint, parts, spread, terms), slack=1e-3, tolerance=1e-10
        )
    neighbour.parts, neighbour.point = parts, joint.point
    parameters = found.point[common : common + free]
    if not found.converged or (np.abs(parameters) > _WILD_SD).any():
        raise NotEstimable("the random-effects fit did not converge; try effect: common")
    # A variance on its boundary is held there, since it has no curvature to speak of.
    inner = np.abs(parameters) > 1e-3
    kept = np.insert(np.ones(joint.size - free, dtype=bool), common, inner)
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

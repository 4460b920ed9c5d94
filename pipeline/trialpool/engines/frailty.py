"""Cox models whose studies share one baseline hazard, by penalised partial likelihood.

A gamma frailty's variance maximises the marginal likelihood (Therneau et al. 2003), and a normal
effect's the restricted likelihood of the working linear model (McGilchrist 1993).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool import limits
from trialpool.arrays import Floats, Mask
from trialpool.engines.algebra import inverse, profiled
from trialpool.engines.design import Design
from trialpool.engines.fit import Fit, as_percentages
from trialpool.engines.kernels import Cox, RiskSets
from trialpool.engines.newton import regress, runs_away
from trialpool.errors import NotEstimable, Separation
from trialpool.results.notes import Note

_NONE, _LEAST, _MOST = 1e-12, 1e-6, 1e3
"""Variances: one that stands for zero, and the range searched."""


@dataclass
class _Effects:
    """A random effect for each study: normal, or with `events` the logarithm of a gamma."""

    at: slice
    events: Floats | None = None
    variance: float = 0.1

    def penalty(self, effects: Floats) -> tuple[float, Floats, Floats]:
        """Value, slope and curvature, for a variance of 1."""
        if self.events is None:
            return float(-effects @ effects / 2), -effects, np.ones(len(effects))
        return (effects - np.expm1(effects)).sum(), -np.expm1(effects), np.exp(effects)

    def _rising(self, variance: float, now: Floats, score: Floats, information: Floats) -> float:
        """Has the sign of the likelihood's slope in the variance."""
        effects = now
        for _ in range(1 if self.events is None else 30):
            _, slope, curvature = self.penalty(effects)
            matrix = variance * information + np.diag(curvature)
            step = np.linalg.solve(
                matrix, variance * (score - information @ (effects - now)) + slope
            )
            effects = effects + (step if self.events is None else np.clip(step, -2, 2))
            if np.abs(step).max() < 1e-5 * min(variance, 1):
                break
        if self.events is None:
            return effects @ effects / variance**2 - np.trace(np.linalg.solve(matrix, information))
        shape, after = 1 / variance, 1 / variance + self.events
        gaps = (
            scipy.special.digamma(after)
            - np.log(after)
            - (scipy.special.digamma(shape) - math.log(shape))
        )
        return -(self.penalty(effects)[0] + gaps.sum()) / variance**2

    def update(self, now: Floats, score: Floats, information: Floats) -> None:
        """Solve for the variance in the quadratic model of the partial likelihood."""
        known: dict[float, float] = {}

        def rising(log: float) -> float:
            if log not in known:
                known[log] = self._rising(math.exp(log), now, score, information)
            return known[log]

        here, stride = math.log(max(self.variance, _LEAST)), 0.2
        upward = rising(here) > 0
        while True:
            there = max(here + (stride if upward else -stride), math.log(_LEAST))
            if there > math.log(_MOST):
                raise NotEstimable("the variance between studies has no finite estimate")
            if there == here:
                self.variance = _NONE
                return
            if (rising(there) > 0) != upward:
                self.variance = math.exp(scipy.optimize.brentq(rising, here, there, xtol=1e-7))
                return
            here, stride = there, min(3 * stride, 2)


def _penalised(
    blocks: list[_Effects], point: Floats, skip: _Effects | None = None
) -> tuple[float, Floats, Floats]:
    value, slope, curvature = 0.0, np.zeros(len(point)), np.zeros(len(point))
    for block in blocks:
        if block is not skip:
            own, slope[block.at], curvature[block.at] = block.penalty(point[block.at])
            value += own / block.variance
            slope[block.at] /= block.variance
            curvature[block.at] /= block.variance
    return value, slope, curvature


def _alternate(kernel: Cox, blocks: list[_Effects], reported: Mask) -> tuple[Floats, Floats]:
    """Newton's steps, with the variances solved anew before each."""
    point = np.zeros(len(kernel.design))
    value, score, information = kernel(point)
    at_zero = information[np.ix_(reported, reported)]
    for _ in range(100):
        for block in blocks:
            _, slope, curvature = _penalised(blocks, point, skip=block)
            rest = np.ones(len(point), dtype=bool)
            rest[block.at] = False
            cross = information[block.at][:, rest]
            pull = cross @ inverse((information + np.diag(curvature))[np.ix_(rest, rest)])
            own = information[block.at, block.at] - pull @ cross.T
            block.update(point[block.at], score[block.at] - pull @ (score + slope)[rest], own)
        penalty, slope, curvature = _penalised(blocks, point)
        total = information + np.diag(curvature)
        step = inverse(total) @ (score + slope)
        if step @ (score + slope) < 1e-10:
            if runs_away(profiled(total, reported), at_zero):
                raise Separation
            return point + step, total
        for _ in range(40):
            trial = kernel(point + step)
            if trial[0] + _penalised(blocks, point + step)[0] >= value + penalty - 1e-7:
                break
            step = step / 2
        point, (value, score, information) = point + step, trial
    raise NotEstimable("the frailty fit did not converge")


def _columns(designs: Sequence[Design], baseline: str) -> tuple[Floats, list[_Effects]]:
    """Common columns, the studies' own, their levels, their random effects: one row each."""
    count, first = len(designs), designs[0].common.shape[1]
    edges = np.cumsum([0, *(len(design.y) for design in designs)])
    starts = first + np.cumsum([0, *(design.local.shape[1] for design in designs)])
    levels = {"marginal": 0, "proportional": count - 1}.get(baseline, count)
    random = starts[-1] + levels
    width = random + count * designs[0].random.shape[1]
    if width * edges[-1] > limits.SHARED_BASELINE_CELLS:
        raise NotEstimable("the data are too large for one baseline; use baseline: stratified")
    columns = np.zeros((width, edges[-1]))
    for i, design in enumerate(designs):
        own = columns[:, edges[i] : edges[i + 1]]
        own[:first], own[starts[i] : starts[i + 1]] = design.common.T, design.local.T
        if i < levels:
            own[starts[-1] + i] = 1
        own[random + i :: count] = design.random.T
    blocks = [_Effects(slice(start, start + count)) for start in range(random, width, count)]
    if baseline in ("gamma", "lognormal"):
        events = np.array([d.y.sum() for d in designs]) if baseline == "gamma" else None
        blocks.append(_Effects(slice(starts[-1], random), events))
    return columns, blocks


def fit_shared_baseline(
    designs: Sequence[Design], baseline: str, terms: Floats
) -> tuple[Fit, Floats]:
    """The fit, and the covariance of the random columns' effects.

    `baseline` is proportional, lognormal, gamma, or marginal with a cluster-robust variance.
    """
    columns, blocks = _columns(designs, baseline)
    time = np.concatenate([design.time for design in designs])
    kernel = Cox(columns.T, RiskSets(time, np.concatenate([design.y for design in designs])))
    notes, common = list[Note](), terms.shape[1]
    reported = np.pad(terms.any(axis=0), (0, len(columns) - common))
    if blocks:
        with np.errstate(all="ignore"):
            point, information = _alternate(kernel, blocks, reported)
    else:
        found = regress(kernel, len(columns), reported=reported)
        point, information, notes = found.point, found.information, found.notes
    reach = terms @ inverse(information)[:common]
    starts = np.cumsum([0, *(len(design.y) for design in designs[:-1])])
    scores, shares = (
        np.add.reduceat(part, starts, axis=1) for part in kernel.contributions(point, reach)
    )
    covariance = scores @ scores.T if baseline == "marginal" else reach[:, :common] @ terms.T
    if baseline == "marginal" and notes:
        raise Separation  # a robust variance collapses under separation
    prior = reach**2 * _penalised(blocks, point)[2]
    shares = shares + sum(prior[:, block.at] for block in blocks)
    fit = Fit(terms @ point[:common], covariance, as_percentages(shares.T), notes=notes)
    variances = [block.variance if block.variance > _NONE else 0.0 for block in blocks]
    if baseline in ("gamma", "lognormal"):
        fit.extras["baseline_variance"] = variances[-1]
    return fit, np.diag(variances[: designs[0].random.shape[1]])

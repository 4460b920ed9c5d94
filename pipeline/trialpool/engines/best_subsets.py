"""Choose the studies whose IPD would add the most information.

This is problem (6) of Agarwala et al.: find the set A with the largest gain, which is the sum over
A of v (u - the weighted mean of u over A)^2. Here u is the treated arm's share of a study's
information, and v is the precision of the study's level.
"""

from dataclasses import dataclass

import numpy as np

from trialpool.core.arrays import Floats, Mask

_MAX_ENUMERATED = 20
MAX_BRANCH_AND_BOUND = 40
_MAX_BRANCHES = 100_000
_CANDIDATES = 24


def _gain(sums: Floats) -> Floats:
    """Return a set's gain, given its sums of v, v u and v u^2 along the last axis."""
    return np.maximum(sums[..., 2] - sums[..., 1] ** 2 / np.maximum(sums[..., 0], 1e-300), 0)


@dataclass(frozen=True)
class BestSubsets:
    """The best set and the least gain at each size, and the kind of search that found them."""

    best: list[Mask]
    """The best set of each size, from the studies already held up to what the budget allows."""
    worst: list[float]
    """The least gain of any set of each size, whatever it costs."""
    search: str


class SubsetSearch:
    """The search for the best sets. Every set includes the `held` studies, which cost nothing."""

    def __init__(
        self, u: Floats, v: Floats, held: Mask, costs: Floats | None = None, budget: float = np.inf
    ) -> None:
        self.u, self.v, self.held = u - np.average(u, weights=v), v, held
        self.terms = v[:, None] * self.u[:, None] ** np.arange(3)
        self.costs = np.where(held, 0.0, 1.0 if costs is None else costs)
        self.budget, self.free = budget * (1 + 1e-12), np.flatnonzero(~held)

    def gain(self, chosen: Mask) -> float:
        return float(_gain(chosen @ self.terms)) if chosen.sum() > 1 else 0.0

    def _held_plus(self, added: np.ndarray) -> Mask:
        chosen = self.held.copy()
        chosen[added] = True
        return chosen

    def choose(self) -> BestSubsets:
        """Return the best set of each size, by an exact search where that is feasible."""
        if len(self.free) <= _MAX_ENUMERATED:
            return self._enumerated()
        if self.costs.sum() <= self.budget and np.ptp(self.v[self.free]) < 1e-9 * self.v.max():
            return BestSubsets(self._best_of_extremes(), self._least_gains(), "exact")
        best = self.with_swaps()
        if self.costs.sum() <= self.budget and len(self.free) <= MAX_BRANCH_AND_BOUND:
            proved = [chosen for chosen in map(self._branch_and_bound, best) if chosen is not None]
            if len(proved) == len(best):
                return BestSubsets(proved, self._least_gains(), "exact")
        return BestSubsets(best, self._least_gains(), "sequential with swaps")

    def _branch_and_bound(self, good: Mask) -> Mask | None:
        """Return the best set of the same size as `good`, or None if too many branches stay open.

        The bound is that a set's gain is at most its sum of squares about any centre.
        """
        size = int(good.sum() - self.held.sum())
        if good.sum() < 2:
            return good
        middle = np.average(self.u[good], weights=self.v[good])
        centres = middle + np.ptp(self.u) * np.array(
            [0, -0.02, 0.02, -0.1, 0.1, -0.25, 0.25, -0.5, 0.5]
        )
        powers = np.array([centres**2, -2 * centres, np.ones(len(centres))])
        squares = self.terms @ powers
        order = self.free[np.argsort(-squares[self.free, 0])]
        sets, target = self.held[None], self.gain(good) - 1e-9 * self.terms[:, 2].sum()
        for step, study in enumerate(order):
            sets = np.vstack([sets, sets | (np.arange(len(good)) == study)])
            best_additions = np.vstack(
                [0 * centres, np.sort(squares[order[step + 1 :]], axis=0)[::-1].cumsum(axis=0)]
            )
            room = size + self.held.sum() - sets.sum(axis=1)
            sets, room = (part[(room >= 0) & (room < len(best_additions))] for part in (sets, room))
            sets = sets[(sets @ squares + best_additions[room]).min(axis=1) >= target]
            if len(sets) > _MAX_BRANCHES:
                return None
        return sets[_gain(sets @ self.terms).argmax()]

    def _enumerated(self) -> BestSubsets:
        """Try every set.

        A row of `table` has a set's three sums, its cost and its added studies.
        """
        table = np.append(self.held @ self.terms, [0, 0])[None]
        for i in self.free:
            table = np.vstack([table, table + np.append(self.terms[i], [self.costs[i], 1])])
        gains, best, worst = _gain(table), [], []
        for size in range(len(self.free) + 1):
            candidates = np.flatnonzero(table[:, 4] == size)
            worst.append(float(gains[candidates].min()))
            if len(candidates := candidates[table[candidates, 3] <= self.budget]):
                tied = candidates[
                    gains[candidates] >= gains[candidates].max() - 1e-12 * self.terms[:, 2].sum()
                ]
                code = tied[table[tied, 3].argmin()]
                best.append(self._held_plus(self.free[code >> np.arange(len(self.free)) & 1 > 0]))
        return BestSubsets(best, worst, "exact")

    def _best_of_extremes(self) -> list[Mask]:
        """Return the best sets when all v are equal: each joins the lowest u to the highest."""
        order = self.free[np.argsort(self.u[self.free], kind="stable")]
        low, high = (
            np.vstack([np.zeros(3), self.terms[o].cumsum(axis=0)]) for o in (order, order[::-1])
        )
        best = []
        for size in range(len(order) + 1):
            lows = int(_gain(self.held @ self.terms + low[: size + 1] + high[size::-1]).argmax())
            best.append(self._held_plus(np.append(order[:lows], order[::-1][: size - lows])))
        return best

    def _least_gains(self) -> list[float]:
        """Return the least gain at each size.

        The worst set has the studies nearest to some centre. The centres tried are quantiles of u.
        """
        least = np.full(len(self.free), np.inf)
        for centre in np.quantile(self.u, np.linspace(0, 1, 201)):
            order = self.free[np.argsort((self.v * (self.u - centre) ** 2)[self.free])]
            least = np.minimum(
                least, _gain(self.held @ self.terms + self.terms[order].cumsum(axis=0))
            )
        return [self.gain(self.held), *least.tolist()]

    def sequential(self, *, thrifty: bool = False) -> list[Mask]:
        """Return the sets of Algorithm 1: the best pair, and then the best addition at each step.

        With `thrifty`, additions are ranked by their gain for each unit of cost.
        """
        sets = [self.held]
        prices = np.maximum(self.costs, 1e-9 * self.costs.max() + 1e-300) if thrifty else 1.0
        while (affordable := ~sets[-1] & (self.costs <= self.budget - sets[-1] @ self.costs)).any():
            if sets[-1].any():
                gains = (_gain(sets[-1] @ self.terms + self.terms) - self.gain(sets[-1])) / prices
            else:
                pairs = (self.u[:, None] - self.u) ** 2 / (1 / self.v[:, None] + 1 / self.v)
                pair_costs = self.costs[:, None] + self.costs
                pairs = (
                    pairs / (pair_costs + 1e-9 * pair_costs.max() + 1e-100) if thrifty else pairs
                )
                gains = np.where(pair_costs <= self.budget, pairs, 0).max(axis=1)
            sets.append(sets[-1].copy())
            sets[-1][np.where(affordable, gains, -np.inf).argmax()] = True
        return sets

    def _improved(self, chosen: Mask) -> Mask:
        """Swap the set's least useful studies for the most useful others while the gain grows."""
        chosen, slack = chosen.copy(), 1e-12 * self.terms[:, 2].sum()
        while len(inside := np.flatnonzero(chosen & ~self.held)) and not chosen.all():
            sums, spare = chosen @ self.terms, self.budget - chosen @ self.costs
            outside = np.flatnonzero(~chosen & (self.costs <= spare + self.costs[inside].max()))
            if not len(outside) or chosen.sum() < 2:
                break
            inside = inside[np.argsort(-_gain(sums - self.terms[inside]))[: 2 * _CANDIDATES]]
            added = _gain(sums + self.terms[outside]) - _gain(sums)
            ranks = [
                np.argsort(-added / prices)[:_CANDIDATES]
                for prices in (1, self.costs[outside] + 1e-100)
            ]
            outside = outside[np.concatenate(ranks)]
            gains = _gain(sums - self.terms[inside, None] + self.terms[outside])
            gains[self.costs[outside] - self.costs[inside, None] > spare] = -np.inf
            leaving, joining = np.unravel_index(gains.argmax(), gains.shape)
            if gains.max() <= self.gain(chosen) + slack:
                break
            chosen[[inside[leaving], outside[joining]]] = False, True
        return chosen

    def _one_more(self, chosen: Mask, cheap_first: np.ndarray) -> Mask:
        """Add the cheapest other study, then swap in cheaper ones until the set is affordable."""
        chosen = chosen.copy()
        chosen[cheap_first[~chosen[cheap_first]][0]] = True
        outside, inside = cheap_first[~chosen[cheap_first]], cheap_first[chosen[cheap_first]]
        for joining, leaving in zip(outside, inside[::-1], strict=False):
            if chosen @ self.costs > self.budget:
                chosen[[joining, leaving]] = True, False
        return chosen

    def with_swaps(self) -> list[Mask]:
        """Return a good set of each size, found by sequential search and improved by swaps."""
        cheap_first = self.free[np.argsort(self.costs[self.free], kind="stable")]
        paths, best = [self.sequential(), self.sequential(thrifty=True)], [self.held]
        for size in range(1, 1 + (self.costs[cheap_first].cumsum() <= self.budget).sum()):
            starts = [path[size] for path in paths if size < len(path)]
            starts = [max(starts, key=self.gain)] if starts else []
            starts.append(self._one_more(best[-1], cheap_first))
            best.append(max(map(self._improved, starts), key=self.gain))
        return best

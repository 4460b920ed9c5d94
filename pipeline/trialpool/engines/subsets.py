"""Choose the set A that maximises the sum of v (u - the weighted mean of u over A)^2.

This is problem (6) of Agarwala et al.: u is a study's treated share of its information, and v
the precision of its level.
"""

from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats, Mask

_MOST_ENUMERATED = 20
MOST_BOUNDED = 40
_MOST_BRANCHES = 100_000
_CANDIDATES = 24


def _gain(sums: Floats) -> Floats:
    """From the sums of v, v u and v u^2 along the last axis."""
    return np.maximum(sums[..., 2] - sums[..., 1] ** 2 / np.maximum(sums[..., 0], 1e-300), 0)


@dataclass(frozen=True)
class Choices:
    best: list[Mask]
    """For each size from that of the sets in hand, as far as the budget goes."""
    worst: list[float]
    """The least gain at each size, whatever it costs."""
    search: str


class Subsets:
    def __init__(
        self, u: Floats, v: Floats, held: Mask, costs: Floats | None = None, budget: float = np.inf
    ) -> None:
        self.u, self.v, self.held = u - np.average(u, weights=v), v, held
        self.terms = v[:, None] * self.u[:, None] ** np.arange(3)
        self.costs = np.where(held, 0.0, 1.0 if costs is None else costs)
        self.budget, self.free = budget * (1 + 1e-12), np.flatnonzero(~held)

    def gain(self, chosen: Mask) -> float:
        return float(_gain(chosen @ self.terms)) if chosen.sum() > 1 else 0.0

    def _with(self, added: np.ndarray) -> Mask:
        chosen = self.held.copy()
        chosen[added] = True
        return chosen

    def choose(self) -> Choices:
        if len(self.free) <= _MOST_ENUMERATED:
            return self._enumerated()
        if self.costs.sum() <= self.budget and np.ptp(self.v[self.free]) < 1e-9 * self.v.max():
            return Choices(self._splits(), self._worst(), "exact")
        best = self.with_swaps()
        if self.costs.sum() <= self.budget and len(self.free) <= MOST_BOUNDED:
            proved = [chosen for chosen in map(self._bounded, best) if chosen is not None]
            if len(proved) == len(best):
                return Choices(proved, self._worst(), "exact")
        return Choices(best, self._worst(), "sequential with swaps")

    def _bounded(self, good: Mask) -> Mask | None:
        """The best set of this size by branch and bound, unless too many branches stay open.

        A set's gain is at most its sum of squares about any centre.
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
            most = np.vstack(
                [0 * centres, np.sort(squares[order[step + 1 :]], axis=0)[::-1].cumsum(axis=0)]
            )
            room = size + self.held.sum() - sets.sum(axis=1)
            sets, room = (part[(room >= 0) & (room < len(most))] for part in (sets, room))
            sets = sets[(sets @ squares + most[room]).min(axis=1) >= target]
            if len(sets) > _MOST_BRANCHES:
                return None
        return sets[_gain(sets @ self.terms).argmax()]

    def _enumerated(self) -> Choices:
        table = np.append(self.held @ self.terms, [0, 0])[None]
        for i in self.free:
            table = np.vstack([table, table + np.append(self.terms[i], [self.costs[i], 1])])
        gains, best, worst = _gain(table), [], []
        for size in range(len(self.free) + 1):
            at = np.flatnonzero(table[:, 4] == size)
            worst.append(float(gains[at].min()))
            if len(at := at[table[at, 3] <= self.budget]):
                tied = at[gains[at] >= gains[at].max() - 1e-12 * self.terms[:, 2].sum()]
                code = tied[table[tied, 3].argmin()]
                best.append(self._with(self.free[code >> np.arange(len(self.free)) & 1 > 0]))
        return Choices(best, worst, "exact")

    def _splits(self) -> list[Mask]:
        """With equal v, the best set is some of the lowest u and some of the highest."""
        order = self.free[np.argsort(self.u[self.free], kind="stable")]
        low, high = (
            np.vstack([np.zeros(3), self.terms[o].cumsum(axis=0)]) for o in (order, order[::-1])
        )
        best = []
        for size in range(len(order) + 1):
            lows = int(_gain(self.held @ self.terms + low[: size + 1] + high[size::-1]).argmax())
            best.append(self._with(np.append(order[:lows], order[::-1][: size - lows])))
        return best

    def _worst(self) -> list[float]:
        """The worst set lies nearest to some centre; those tried are quantiles of u."""
        least = np.full(len(self.free), np.inf)
        for centre in np.quantile(self.u, np.linspace(0, 1, 201)):
            order = self.free[np.argsort((self.v * (self.u - centre) ** 2)[self.free])]
            least = np.minimum(
                least, _gain(self.held @ self.terms + self.terms[order].cumsum(axis=0))
            )
        return [self.gain(self.held), *least.tolist()]

    def sequential(self, *, thrifty: bool = False) -> list[Mask]:
        """Algorithm 1: the best pair, then the best addition. `thrifty` goes by gain for cost."""
        sets, prices = (
            [self.held],
            np.maximum(self.costs, 1e-9 * self.costs.max() + 1e-300) if thrifty else 1.0,
        )
        while (able := ~sets[-1] & (self.costs <= self.budget - sets[-1] @ self.costs)).any():
            if sets[-1].any():
                gains = (_gain(sets[-1] @ self.terms + self.terms) - self.gain(sets[-1])) / prices
            else:
                pairs = (self.u[:, None] - self.u) ** 2 / (1 / self.v[:, None] + 1 / self.v)
                together = self.costs[:, None] + self.costs
                pairs = pairs / (together + 1e-9 * together.max() + 1e-100) if thrifty else pairs
                gains = np.where(together <= self.budget, pairs, 0).max(axis=1)
            sets.append(sets[-1].copy())
            sets[-1][np.where(able, gains, -np.inf).argmax()] = True
        return sets

    def _improved(self, chosen: Mask) -> Mask:
        """Swap while that helps, among the least useful inside and the most useful outside."""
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
        """With the cheapest other study, and cheaper ones swapped in until it is affordable."""
        chosen = chosen.copy()
        chosen[cheap_first[~chosen[cheap_first]][0]] = True
        outside, inside = cheap_first[~chosen[cheap_first]], cheap_first[chosen[cheap_first]]
        for joining, leaving in zip(outside, inside[::-1], strict=False):
            if chosen @ self.costs > self.budget:
                chosen[[joining, leaving]] = True, False
        return chosen

    def with_swaps(self) -> list[Mask]:
        cheap_first = self.free[np.argsort(self.costs[self.free], kind="stable")]
        paths, best = [self.sequential(), self.sequential(thrifty=True)], [self.held]
        for size in range(1, 1 + (self.costs[cheap_first].cumsum() <= self.budget).sum()):
            starts = [path[size] for path in paths if size < len(path)]
            starts = [max(starts, key=self.gain)] if starts else []
            starts.append(self._one_more(best[-1], cheap_first))
            best.append(max(map(self._improved, starts), key=self.gain))
        return best

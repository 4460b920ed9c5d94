"""Covariates that are a function of others, such as a square, a product or bands.

Imputed apart, they would lose their relation, and a curve would be flattened.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.evidence.derivation import Derivation
from trialpool.imputation.panel import Panel

_FEWEST_VALUES = 10
_ROUNDING = 0.02
"""How far a function's values may stray by rounding, in their own SDs."""


@dataclass(frozen=True)
class Derived:
    """The column `child` as a function of the columns `parents`."""

    child: int
    parents: tuple[int, ...]
    function: Callable[..., Floats]
    tied: bool = True
    """False if some have the child without its parents. A sampler must then model it too."""

    def fill(self, values: Floats, panel: Panel) -> None:
        gaps = panel.missing[:, self.child]
        values[gaps, self.child] = self.function(*(values[gaps, j] for j in self.parents))

    def offered(
        self, values: Floats, panel: Panel, people: Integers, parent: int, offers: Floats
    ) -> Floats:
        """The child under each value offered for one parent."""
        inputs = (offers if j == parent else values[people, j] for j in self.parents)
        found = self.function(*np.broadcast_arrays(*inputs))
        return np.where(panel.missing[people, self.child], found, values[people, self.child])


def _looked_up(inputs: Floats, outputs: Floats, discrete: bool, values: Floats) -> Floats:
    if not discrete:
        return np.interp(values, inputs, outputs)
    return outputs[np.searchsorted((inputs[1:] + inputs[:-1]) / 2, values)]


def _by_rule(panel: Panel, child: int, rule: Derivation) -> Derived | None:
    """By a formula or a cut of the config, if it holds in every study."""
    positions = {variable.name: j for j, variable in enumerate(panel.variables)}
    names = list(dict.fromkeys(parent.variable for parent in rule.parents.values()))
    if not set(names) <= set(positions):
        return None
    parents = tuple(positions[name] for name in names)
    own, given = panel.values[:, child], panel.values[:, parents]
    lowest, highest = np.nanmin(given, axis=0), np.nanmax(given, axis=0)

    def exact(*inputs: Floats) -> Floats:
        levels = (panel.variables[j].levels for j in parents)
        known = dict(zip(names, zip(inputs, levels, strict=True), strict=True))
        return rule(known, panel.variables[child].levels)

    seen, whole = ~np.isnan(own), np.isnan(given).sum(axis=1) == 0
    strays = np.abs(exact(*given[seen & whole].T) - own[seen & whole])
    if not len(strays) or not (strays <= _ROUNDING * own[seen].std() + 1e-9).all():
        return None
    usual = float(np.quantile(own[seen], 0.5, method="nearest"))

    def function(*inputs: Floats) -> Floats:
        found = exact(*inputs)
        if np.isnan(found).any():  # as for the log of a draw below zero, or a band that nobody has
            inside = exact(*map(np.clip, inputs, lowest, highest))
            found = np.where(np.isnan(found), np.nan_to_num(inside, nan=usual), found)
        return found

    return Derived(child, parents, function, tied=bool(whole[seen].all()))


def _as_function(panel: Panel, child: int, parent: int) -> Derived | None:
    seen = ~panel.missing[:, child]
    if panel.missing[seen, parent].any():
        return None
    values = panel.values[seen, child]
    inputs, group, sizes = np.unique(
        panel.values[seen, parent], return_inverse=True, return_counts=True
    )
    spread = values.std()
    if len(inputs) < _FEWEST_VALUES or spread == 0:
        return None
    outputs = np.bincount(group, values) / sizes
    strays = np.abs(values - outputs[group]).max() / spread
    if panel.levels(child):  # bands: each level is one stretch
        levels = np.unique(values, return_counts=True)[1]
        holds = (
            strays == 0 and np.count_nonzero(np.diff(outputs)) < len(levels) and levels.min() > 4
        )
    elif (sizes > 1).sum() >= _FEWEST_VALUES:  # equal inputs give equal outputs
        holds = strays < _ROUNDING
    else:  # each output lies between its neighbours'
        along = (inputs[1:-1] - inputs[:-2]) / (inputs[2:] - inputs[:-2])
        gaps = np.abs(outputs[:-2] + along * (outputs[2:] - outputs[:-2]) - outputs[1:-1]) / spread
        holds = max(strays, np.quantile(gaps, 0.8)) < _ROUNDING and gaps.std() < 5 * _ROUNDING
    function = partial(_looked_up, inputs, outputs, bool(panel.levels(child)))
    return Derived(child, (parent,), function) if holds else None


def find_derived(panel: Panel) -> list[Derived]:
    """Those that the config declares, then those that the data show. No child is a parent too."""
    found: dict[int, Derived] = {}
    for child in panel.incomplete:
        tried = (_by_rule(panel, child, rule) for rule in panel.variables[child].derivations)
        if declared := next(filter(None, tried), None):
            found[child] = declared
    found = {child: each for child, each in found.items() if found.keys().isdisjoint(each.parents)}
    columns = sorted(panel.incomplete, key=lambda j: (j != panel.modifier, j))
    for parent in columns:
        if panel.levels(parent) or parent in found:
            continue
        taken = {parent, *found, *(j for each in found.values() for j in each.parents)}
        for child in columns:
            if child not in taken and (derived := _as_function(panel, child, parent)):
                found[child] = derived
    return list(found.values())

"""Covariates that are a function of others, such as a square, a product or bands.

Imputed apart, they would lose their relation, and a curve would be flattened.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from trialpool.core.arrays import Floats, Integers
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
    """False if some people have the child without its parents. A sampler must then model it too."""

    def fill(self, values: Floats, panel: Panel) -> None:
        """Compute the child's missing values from its parents, in place."""
        gaps = panel.missing[:, self.child]
        values[gaps, self.child] = self.function(*(values[gaps, j] for j in self.parents))

    def offered(
        self, values: Floats, panel: Panel, people: Integers, parent: int, offers: Floats
    ) -> Floats:
        """Return these people's value of the child, under each candidate value of one parent.

        `offers` holds the candidates, with a column for each person. An observed child stays as it
        is.
        """
        inputs = (offers if j == parent else values[people, j] for j in self.parents)
        derived = self.function(*np.broadcast_arrays(*inputs))
        return np.where(panel.missing[people, self.child], derived, values[people, self.child])


def _looked_up(inputs: Floats, outputs: Floats, discrete: bool, values: Floats) -> Floats:
    """Look `values` up in a table: the nearest entry if `discrete`, or else by interpolation."""
    if not discrete:
        return np.interp(values, inputs, outputs)
    return outputs[np.searchsorted((inputs[1:] + inputs[:-1]) / 2, values)]


def _by_rule(panel: Panel, child: int, rule: Derivation) -> Derived | None:
    """Return the child as derived by a config's formula or cut, or None if the data disagree."""
    positions = {variable.name: j for j, variable in enumerate(panel.variables)}
    names = list(dict.fromkeys(parent.variable for parent in rule.parents.values()))
    if not set(names) <= set(positions):
        return None
    parents = tuple(positions[name] for name in names)
    child_values, given = panel.values[:, child], panel.values[:, parents]
    lowest, highest = np.nanmin(given, axis=0), np.nanmax(given, axis=0)

    def exact(*inputs: Floats) -> Floats:
        levels = (panel.variables[j].levels for j in parents)
        known = dict(zip(names, zip(inputs, levels, strict=True), strict=True))
        return rule(known, panel.variables[child].levels)

    observed, has_parents = ~np.isnan(child_values), np.isnan(given).sum(axis=1) == 0
    strays = np.abs(exact(*given[observed & has_parents].T) - child_values[observed & has_parents])
    if not len(strays) or not (strays <= _ROUNDING * child_values[observed].std() + 1e-9).all():
        return None
    median = float(np.quantile(child_values[observed], 0.5, method="nearest"))

    def function(*inputs: Floats) -> Floats:
        values = exact(*inputs)
        if np.isnan(values).any():  # as for the log of a draw below zero, or a band that nobody has
            inside = exact(*map(np.clip, inputs, lowest, highest))
            values = np.where(np.isnan(values), np.nan_to_num(inside, nan=median), values)
        return values

    return Derived(child, parents, function, tied=bool(has_parents[observed].all()))


def _as_function(panel: Panel, child: int, parent: int) -> Derived | None:
    """Return the child as a lookup on the parent, or None if the data show no such function."""
    observed = ~panel.missing[:, child]
    if panel.missing[observed, parent].any():
        return None
    values = panel.values[observed, child]
    inputs, group, sizes = np.unique(
        panel.values[observed, parent], return_inverse=True, return_counts=True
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
    """Return the incomplete covariates that are functions of others, by the config or the data.

    The config's derivations come first. No derived covariate is the parent of another.
    """
    by_child: dict[int, Derived] = {}
    for child in panel.incomplete:
        tried = (_by_rule(panel, child, rule) for rule in panel.variables[child].derivations)
        if declared := next(filter(None, tried), None):
            by_child[child] = declared
    by_child = {child: d for child, d in by_child.items() if by_child.keys().isdisjoint(d.parents)}
    columns = sorted(panel.incomplete, key=lambda j: (j not in panel.modifiers, j))
    for parent in columns:
        if panel.levels(parent) or parent in by_child:
            continue
        taken = {parent, *by_child, *(j for d in by_child.values() for j in d.parents)}
        for child in columns:
            if child not in taken and (derived := _as_function(panel, child, parent)):
                by_child[child] = derived
    return list(by_child.values())

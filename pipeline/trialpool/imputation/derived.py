"""Covariates that are a function of another, such as its square or its bands.

Imputed apart, the two would lose their relation, and a curve would be flattened.
"""

from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats
from trialpool.imputation.panel import Panel

_FEWEST_VALUES = 10
_ROUNDING = 0.02
"""How far a function's values may stray by rounding, in their own SDs."""


@dataclass(frozen=True)
class Derived:
    """The column `child` as a function of the column `parent`, by a table of observed values."""

    child: int
    parent: int
    inputs: Floats
    outputs: Floats
    discrete: bool

    def __call__(self, values: Floats) -> Floats:
        if not self.discrete:
            return np.interp(values, self.inputs, self.outputs)
        return self.outputs[np.searchsorted((self.inputs[1:] + self.inputs[:-1]) / 2, values)]

    def fill(self, values: Floats, panel: Panel) -> None:
        gaps = panel.missing[:, self.child]
        values[gaps, self.child] = self(values[gaps, self.parent])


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
    return Derived(child, parent, inputs, outputs, bool(panel.levels(child))) if holds else None


def find_derived(panel: Panel) -> list[Derived]:
    """Among the incomplete covariates. No child is a parent too."""
    found: dict[int, Derived] = {}
    columns = sorted(panel.incomplete, key=lambda j: (j != panel.modifier, j))
    for parent in columns:
        if panel.levels(parent) or parent in found:
            continue
        taken = {parent, *found, *(each.parent for each in found.values())}
        for child in columns:
            if child not in taken and (derived := _as_function(panel, child, parent)):
                found[child] = derived
    return list(found.values())

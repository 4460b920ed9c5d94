"""Compute a covariate that the config derives from other covariates.

Imputation uses this to derive the covariate again once its inputs have been filled in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialpool.config.formula import parse_formula
from trialpool.core.arrays import Floats
from trialpool.core.text import label_key, matching_labels, yes_or_no
from trialpool.evidence.formula_values import FUNCTIONS, band_of, evaluate

_INVERSES: dict[str, Any] = {
    "log": np.exp,
    "log10": lambda x: 10**x,
    "log1p": np.expm1,
    "sqrt": np.square,
}
CovariateValues = Mapping[str, tuple[Floats, Sequence[str]]]
"""The values of each covariate and its levels, if it has any, by the covariate's name."""


@dataclass(frozen=True)
class Parent:
    """A covariate from which a file's column can be recovered."""

    variable: str
    multiply: float = 1.0
    transform: str | None = None
    recode: tuple[tuple[str, str], ...] = ()
    """Pairs of a value in the file and the covariate's value that it was recoded to."""


def _number(label: str) -> float:
    """Return a label as a number: 1 for a yes, 0 for a no, and NaN for any other text."""
    try:
        return float(label_key(label))
    except ValueError:
        answer = yes_or_no(label)
        return np.nan if answer is None else answer


@dataclass(frozen=True)
class _FileColumns:
    """The file's original columns, recovered from the covariates that were made from them."""

    parents: Mapping[str, Parent]
    known: CovariateValues

    def _labels(self, name: str) -> list[str]:
        """Return the file's label for each code of a discrete covariate."""
        parent = self.parents[name]
        labels = list(self.known[parent.variable][1] or ("0", "1"))
        for old, new in parent.recode:
            for i in matching_labels(new, self.known[parent.variable][1] or ("0", "1")):
                labels[i] = old
        return labels

    def _by_code(self, name: str, table: Sequence[float]) -> Floats:
        codes = self.known[self.parents[name].variable][0]
        valid = np.isin(codes, range(len(table)))
        return np.append(table, np.nan)[np.where(valid, codes, -1).astype(int)]

    def numbers(self, name: str) -> Floats:
        parent = self.parents[name]
        values, levels = self.known[parent.variable]
        if levels or parent.recode:
            return self._by_code(name, [_number(label) for label in self._labels(name)])
        values = _INVERSES[parent.transform](values) if parent.transform else values
        return values / parent.multiply

    def equals(self, name: str, text: str) -> Floats:
        labels = self._labels(name)
        return self._by_code(
            name, [float(i in matching_labels(text, labels)) for i in range(len(labels))]
        )


@dataclass(frozen=True)
class Derivation:
    """A formula, and the rescaling and banding after it, that makes a covariate from others."""

    formula: str
    parents: dict[str, Parent]
    """The covariate behind each column that the formula names."""
    multiply: float = 1.0
    transform: str | None = None
    cut: tuple[float, ...] = ()
    bands: tuple[str, ...] = ()

    def __call__(self, known: CovariateValues, levels: Sequence[str]) -> Floats:
        """Return the derived covariate, coded by its `levels`, with NaN where it has no value."""
        values = evaluate(parse_formula(self.formula), _FileColumns(self.parents, known))[0]
        values = values * self.multiply
        with np.errstate(all="ignore"):
            values = FUNCTIONS[self.transform](values) if self.transform else values
        values = np.where(np.isfinite(values), values, np.nan)
        if self.cut:
            matches = [matching_labels(band, levels or ("0", "1")) for band in self.bands]
            codes = [positions[0] if positions else np.nan for positions in matches]
            if not levels:
                codes = [_number(band) for band in self.bands]
            bands = np.nan_to_num(band_of(values, self.cut), nan=-1).astype(int)
            return np.append(codes, np.nan)[bands]
        if not levels:
            return values
        coded = np.full(values.shape, np.nan)
        for code, level in enumerate(levels):
            coded[values == _number(level)] = code
        return coded

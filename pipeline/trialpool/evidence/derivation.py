"""How a config makes one covariate from others, so that an imputation can make it again."""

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
Known = Mapping[str, tuple[Floats, Sequence[str]]]
"""By covariate, its values and any levels."""


@dataclass(frozen=True)
class Parent:
    """A covariate from which a file's column can be recovered."""

    variable: str
    multiply: float = 1.0
    transform: str | None = None
    recode: tuple[tuple[str, str], ...] = ()
    """Each value of the file, and the covariate's for it."""


def _number(label: str) -> float:
    try:
        return float(label_key(label))
    except ValueError:
        answer = yes_or_no(label)
        return np.nan if answer is None else answer


@dataclass(frozen=True)
class _FileColumns:
    """The file's columns, as the covariates give them back."""

    parents: Mapping[str, Parent]
    known: Known

    def _labels(self, name: str) -> list[str]:
        """The file's label for each code of a discrete covariate."""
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
    formula: str
    parents: dict[str, Parent]
    """By the names in the formula."""
    multiply: float = 1.0
    transform: str | None = None
    cut: tuple[float, ...] = ()
    bands: tuple[str, ...] = ()

    def __call__(self, known: Known, levels: Sequence[str]) -> Floats:
        """The covariate as it is held; `levels` are its own. NaN where it has no value."""
        values = evaluate(parse_formula(self.formula), _FileColumns(self.parents, known))[0]
        values = values * self.multiply
        with np.errstate(all="ignore"):
            values = FUNCTIONS[self.transform](values) if self.transform else values
        values = np.where(np.isfinite(values), values, np.nan)
        if self.cut:
            found = [matching_labels(band, levels or ("0", "1")) for band in self.bands]
            codes = [own[0] if own else np.nan for own in found]
            if not levels:
                codes = [_number(band) for band in self.bands]
            bands = np.nan_to_num(band_of(values, self.cut), nan=-1).astype(int)
            return np.append(codes, np.nan)[bands]
        if not levels:
            return values
        held = np.full(values.shape, np.nan)
        for code, level in enumerate(levels):
            held[values == _number(level)] = code
        return held

"""What the rest of the package may ask of an effect measure.

Estimates are on the model scale: the logarithm of a ratio, or a difference. No effect is zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trialpool.arrays import Floats
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.family import Coefficients, Family
from trialpool.results.notes import Note


@dataclass(frozen=True)
class Measure:
    """Its methods suit a measure that is a coefficient of the family's model; others override."""

    name: ClassVar[str]
    family: ClassVar[Family]
    words: ClassVar[str]
    ratio: ClassVar[bool]
    collapsible: ClassVar[bool]
    """Whether it is the same in a randomised trial whatever is adjusted for."""

    @property
    def native(self) -> bool:
        """Whether it is a coefficient of the family's model."""
        return self.name == self.family.default_measure

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        """The coefficients of centred columns, on this measure's scale."""
        return self.family.regress(rows, design)

    def from_rows(self, rows: Rows, design: Floats, contrasts: int) -> Coefficients:
        """Each later arm against the first. `design` has their indicators, then covariates."""
        return self.regress(rows, design).first(contrasts)

    def from_arms(self, arms: Sequence[Arm]) -> Coefficients:
        """Each later arm against the first."""
        return differences(*self.family.arm_levels(arms))

    def from_printed(self, values: Floats) -> Floats:
        return np.log(values) if self.ratio else values

    def natural(self, value: float) -> float:
        """As it is printed."""
        if not self.ratio:
            return value
        return math.inf if value > 700 else math.exp(value)


def differences(levels: Floats, variances: Floats, notes: list[Note]) -> Coefficients:
    """Of independent arms, each later one less the first."""
    return Coefficients(levels[1:] - levels[0], np.diag(variances[1:]) + variances[0], notes)

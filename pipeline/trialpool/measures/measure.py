"""What the rest of the package may ask of an effect measure.

Estimates are on the model scale: the logarithm of a ratio, or a difference. No effect is zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.clustered import cluster_sums
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.family import Coefficients, Family
from trialpool.results.notes import Note

Route = Literal["coefficient", "risks", "scores"]
"""How a one-stage model gives a measure: as a coefficient of the family's model, by `link` from
the risks that a logistic model predicts, or as the mean difference of `scores`."""
Pooled = tuple[float, float, Floats]
"""An estimate, its variance, and the studies' relative weights."""


@dataclass(frozen=True)
class Population:
    """The people over whom an effect is averaged."""

    designs: Sequence[Floats]
    """For each arm, the model's columns if everyone were in it."""
    weights: Floats
    """One for each row; they sum to one."""
    size: int

    @classmethod
    def own(cls, design: Floats, contrasts: int) -> "Population":
        """A study's own people. `design` has the later arms' indicators, then covariates."""
        first = design.copy()
        first[:, :contrasts] = design[:, :contrasts].min(axis=0)
        later = [first + step for step in np.eye(contrasts, design.shape[1])]
        return cls([first, *later], np.full(len(design), 1 / len(design)), len(design))

    def sampling_covariance(self, effects: Floats, rows: Rows) -> Floats:
        """Of mean effects, since the people are a sample. `effects` is contrasts by people."""
        if rows.cluster is not None:
            sums = cluster_sums(effects.T - effects.mean(axis=1), rows.cluster)
            return sums.T @ sums / len(rows) / self.size
        return np.atleast_2d(np.cov(effects, bias=True)) / self.size


@dataclass(frozen=True)
class Arithmetic:
    """The choices in a study's own estimate on which programs differ."""

    arm_variances: Literal["pooled", "separate"] = "pooled"
    continuity: Literal["default", "revman"] = "default"


@dataclass(frozen=True)
class Measure:
    """Its methods suit a measure that is a coefficient of the family's model; others override."""

    name: ClassVar[str]
    family: ClassVar[Family]
    words: ClassVar[str]
    quantity: ClassVar[str]
    """What treatment changes, as in "the odds of {}"."""
    unit: ClassVar[str] = ""
    """Of a difference, unless it is the outcome's own."""
    abbreviations: ClassVar[tuple[str, ...]]
    """How papers name it, in lower case. Measures of two families may share one."""
    ratio: ClassVar[bool]
    collapsible: ClassVar[bool]
    """Whether it is the same in a randomised trial whatever is adjusted for."""
    needs_horizon: ClassVar[bool] = False
    route: ClassVar[Route | None] = None
    score_words: ClassVar[str] = ""
    log_linear: ClassVar[bool] = False
    """Whether a Poisson model of its events gives it."""
    poolings: ClassVar[tuple[str, ...]] = ()
    """Any of `mantel_haenszel`, if it has that method, and `peto`, if it has `o_minus_e`."""
    absolute: ClassVar[bool] = False
    """Whether it has a `risk_change`."""
    follows_outcome: ClassVar[bool] = True
    """Whether it rises with the outcome or its events, so that `benefit` tells its good side."""
    horizon: float | None = None
    """The time up to which it is taken, if it needs one."""
    arithmetic: Arithmetic = Arithmetic()

    @property
    def native(self) -> bool:
        """Whether it is a coefficient of the family's model."""
        return self.name == self.family.default_measure

    @property
    def model_family(self) -> Family:
        """Return the family of the one-stage model that has this measure as a coefficient."""
        return self.family

    def estimated_by(self, adjusted: bool) -> str:
        """As in "each study was analysed by logistic regression"."""
        return self.family.regression

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        """The coefficients of centred columns, on this measure's scale."""
        return self.family.regress(rows, design)

    def from_rows(self, rows: Rows, design: Floats, contrasts: int) -> Coefficients:
        """Each later arm against the first. `design` has their indicators, then covariates."""
        return self.regress(rows, design).first(contrasts)

    def standardised(self, rows: Rows, design: Floats, population: Population) -> Coefficients:
        """Each later arm against the first, averaged over a population."""
        fit = self.regress(rows, design)
        changes = np.array(population.designs[1:]) - population.designs[0]
        mean = population.weights @ changes
        sampling = population.sampling_covariance(changes @ fit.values, rows)
        return fit.mapped(mean @ fit.values, mean, sampling)

    def events(self, rows: Rows) -> Floats:
        """Each person's events that bear on it."""
        return rows.outcome

    def from_arms(self, arms: Sequence[Arm]) -> Coefficients:
        """Each later arm against the first."""
        return differences(*self.family.arm_levels(arms))

    def link(self, risks: Floats) -> tuple[Floats, Floats]:
        """Risks on the scale on which it is their difference, and the slope of that scale."""
        raise NotImplementedError

    def scores(self, rows: Rows) -> Floats:
        """A value for each person, whose mean difference between arms is this measure."""
        raise NotImplementedError

    def scored_arms(self, arms: Sequence[Arm]) -> tuple[Arm, ...]:
        """The arms' summaries of those scores."""
        raise NotImplementedError

    def mantel_haenszel(self, events: Floats, sizes: Floats) -> Pooled:
        """Both have the control arms, then the treated ones. `sizes` are people or exposures."""
        raise NotImplementedError

    def o_minus_e(self, arms: Sequence[Arm], rows: Rows | None) -> tuple[float, float]:
        """The treated arm's events less those expected under no effect, and their variance."""
        raise NotImplementedError

    def risk_change(self, risk: float, effect: float) -> float:
        """What this effect adds to a baseline risk."""
        raise NotImplementedError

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

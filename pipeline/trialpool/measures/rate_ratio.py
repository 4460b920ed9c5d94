"""The rate ratio: the coefficient of a Poisson model."""

from collections.abc import Sequence
from dataclasses import replace

from trialpool.arrays import Floats
from trialpool.measures.measure import Measure
from trialpool.outcomes.count import COUNT
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.family import Coefficients
from trialpool.results.notes import remark

_POISSON = remark(
    "poisson_variance",
    "Totals cannot show overdispersion, so its variance is too small if events recur in the same "
    "people.",
)


class RateRatio(Measure):
    name = "rate_ratio"
    family = COUNT
    words = "rate ratio"
    abbreviations = ("rate ratio", "irr", "incidence rate ratio", "rr")
    ratio = True
    collapsible = True

    def from_rows(self, rows: Rows, design: Floats, contrasts: int) -> Coefficients:
        return COUNT.leading(rows, design, contrasts)

    def from_arms(self, arms: Sequence[Arm]) -> Coefficients:
        fit = super().from_arms(arms)
        return replace(fit, notes=[*fit.notes, _POISSON])

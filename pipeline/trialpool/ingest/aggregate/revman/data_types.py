"""Tell which of an analysis's columns hold its data, and how RevMan turned them into effects.

An export keeps whatever was once entered or calculated, and older ones write 0 for a blank, so
filled cells prove little. The effect and interval that RevMan printed on each row settle it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from trialpool.core.arrays import Floats, Mask
from trialpool.formats.revman import columns as columns
from trialpool.ingest.checks.arms_against_effects import (
    RATIOS,
    ArmFigures,
    Gaps,
    PrintedEffects,
    Reading,
    gaps_from_arms,
    gaps_from_estimates,
)

Numbers = Mapping[str, Floats]
"""The numbers on one analysis's rows, by RevMan Web's headers."""
_LEVELS = (0.95, 0.99, 0.9)
"""The confidence levels that RevMan offers, the usual one first."""


class DataType(StrEnum):
    """The type of data that was entered for a RevMan analysis."""

    DICHOTOMOUS = "dichotomous"
    CONTINUOUS = "continuous"
    O_E = "O-E and variance"
    INVERSE_VARIANCE = "inverse variance"


FIGURES = {
    DataType.DICHOTOMOUS: ("events_treatment", "events_control"),
    DataType.CONTINUOUS: ("mean_treatment", "sd_treatment", "mean_control", "sd_control"),
    DataType.O_E: ("o_minus_e", "variance"),
    DataType.INVERSE_VARIANCE: ("estimate", "se"),
}
"""The figures of each type of data, beside the arms' sizes."""
ARM_MEASURES = {
    DataType.DICHOTOMOUS: ("odds_ratio", "risk_ratio", "risk_difference"),
    DataType.CONTINUOUS: ("mean_difference", "standardised_mean_difference"),
}


@dataclass(frozen=True)
class Calculation:
    """One way in which RevMan can have calculated an analysis's effects, and how well it fits."""

    data_type: DataType
    measure: str | None
    """None for data without arms, which do not show it."""
    ratio: bool
    events_swapped: bool
    agrees: Mask
    disagrees: Mask
    """The rows whose printed effect the figures do not give, or where only one side has any."""
    gap: float
    """The sum of the gaps on the rows that agree, in standard errors."""


def is_printed(numbers: Numbers) -> Mask:
    """Mark the rows on which RevMan printed an effect, and not blanks or three zeros."""
    printed = [numbers[header] for header in (columns.EFFECT, columns.LOWER, columns.UPPER)]
    return np.asarray(np.nan_to_num(printed).any(axis=0))


def entered_figures(numbers: Numbers) -> dict[str, Floats]:
    """Return the figures by their names in an aggregate file, with NaN where 0 means a blank."""
    figures = {name: numbers[header] for name, header in columns.FIGURES.items()}
    for name in ("n_treatment", "n_control", "se", "variance"):
        figures[name] = np.where(figures[name] == 0, np.nan, figures[name])
    for name in ("sd_treatment", "sd_control"):  # one that RevMan used is a real 0
        figures[name] = np.where((figures[name] == 0) & ~is_printed(numbers), np.nan, figures[name])
    return figures


def effect_estimates(numbers: Numbers, *, ratio: bool) -> Floats:
    """Return the generic inverse-variance estimates of the rows, with ratios as logarithms.

    If none was entered, as in RevMan 5's CSV, the printed effects are used.
    """
    entered, printed = numbers[columns.FIGURES["estimate"]], numbers[columns.EFFECT]
    if not np.isnan(entered).all():
        return entered
    return np.log(np.where(printed > 0, printed, np.nan)) if ratio else printed


def _filled_types(numbers: Numbers) -> list[DataType]:
    """Return the types of data that an analysis may have, judged by its non-zero columns.

    `Variance` and `GIV SE` are filled for any type, so they do not decide.
    """

    def has(*names: str) -> bool:
        return any(np.nan_to_num(numbers[columns.FIGURES[name]]).any() for name in names)

    filled = {
        DataType.DICHOTOMOUS: has(*FIGURES[DataType.DICHOTOMOUS]),
        DataType.CONTINUOUS: has(*FIGURES[DataType.CONTINUOUS]),
        DataType.O_E: has("o_minus_e"),
        DataType.INVERSE_VARIANCE: has("estimate"),
    }
    if any(filled.values()):
        return [data_type for data_type, has_figures in filled.items() if has_figures]
    if has("se") and is_printed(numbers).any():  # a risk difference of 0, or estimates as printed
        return [DataType.DICHOTOMOUS, DataType.INVERSE_VARIANCE]
    return [DataType.DICHOTOMOUS] if has("n_treatment") else []  # no study had an event


def _arm(figures: Numbers, side: str) -> ArmFigures:
    return ArmFigures(*(figures[f"{name}_{side}"] for name in ("n", "events", "mean", "sd")))


def _gaps(
    numbers: Numbers, data_type: DataType, printed: PrintedEffects
) -> Iterator[tuple[str | None, bool, bool, Gaps]]:
    """Yield each possible calculation, with how far the printed effects lie from its results.

    An item has the measure, whether it is a ratio, whether events are swapped, and the gaps.
    """
    figures = entered_figures(numbers)
    if data_type in ARM_MEASURES:
        arms = _arm(figures, "treatment"), _arm(figures, "control")
        for swapped in (False, True) if data_type is DataType.DICHOTOMOUS else (False,):
            for measure in ARM_MEASURES[data_type]:
                gaps = gaps_from_arms(*arms, printed, Reading(measure, events_swapped=swapped))
                yield measure, measure in RATIOS, swapped, gaps
    elif data_type is DataType.O_E:
        variance = np.where(figures["variance"] > 0, figures["variance"], np.nan)
        estimate: Floats = figures["o_minus_e"] / variance
        yield None, True, False, gaps_from_estimates(estimate, variance**-0.5, printed, ratio=True)
    else:
        for ratio in (True, False):
            estimate = effect_estimates(numbers, ratio=ratio)
            gaps = gaps_from_estimates(estimate, figures["se"], printed, ratio=ratio)
            yield None, ratio, False, gaps


def _at_level(numbers: Numbers, data_types: list[DataType], level: float) -> Iterator[Calculation]:
    """Yield each possible calculation, compared with the printed effects at a confidence level."""
    has_effect = is_printed(numbers)
    headers = columns.EFFECT, columns.LOWER, columns.UPPER
    effect, lower, upper = (np.where(has_effect, numbers[header], np.nan) for header in headers)
    printed = PrintedEffects(effect, lower, upper, level)
    for data_type in data_types:
        for measure, ratio, swapped, gaps in _gaps(numbers, data_type, printed):
            agrees = gaps.checked & ~gaps.beyond()
            gap = float(np.fmax(gaps.estimate, gaps.limits)[agrees].sum())
            yield Calculation(data_type, measure, ratio, swapped, agrees, has_effect & ~agrees, gap)


def best_calculations(
    numbers: Numbers, stated_type: DataType | None, stated_swap: bool
) -> list[Calculation]:
    """Return the calculations that reproduce the most printed rows, the likeliest first.

    Where nothing is printed, all that the filled cells allow are returned.
    """
    data_types = [stated_type] if stated_type else _filled_types(numbers)
    has_effect, calculations = is_printed(numbers), list[Calculation]()
    for level in _LEVELS:
        with np.errstate(all="ignore"):
            calculations += _at_level(numbers, data_types, level)
        most = max((int(candidate.agrees.sum()) for candidate in calculations), default=0)
        if most == has_effect.sum():
            break
    best = [candidate for candidate in calculations if candidate.agrees.sum() == most]
    # Estimates that agree with other figures were calculated from those.
    best = [c for c in best if c.data_type is not DataType.INVERSE_VARIANCE] or best
    # Unless the counts give the printed effects, an O-E beside them is the data.
    first = DataType.DICHOTOMOUS if most else DataType.O_E
    return sorted(
        best, key=lambda c: (c.data_type is not first, c.events_swapped != stated_swap, c.gap)
    )

"""Compare the figures of two arms with the effect and interval that are printed beside them.

A printed effect is an independent record of the same result, so it shows a misread column, swapped
arms or a typing error. The formulas here are those that papers and other programs use, and are
kept apart from the ones that we pool with. Everything works on arrays with a value for each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Mask

SAME_ARITHMETIC = 0.05
"""The gap, in standard errors, within which an effect counts as computed from the figures."""
RATIOS = ("odds_ratio", "risk_ratio", "rate_ratio", "hazard_ratio")
HALF_DIGIT = 0.55
"""The rounding error in units of the last digit. It exceeds a half, as some are rounded twice."""


@dataclass(frozen=True)
class ArmFigures:
    """One arm of each row. NaN is a blank cell, and None is a column that the file lacks."""

    n: Floats
    events: Floats | None = None
    mean: Floats | None = None
    sd: Floats | None = None
    exposure: Floats | None = None


@dataclass(frozen=True)
class PrintedEffects:
    """Each row's effect and limits as printed, so a ratio and not its logarithm.

    NaN is a blank cell. Three zeros, which RevMan writes for "not estimable", are blank too.
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    level: Floats | float = 0.95
    logged: bool = False
    """Whether a ratio is printed as its logarithm after all."""


@dataclass(frozen=True)
class Gaps:
    """How far each printed row lies from the figures, in standard errors, beyond rounding.

    A gap is NaN where either side lacks what the comparison needs.
    """

    estimate: Floats
    limits: Floats

    @property
    def checked(self) -> Mask:
        """Mark the rows on which the estimate or the limits could be compared."""
        return ~np.isnan(np.fmax(self.estimate, self.limits))

    def beyond(self, tolerance: float = SAME_ARITHMETIC) -> Mask:
        """Mark the rows whose estimate or limits disagree by more than `tolerance` SEs."""
        return np.fmax(self.estimate, self.limits) > tolerance


@dataclass(frozen=True)
class Reading:
    """One way in which printed effects can have come from the arms' figures."""

    measure: str
    arms_swapped: bool = False
    events_swapped: bool = False
    """The effect is that on the people without the event."""


@dataclass(frozen=True)
class _Wald:
    """An estimate on the model scale, whose interval is normal, or t if it has `freedom`."""

    estimate: Floats
    se: Floats
    freedom: Floats | None = None

    def with_limits(self, level: Floats | float) -> Floats:
        """Return the estimates, lower limits and upper limits as three rows."""
        tail = (1 + level) / 2
        if self.freedom is None:
            reach = self.se * scipy.special.ndtri(tail)
        else:
            reach = self.se * scipy.special.stdtrit(self.freedom, tail)
        return np.array([self.estimate, self.estimate - reach, self.estimate + reach])


def _decimals(values: Floats) -> Floats:
    texts = (np.format_float_positional(value, 10, fractional=False) for value in values)
    decimals = np.array([len(text.partition(".")[2].rstrip("0")) for text in texts], dtype=float)
    return np.where(np.isnan(values), np.nan, decimals)


def rounding_of(values: Floats, least_decimals: Floats | float = 0) -> Floats:
    """Return how far each value can lie from the number that was rounded to it."""
    return HALF_DIGIT * 10.0 ** -np.fmax(_decimals(values), least_decimals)


def _tables(a: Floats, n1: Floats, c: Floats, n0: Floats) -> Iterator[tuple[Floats, ...]]:
    """Yield the four cells as they stand, and under each usual correction for a zero cell."""
    cells = a, n1 - a, c, n0 - c
    has_zero = np.min(cells, axis=0) == 0
    share = n1 / (n1 + n0)
    for treated, control in ((0, 0), (0.5, 0.5), (share, 1 - share)):
        additions = treated, treated, control, control
        yield tuple(cell + has_zero * added for cell, added in zip(cells, additions, strict=True))


def _from_counts(measure: str, a: Floats, n1: Floats, c: Floats, n0: Floats) -> Iterator[_Wald]:
    """Yield the effect by each usual formula, for a events of n1 treated and c of n0 controls."""
    for hit1, miss1, hit0, miss0 in _tables(a, n1, c, n0):
        size1, size0 = hit1 + miss1, hit0 + miss0
        if measure == "odds_ratio":
            variance = 1 / hit1 + 1 / miss1 + 1 / hit0 + 1 / miss0
            yield _Wald(np.log(hit1 * miss0 / (miss1 * hit0)), np.sqrt(variance))
        elif measure == "risk_ratio":
            variance = 1 / hit1 - 1 / size1 + 1 / hit0 - 1 / size0
            yield _Wald(np.log(hit1 * size0 / (size1 * hit0)), np.sqrt(variance))
        else:
            se = np.sqrt(hit1 * miss1 / size1**3 + hit0 * miss0 / size0**3)
            yield _Wald(a / n1 - c / n0, se)
            yield _Wald(hit1 / size1 - hit0 / size0, se)
    if measure == "odds_ratio":  # Peto's
        n, events = n1 + n0, a + c
        information = n1 * n0 * events * (n - events) / (n**2 * (n - 1))
        yield _Wald((a - n1 * events / n) / information, information**-0.5)


def _from_rates(a: Floats, time1: Floats, c: Floats, time0: Floats) -> Iterator[_Wald]:
    added = 0.5 * (a * c == 0)
    a, c = a + added, c + added
    yield _Wald(np.log(a * time0 / (c * time1)), np.sqrt(1 / a + 1 / c))


def _from_means(
    measure: str, difference: Floats, sd1: Floats, n1: Floats, sd0: Floats, n0: Floats
) -> Iterator[_Wald]:
    """Yield the mean difference, or its standardised form, by each usual formula."""
    n, scale = n1 + n0, 1 / n1 + 1 / n0
    pooled = np.sqrt(((n1 - 1) * sd1**2 + (n0 - 1) * sd0**2) / (n - 2))
    if measure == "mean_difference":
        v1, v0 = sd1**2 / n1, sd0**2 / n0
        welch = (v1 + v0) ** 2 / (v1**2 / (n1 - 1) + v0**2 / (n0 - 1))
        for se, freedom in ((np.sqrt(v1 + v0), welch), (pooled * np.sqrt(scale), n - 2)):
            yield _Wald(difference, se)
            yield _Wald(difference, se, freedom)
        return
    cohen, shrinkage = difference / pooled, 1 - 3 / (4 * n - 9)
    hedges, cohen_se = shrinkage * cohen, np.sqrt(scale + cohen**2 / (2 * n))
    yield _Wald(cohen, cohen_se)
    yield _Wald(hedges, shrinkage * cohen_se)
    yield _Wald(hedges, np.sqrt(scale + hedges**2 / (2 * n)))
    yield _Wald(hedges, np.sqrt(scale + hedges**2 / (2 * (n - 3.94))))  # RevMan's


def _formulas(measure: str, treated: ArmFigures, control: ArmFigures) -> list[list[_Wald]]:
    """Return each usual formula's results, at the extremes that the figures' rounding allows."""
    a, c = treated.events, control.events
    if measure in ("odds_ratio", "risk_ratio", "risk_difference"):
        if a is None or c is None:
            return []
        return [[wald] for wald in _from_counts(measure, a, treated.n, c, control.n)]
    if measure == "rate_ratio":
        if a is None or c is None or treated.exposure is None or control.exposure is None:
            return []
        time1, time0 = treated.exposure, control.exposure
        slack1, slack0 = rounding_of(time1), rounding_of(time0)
        extremes = [_from_rates(a, time1 + s * slack1, c, time0 - s * slack0) for s in (-1, 1)]
    elif measure in ("mean_difference", "standardised_mean_difference"):
        mean1, mean0, sd1, sd0 = treated.mean, control.mean, treated.sd, control.sd
        if mean1 is None or mean0 is None or sd1 is None or sd0 is None:
            return []
        # The two arms are printed to the same decimals, though a spreadsheet keeps 5.0 as 5.
        slack = 2 * rounding_of(mean1, _decimals(mean0))
        sd_slack = rounding_of(sd1, _decimals(sd0))
        spreads = [np.maximum([sd1 + s * sd_slack, sd0 + s * sd_slack], 1e-12) for s in (-1, 1)]
        extremes = [
            _from_means(measure, mean1 - mean0 + s * slack, sds[0], treated.n, sds[1], control.n)
            for s, sds in product((-1, 1), spreads)
        ]
    else:
        return []
    return [list(results) for results in zip(*extremes, strict=True)]


def _printed_bounds(printed: PrintedEffects, *, ratio: bool) -> tuple[Floats, Floats]:
    """Return lower and upper bounds on the printed estimate and limits before rounding.

    Each has three rows, and is on the log scale if `ratio`.
    """
    values = np.array([printed.estimate, printed.lower, printed.upper], dtype=float)
    values[:, (np.nan_to_num(values) == 0).all(axis=0) & (values[1] == 0)] = np.nan
    decimals = [_decimals(row) for row in values]
    # A value has lost its final zeros if both of the others have more decimals.
    least = [np.minimum(decimals[i - 1], decimals[i - 2]) for i in range(3)]
    least = [np.fmax(fewest, ratio & (row < 10)) for fewest, row in zip(least, values, strict=True)]
    slack = np.array([rounding_of(*pair) for pair in zip(values, least, strict=True)])
    if not ratio:
        return values - slack, values + slack
    return np.log(np.maximum(values - slack, 0)), np.log(np.maximum(values + slack, 0))


def _gaps(formulas: list[list[_Wald]], printed: PrintedEffects, *, ratio: bool) -> Gaps:
    """Return each row's gap from the formula that comes nearest to it."""
    least, most = _printed_bounds(printed, ratio=ratio and not printed.logged)
    estimate = limits = np.full(len(printed.estimate), np.nan)
    for extremes in formulas:
        computed = np.array([wald.with_limits(printed.level) for wald in extremes])
        se = np.mean([wald.se for wald in extremes], axis=0)
        apart = np.maximum(least - computed.max(axis=0), computed.min(axis=0) - most)
        usable = np.isfinite(computed).all(axis=(0, 1)) & (se > 0)
        gaps = np.where(usable, np.maximum(apart, 0) / se, np.nan)
        estimate, limits = np.fmin(estimate, gaps[0]), np.fmin(limits, np.fmax(gaps[1], gaps[2]))
    return Gaps(estimate, limits)


def gaps_from_arms(
    treated: ArmFigures, control: ArmFigures, printed: PrintedEffects, reading: Reading
) -> Gaps:
    """Return how far the printed effects lie from those that the arms give under `reading`.

    Rounding is allowed for, and so are corrections for a zero cell, Peto's odds ratio, pooled or
    separate variances, normal or t intervals, and Cohen's or Hedges's standardised difference.
    """
    if reading.events_swapped:
        treated, control = (
            arm if arm.events is None else replace(arm, events=arm.n - arm.events)
            for arm in (treated, control)
        )
    if reading.arms_swapped:
        treated, control = control, treated
    with np.errstate(all="ignore"):
        formulas = _formulas(reading.measure, treated, control)
        return _gaps(formulas, printed, ratio=reading.measure in RATIOS)


def gaps_from_estimates(
    estimate: Floats, se: Floats, printed: PrintedEffects, *, ratio: bool
) -> Gaps:
    """Return how far the printed effects lie from those that `estimate` and `se` give.

    Both are on the log scale if `ratio`. For O-E and V, pass (O-E) / V and the root of 1 / V.
    """
    with np.errstate(all="ignore"):
        slack, se_slack = rounding_of(estimate, 2), rounding_of(se, 2)
        extremes = [
            _Wald(estimate + shift * slack, se + widening * se_slack)
            for shift, widening in product((-1, 1), repeat=2)
        ]
        return _gaps([extremes], printed, ratio=ratio)


def _possible_readings(arm: ArmFigures) -> Iterator[Reading]:
    measures = [] if arm.mean is None else ["mean_difference", "standardised_mean_difference"]
    if arm.events is not None and arm.exposure is not None:
        measures.append("rate_ratio")
    binary = [] if arm.events is None else ["odds_ratio", "risk_ratio", "risk_difference"]
    yield from (Reading(measure) for measure in (*binary, *measures))
    yield from (Reading(measure, events_swapped=True) for measure in binary)
    yield from (Reading(measure, arms_swapped=True) for measure in (*binary, *measures))
    if binary:  # swapping both leaves an odds ratio or a risk difference as it was
        yield Reading("risk_ratio", arms_swapped=True, events_swapped=True)


def agreeing_readings(
    treated: ArmFigures,
    control: ArmFigures,
    printed: PrintedEffects,
    *,
    tolerance: float = SAME_ARITHMETIC,
    share: float = 1.0,
) -> list[Reading]:
    """Return the measures and swaps that reproduce at least `share` of the comparable rows.

    The closest comes first, and among equals one without a swap. For an odds ratio or a risk
    difference, swapped events and swapped arms give the same numbers, so both are returned.
    """
    distances: dict[Reading, tuple[int, float]] = {}
    for reading in _possible_readings(treated):
        gaps = gaps_from_arms(treated, control, printed, reading)
        agree = gaps.checked & ~gaps.beyond(tolerance)
        if agree.any() and agree.sum() >= share * gaps.checked.sum():
            total = np.fmax(gaps.estimate, gaps.limits)[agree].sum()
            distances[reading] = -int(agree.sum()), round(float(total), 2)
    return sorted(distances, key=distances.__getitem__)

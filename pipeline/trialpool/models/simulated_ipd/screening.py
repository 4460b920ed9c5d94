"""Look for signs that the arms' SDs reflect something other than the modifier's slopes."""

from collections.abc import Sequence

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Mask
from trialpool.models.simulated_ipd.sd_ratio_likelihood import log_sd_ratios
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics
from trialpool.outcomes.data import Rows

_SD_FACTOR = 4
"""An SD is implausible if it is this many times smaller or larger than the usual one."""
_CHANCE = 1e-3
_ENOUGH_ROWS = 20
_PILED_SHARE, _PILED_PEOPLE = 0.05, 5


def residual_kurtosis(studies: Sequence[Rows]) -> float:
    """Return the kurtosis of the residuals about each arm's own line, but at least 3."""
    fourth, count = 0.0, 0
    for rows in studies:
        for arm in (0, 1):
            y, z = rows.outcome[rows.arm == arm], rows.values[rows.arm == arm, 0]
            y, z = y - y.mean(), (z - z.mean()) * (np.ptp(z) > 0)
            squares = (y - z * (z @ y) / (z @ z or 1)) ** 2
            if len(y) > 4 and squares.sum() > 1e-20 * (y @ y):
                fourth += len(y) * (squares**2).mean() / squares.mean() ** 2
                count += len(y)
    return max(fourth / max(count, 1), 3)


def floor_or_ceiling(studies: Sequence[Rows]) -> tuple[str, float] | None:
    """Return "floor" or "ceiling" and the share of people at it, if the outcome has either.

    Such an end holds a fair share of the people, and is at least as common as the next value.
    """
    if not studies:
        return None
    counts = np.unique(np.concatenate([rows.outcome for rows in studies]), return_counts=True)[1]
    ends = [("floor", counts[:2]), ("ceiling", counts[::-1][:2])]
    least = max(_PILED_SHARE * counts.sum(), _PILED_PEOPLE)
    piled = [(end, float(n[0] / counts.sum())) for end, n in ends if n[0] >= max(least, n[-1])]
    return max(piled, key=lambda pair: pair[1], default=None)


def _far_from_usual(trials: TrialStatistics, squares: Floats) -> tuple[Mask, Mask]:
    """Mark the trials with an SD far below, and those with one far above, the usual SD.

    The usual SD is the larger of the median of all arms and the median in the IPD. The IPD count
    separately, since one mistake can run through a whole column of aggregate data.
    """
    df, rows = np.maximum(trials.n - 1, 1), trials.has_rows
    usual = [np.median(squares / df)]
    if trials.n[rows].sum() >= _ENOUGH_ROWS and squares[rows].any():
        usual.append(np.median(squares[rows].sum(axis=1) / df[rows].sum(axis=1)))
    if not max(usual):
        return np.zeros_like(rows), np.zeros_like(rows)
    low = squares / df < max(usual) / _SD_FACTOR**2
    low &= scipy.special.chdtr(df, squares / max(usual)) < _CHANCE  # allow for chance
    high = squares / df > max(usual) * _SD_FACTOR**2
    return np.asarray(low.any(axis=1)), np.asarray(high.any(axis=1))


def _outlying_sd_ratio(trials: TrialStatistics, kurtosis: float) -> Mask:
    """Mark trials whose SD ratio differs from the others' beyond chance and usual variation."""
    ratios, variances = log_sd_ratios(trials.y_squares, trials.n - 1, kurtosis)
    if len(ratios) < 4:
        return np.zeros(len(ratios), dtype=bool)
    gaps = np.abs(ratios - np.median(ratios))
    scatter = max(1.48 * float(np.median(gaps)), 0.1)
    return gaps > 4 * np.sqrt(variances.sum(axis=1) + scatter**2)


def implausible_sds(
    trials: TrialStatistics, kurtosis: float, modifier: str | None
) -> dict[str, str]:
    """Return the summarised trials that have an implausible SD, each with the reason.

    `modifier` is None for a binary modifier, which has no SD to check.
    """
    checks = {
        "its arms' SDs are in a ratio far from the others'": _outlying_sd_ratio(trials, kurtosis)
    }
    if modifier:  # A small SD is let through: it may be by design, and says little of the slopes.
        wide = _far_from_usual(trials, trials.z_squares)[1]
        checks[f"an SD of {modifier} is over {_SD_FACTOR} times the usual one"] = wide
    low, high = _far_from_usual(trials, trials.y_squares)
    checks[f"an SD of the outcome is under 1/{_SD_FACTOR} of the usual one"] = low
    checks[f"an SD of the outcome is over {_SD_FACTOR} times the usual one"] = high
    return {
        trials.names[i]: reason
        for reason, failed in checks.items()
        for i in np.flatnonzero(failed & ~trials.has_rows)
    }

"""Draw an arm's correlation of outcome and modifier, given the means and SDs of both.

The centred outcomes are von Mises-Fisher about the centred modifier, so the correlation r has a
density proportional to (1 - r^2)^((n - 4) / 2) exp(kappa r).
"""

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics


def draw_correlation(n: Floats, kappa: Floats, generator: np.random.Generator) -> Floats:
    """Draw a correlation for each arm, by the rejection method of Wood (1994)."""
    df, size = np.broadcast_to(n - 2, kappa.shape).ravel(), np.abs(kappa).ravel()
    tilt = df / (2 * size + np.hypot(2 * size, df))
    peak = (1 - tilt) / (1 + tilt)
    correlations, pending = np.empty(len(size)), np.arange(len(size))
    while len(pending):
        t, x, d = tilt[pending], peak[pending], df[pending]
        beta = generator.beta(d / 2, d / 2)
        correlations[pending] = r = (1 - (1 + t) * beta) / (1 - (1 - t) * beta)
        logs = size[pending] * (r - x) + d * np.log((1 - x * r) / (1 - x * x))
        pending = pending[logs < -generator.exponential(size=len(pending))]
    return np.where(kappa < 0, -1, 1) * correlations.reshape(kappa.shape)


def draw_cross_products(
    trials: TrialStatistics, slopes: Floats, residual: Floats, generator: np.random.Generator
) -> Floats:
    """Draw cross products for each set of slopes and residual variances; IPD keep their own."""
    largest = np.sqrt(trials.y_squares * trials.z_squares)
    kappa = np.clip(slopes[..., None, :] * largest / residual[..., None], -1e12, 1e12)
    drawn = largest * draw_correlation(np.maximum(trials.n, 3), kappa, generator)
    return np.where(trials.has_rows[:, None], trials.cross, drawn)


def log_mean_tilt(n: Floats, kappa: Floats) -> Floats:
    """Return the log mean of exp(kappa r) when there is no slope, up to a constant for each n.

    It is a Bessel function, taken by Debye's expansion where the order would overflow it.
    """
    order = np.broadcast_to((n - 3) / 2, kappa.shape)
    large = np.maximum(order, 5)
    radius = np.hypot(large, kappa)
    t = large / radius
    series = t * (3 - 5 * t**2) / (24 * large) + t**2 * (81 - 462 * t**2 + 385 * t**4) / (
        1152 * large**2
    )
    log_means = radius - large * np.log(large + radius) - np.log(radius) / 2 + np.log1p(series)
    if (small := order < 5).any():
        size, low = np.clip(np.abs(kappa[small]), 1e-8, None), np.maximum(order[small], 0)
        log_means[small] = (
            np.log(scipy.special.ive(low, np.minimum(size, 1e8))) + size - low * np.log(size)
        )
    return log_means

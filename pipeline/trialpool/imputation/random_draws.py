"""Draws from the distributions that the samplers need, for many people at once."""

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Integers, Mask


def choose(log_weights: Floats, generator: np.random.Generator) -> Integers:
    """Draw one row index for each column, with probability proportional to `exp(log_weights)`."""
    # These are cumulative sums. Down a few long rows, a product is three times as fast as `cumsum`.
    sums = np.tri(len(log_weights)) @ np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray((sums < generator.random(sums.shape[1]) * sums[-1]).sum(axis=0))


def truncated_normal(low: Floats, high: Floats, generator: np.random.Generator) -> Floats:
    """Draw standard normals between bounds, working in the lower tail where the CDF is exact."""
    sign = 1 - 2.0 * (low > -high)
    start, end = scipy.special.ndtr(sign * low), scipy.special.ndtr(sign * high)
    levels = np.clip(start + generator.random(len(low)) * (end - start), 1e-300, 1 - 1e-16)
    return np.clip(sign * scipy.special.ndtri(levels), low, high)


def signed_normal(means: Floats, positive: Mask, generator: np.random.Generator) -> Floats:
    """Draw normals with an SD of 1, given their signs. It is faster than `truncated_normal`."""
    sign = 2.0 * positive - 1
    levels = np.abs(generator.random(len(means)) - positive) * scipy.special.ndtr(sign * means)
    drawn = sign * means - scipy.special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))
    return sign * np.maximum(drawn, 0)

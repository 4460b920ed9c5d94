"""The group permutation test of Follmann and Proschan (1999)."""

import numpy as np

from trialpool.arrays import Floats

_MOST_EXACT = 12
_DRAWS = 4000


def permutation_p(
    estimates: Floats, variances: Floats, random: bool, generator: np.random.Generator
) -> float:
    """Swap the arms of whole studies, and find DerSimonian and Laird's weights anew each time."""
    order, count = np.lexsort([np.abs(estimates), variances]), len(estimates)
    if count <= _MOST_EXACT:
        swaps = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        swaps = (
            generator.integers(2, size=(_DRAWS, count), dtype=np.int8)
            * (np.arange(_DRAWS) > 0)[:, None]
        )
    swapped, fixed = estimates[order] * (1 - 2 * swaps), 1 / variances[order]
    tau2 = np.zeros((len(swaps), 1))
    if random and count > 1:
        q = (swapped - (swapped @ fixed / fixed.sum())[:, None]) ** 2 @ fixed
        tau2[:, 0] = np.maximum(q - count + 1, 0) / (fixed.sum() - fixed @ fixed / fixed.sum())
    sizes = np.abs(np.average(swapped, axis=1, weights=1 / (variances[order] + tau2)))
    return float(np.mean(sizes >= sizes[0] * (1 - 1e-9)))

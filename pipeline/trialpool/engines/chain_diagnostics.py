"""Convergence diagnostics for Markov chains (Gelman et al. 2013). Draws are (chains, steps)."""

import numpy as np

from trialpool.core.arrays import Floats


def _split_chains(draws: Floats) -> tuple[Floats, float, float]:
    """Return the chains cut in half, the variance within them, and the total variance."""
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    within = float(split.var(axis=1, ddof=1).mean())
    return split, within, within * (half - 1) / half + float(split.mean(axis=1).var(ddof=1))


def split_rhat(draws: Floats) -> float:
    """Return the potential scale reduction factor (R-hat) of the split chains."""
    _, within, total = _split_chains(draws)
    return float(np.sqrt(total / within)) if within > 0 else 1.0


def effective_size(draws: Floats) -> float:
    """Return the effective sample size of the draws, which allows for their autocorrelation."""
    split, within, total = _split_chains(draws)
    if within == 0:
        return float(split.size)
    steps = split.shape[1]
    spectrum = np.abs(np.fft.rfft(split - split.mean(axis=1, keepdims=True), 2 * steps)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[:steps] / steps
    correlations = 1 - (within - covariances) / total
    pairs = correlations[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs)
    return float(split.size / max(2 * pairs[pairs > 0].sum() - 1, 1))

"""Draw the simulated sets by each procedure."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.convergence import effective_size, split_rhat
from trialpool.progress import counting
from trialpool.simulated_ipd.correlation import draw_cross
from trialpool.simulated_ipd.marginal import Marginal
from trialpool.simulated_ipd.trials import Trials

CHAINS = 10
_WARM_UP, _FEWEST_KEPT = 15, 30
HIGHEST_RHAT, FEWEST_EFFECTIVE = 1.05, 100


@dataclass
class Simulated:
    """The simulated sets, and what was learnt in drawing them."""

    fields: dict[str, Any]
    """The statistics of `Trials` that were drawn, each with a leading axis of sets."""
    diagnostics: dict[str, float] = field(default_factory=dict)
    sign_in_doubt: bool = False
    peak: float = math.nan
    """The interaction at the maximum of the marginal likelihood."""
    peak_se: float | None = None
    """Its standard error, for the procedures whose own is too small."""
    interaction_sds: list[float] = field(default_factory=lambda: [0.0])
    """Between trials: one for each set, or one for all."""

    def sets(self, trials: Trials) -> Trials:
        drawn: dict[str, Any] = {name: np.array(values) for name, values in self.fields.items()}
        return replace(trials, **drawn)


def from_chains(run: Callable[[int], Iterator[tuple[Floats, Floats]]], sets: int) -> Simulated:
    """`run` takes the steps between two sets; they are raised if the chains mix badly."""
    kept = max(math.ceil(sets / CHAINS), _FEWEST_KEPT)
    for thin in (2, 10, 40):
        chains = itertools.islice(run(thin), _WARM_UP, None)
        draws = [next(chains) for _ in counting(kept, "Simulated sets of each chain")]
        slopes, cross = (np.array(part) for part in zip(*draws, strict=True))
        watched = [*slopes.T, (slopes[..., 1] - slopes[..., 0]).T]
        rhat, effective = max(map(split_rhat, watched)), min(map(effective_size, watched))
        if rhat < HIGHEST_RHAT and effective > max(FEWEST_EFFECTIVE, sets / 4):
            break
    chosen = cross.reshape(-1, *cross.shape[2:])[-sets:]
    return Simulated({"cross": chosen}, {"rhat": rhat, "effective_size": effective})


def at_maximum(marginal: Marginal, sets: int, generator: np.random.Generator) -> Simulated:
    """Given the summaries, at the likeliest parameters."""
    point = marginal.modes[0][1]
    slopes = np.tile(point[2:], (sets, 1))
    return Simulated(
        {"cross": draw_cross(marginal.trials, slopes, marginal.residual(point), generator)}
    )


def bootstrap(
    marginal: Marginal, tau2: float, sets: int, generator: np.random.Generator
) -> Simulated:
    """New trials from the likeliest bivariate normal model, whatever the summaries were."""
    t, point = marginal.trials, marginal.modes[0][1]
    shape, slopes, residual = (sets, *t.n.shape), point[2:], marginal.residual(point)[:, None]
    z_variance, df = t.z_squares / t.n, np.maximum(t.n - 1, 2)
    z_mean = generator.normal(t.z_mean, np.sqrt(z_variance / t.n), shape)
    z_squares = z_variance * generator.chisquare(df, shape)
    along = generator.normal(slopes * np.sqrt(z_squares), np.sqrt(residual))
    misfit = t.difference - marginal.columns @ point
    y_mean = generator.normal(t.y_mean + slopes * (z_mean - t.z_mean), np.sqrt(residual / t.n))
    y_mean[..., 1] += generator.normal(-misfit, math.sqrt(tau2), shape[:2])
    drawn = {
        "z_mean": z_mean,
        "z_squares": z_squares,
        "y_mean": y_mean,
        "y_squares": along**2 + residual * generator.chisquare(df - 1, shape),
        "cross": along * np.sqrt(z_squares),
    }
    return Simulated({k: np.where(t.has_rows[:, None], getattr(t, k), v) for k, v in drawn.items()})

"""Draw simulated data sets: by MCMC, at the likelihood's maximum, or by parametric bootstrap."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.progress import range_with_progress
from trialpool.engines.chain_diagnostics import effective_size, split_rhat
from trialpool.models.simulated_ipd.correlation import draw_cross_products
from trialpool.models.simulated_ipd.marginal import MarginalLikelihood
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

CHAINS = 10
_WARM_UP, _FEWEST_KEPT = 15, 30
HIGHEST_RHAT, FEWEST_EFFECTIVE = 1.05, 100


@dataclass
class SimulatedSets:
    """The simulated data sets, with diagnostics and other by-products of drawing them."""

    fields: dict[str, Any]
    """The statistics of `TrialStatistics` that were drawn, each with a leading axis of sets."""
    diagnostics: dict[str, float] = field(default_factory=dict)
    sign_in_doubt: bool = False
    peak: float = math.nan
    """The interaction at the maximum of the marginal likelihood."""
    peak_se: float | None = None
    """The standard error of `peak`, for procedures that understate the interaction's."""
    interaction_sds: list[float] = field(default_factory=lambda: [0.0])
    """The interaction's between-trial SD: one for each set, or one for all."""

    def sets(self, trials: TrialStatistics) -> TrialStatistics:
        """Return the trials' sufficient statistics in every simulated data set.

        The statistics that were drawn replace those of `trials`, and have a leading axis of sets.
        """
        drawn: dict[str, Any] = {name: np.array(values) for name, values in self.fields.items()}
        return replace(trials, **drawn)


def from_chains(run: Callable[[int], Iterator[tuple[Floats, Floats]]], sets: int) -> SimulatedSets:
    """Draw the sets from MCMC chains, and thin more if the chains mix badly.

    `run` takes the number of steps between two sets, and yields slopes and cross products.
    """
    kept = max(math.ceil(sets / CHAINS), _FEWEST_KEPT)
    for thin in (2, 10, 40):
        chains = itertools.islice(run(thin), _WARM_UP, None)
        draws = [next(chains) for _ in range_with_progress(kept, "Simulated sets of each chain")]
        slopes, cross = (np.array(part) for part in zip(*draws, strict=True))
        monitored = [*slopes.T, (slopes[..., 1] - slopes[..., 0]).T]
        rhat, effective = max(map(split_rhat, monitored)), min(map(effective_size, monitored))
        if rhat < HIGHEST_RHAT and effective > max(FEWEST_EFFECTIVE, sets / 4):
            break
    chosen = cross.reshape(-1, *cross.shape[2:])[-sets:]
    return SimulatedSets({"cross": chosen}, {"rhat": rhat, "effective_size": effective})


def at_maximum(
    marginal: MarginalLikelihood, sets: int, generator: np.random.Generator
) -> SimulatedSets:
    """Draw the sets given the aggregate data, at the maximum likelihood estimates."""
    point = marginal.modes[0][1]
    slopes = np.tile(point[2:], (sets, 1))
    return SimulatedSets(
        {"cross": draw_cross_products(marginal.trials, slopes, marginal.residual(point), generator)}
    )


def bootstrap(
    marginal: MarginalLikelihood, tau2: float, sets: int, generator: np.random.Generator
) -> SimulatedSets:
    """Draw new trials from the fitted bivariate normal model, not conditional on the summaries."""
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
    return SimulatedSets(
        {k: np.where(t.has_rows[:, None], getattr(t, k), v) for k, v in drawn.items()}
    )

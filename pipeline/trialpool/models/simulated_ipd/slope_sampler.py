"""Sample the posterior of the slopes and residual variances, given IPD and aggregate data.

Priors are flat in the coefficients and in each variance: with any other prior, every summarised
trial would push the slopes a little, whatever its data. Chains run side by side along axis 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialpool.core.arrays import Floats, Mask
from trialpool.engines.algebra import inverse
from trialpool.engines.meta.blocks import Solution
from trialpool.models.simulated_ipd.correlation import draw_cross_products, log_mean_tilt
from trialpool.models.simulated_ipd.linear import blocks_of
from trialpool.models.simulated_ipd.slope_grid import GridProposal, patch_of, quadrants
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics


class SlopePosterior:
    """The log posterior density of the two arms' slopes and the log residual variances."""

    def __init__(
        self, trials: TrialStatistics, members: Floats, model: Floats, tau2: float
    ) -> None:
        self.trials, self.members, self.model, self.tau2 = trials, members, model, tau2
        self.rows, self.reach = (
            trials.has_rows[:, None],
            np.sqrt(trials.y_squares * trials.z_squares),
        )
        self.df = (trials.n - 1).sum(axis=1) @ members
        columns = trials.difference_columns @ model
        self.between, self.imbalance = columns[:, :-2], columns[:, -2:]
        self.sampling = (1 / trials.n).sum(axis=1)

    def squares(self, slopes: Floats, cross: Floats) -> Floats:
        """Return each arm's residual sum of squares at these slopes and cross products."""
        slopes = slopes[:, None]
        return self.trials.y_squares + slopes * (slopes * self.trials.z_squares - 2 * cross)

    def scale(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the approximate mode and SD of each log variance, given the slopes."""
        t, members, df = self.trials, self.members, self.trials.n - 1
        explained = ~self.rows * slopes[:, None] ** 2 * t.z_squares
        known = self.squares(slopes, t.cross)
        rough = np.where(self.rows, known, np.abs(t.y_squares - explained) + 0.01 * t.y_squares)
        centre = np.log(rough.sum(axis=-1) @ members / self.df)
        for _ in range(3):
            variances = np.exp(centre @ members.T)[..., None]
            kappa = ~self.rows * slopes[:, None] * self.reach / variances
            tilt = 2 * kappa**2 / np.maximum(df + np.hypot(df, 2 * kappa), 1)
            score = ((known / variances - df) / 2 - tilt).sum(axis=-1) @ members + 1
            information = (df**2 / 2 / np.maximum(df + 2 * explained / variances, 1)).sum(
                axis=-1
            ) @ members + 1
            centre = centre + np.clip(score / information, -1, 1)
        return centre, information**-0.5

    def within_arms(self, slopes: Floats, log_variances: Floats) -> Floats:
        """Return, for each variance, the log density of its arms' SDs plus its log prior."""
        t, variances = self.trials, np.exp(log_variances @ self.members.T)[..., None]
        tilt = log_mean_tilt(t.n, ~self.rows * slopes[:, None] * self.reach / variances)
        terms = tilt - self.squares(slopes, t.cross) / variances / 2
        return terms.sum(axis=-1) @ self.members + log_variances * (1 - self.df / 2)

    def differences(self, slopes: Floats, log_variances: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit the mean differences; return their variances, residuals and the fit's covariance."""
        variances = np.exp(log_variances @ self.members.T) * self.sampling + self.tau2
        weighted = self.between.T / variances[:, None]
        covariance = inverse(weighted @ self.between)
        gaps = (self.trials.difference - slopes @ self.imbalance.T)[..., None]
        return (
            variances,
            (gaps - self.between @ (covariance @ (weighted @ gaps)))[..., 0],
            covariance,
        )

    def __call__(self, slopes: Floats, log_variances: Floats) -> Floats:
        """Return the log density, with other coefficients and cross products integrated out."""
        variances, errors, covariance = self.differences(slopes, log_variances)
        between = np.linalg.slogdet(covariance)[1] - (
            errors**2 / variances + np.log(variances)
        ).sum(axis=1)
        return self.within_arms(slopes, log_variances).sum(axis=1) + between / 2

    def of_slopes(self, slopes: Floats) -> Floats:
        """Return Laplace's approximation to the slopes' log density, for proposals only."""
        centre, spread = self.scale(slopes)
        return self(slopes, centre) + np.log(spread).sum(axis=1)


class Chains:
    """MCMC chains that sample a `SlopePosterior` side by side."""

    def __init__(
        self, posterior: SlopePosterior, count: int, generator: np.random.Generator
    ) -> None:
        self.posterior, self.generator = posterior, generator
        density, size = posterior.of_slopes, len(posterior.trials.names)
        coarse = quadrants(density, posterior.trials)
        self.jumps = GridProposal(
            [patch_of(density, patch.low, patch.high, 32, size) for patch in coarse]
        )
        self.slopes = self.jumps.draw(count, generator)
        centre, spread = posterior.scale(self.slopes)
        self.log_variances = centre + 2 * spread * generator.normal(size=centre.shape)
        self._stride = np.max([patch.cell for patch in self.jumps.patches], axis=0)

    def _accepted(self, log_ratio: Floats) -> Mask:
        return log_ratio > -self.generator.exponential(size=log_ratio.shape)

    def _move(self, slopes: Floats, log_proposal_ratio: Floats | float) -> None:
        """Propose new slopes, each log variance keeping its standardised conditional value."""
        posterior = self.posterior
        (centre, spread), (new_centre, new_spread) = map(posterior.scale, (self.slopes, slopes))
        log_variances = new_centre + (self.log_variances - centre) * new_spread / spread
        ratio = posterior(slopes, log_variances) - posterior(self.slopes, self.log_variances)
        accepted = self._accepted(
            ratio + np.log(new_spread / spread).sum(axis=1) + log_proposal_ratio
        )[:, None]
        self.slopes, self.log_variances = (
            np.where(accepted, slopes, self.slopes),
            np.where(accepted, log_variances, self.log_variances),
        )

    def _leap(self) -> None:
        proposed = self.jumps.draw(len(self.slopes), self.generator)
        self._move(proposed, self.jumps.log_density(self.slopes) - self.jumps.log_density(proposed))

    def _difference_squares(self) -> Floats:
        """Draw the effects, and return what the differences in means add to the sums of squares."""
        posterior, normal = self.posterior, self.generator.normal
        variances, errors, covariance = posterior.differences(self.slopes, self.log_variances)
        noise = np.linalg.cholesky(covariance) @ normal(size=(*covariance.shape[:2], 1))
        errors, share = errors - (posterior.between @ noise)[..., 0], 1 - posterior.tau2 / variances
        errors = normal(errors * share, np.sqrt(posterior.tau2 * share))
        return errors**2 / posterior.sampling @ posterior.members

    def metropolis(self) -> None:
        """Take one Metropolis-Hastings step in the slopes, and then one in the variances."""
        posterior, normal = self.posterior, self.generator.normal
        self._leap()
        self._move(self.slopes + 2 * self._stride * normal(size=self.slopes.shape), 0.0)
        squares, trials = self._difference_squares(), posterior.members.sum(axis=0)

        def density(log_variances: Floats) -> Floats:
            return (
                posterior.within_arms(self.slopes, log_variances)
                - (squares * np.exp(-log_variances) + trials * log_variances) / 2
            )

        proposed = self.log_variances + 2.4 * posterior.scale(self.slopes)[1] * normal(
            size=self.log_variances.shape
        )
        self.log_variances = np.where(
            self._accepted(density(proposed) - density(self.log_variances)),
            proposed,
            self.log_variances,
        )

    def cross(self) -> Floats:
        """Draw the cross products, given each chain's present state."""
        residual = np.exp(self.log_variances @ self.posterior.members.T)
        return draw_cross_products(self.posterior.trials, self.slopes, residual, self.generator)

    def augmentation(self) -> None:
        """Take one step of data augmentation, after a leap that keeps the chains from sticking."""
        posterior, generator, members = self.posterior, self.generator, self.posterior.members
        self._leap()
        cross = self.cross()
        squares = (
            posterior.squares(self.slopes, cross).sum(axis=-1) @ members
            + self._difference_squares()
        )
        df = posterior.df + members.sum(axis=0) - 2
        self.log_variances = np.log(squares / generator.chisquare(df, squares.shape))
        blocks = blocks_of(replace(posterior.trials, cross=cross), posterior.model)
        fit = Solution(
            blocks, np.full((1, 1), posterior.tau2), np.exp(self.log_variances @ members.T)
        )
        noise = np.linalg.cholesky(fit.covariance) @ generator.normal(
            size=(*fit.coefficients.shape, 1)
        )
        self.slopes = (fit.coefficients + noise[..., 0])[:, -2:]

    def run(self, procedure: str, thin: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield the slopes and cross products of every chain, without end."""
        step = self.metropolis if procedure == "metropolis" else self.augmentation
        while True:
            for _ in range(thin):
                step()
            yield self.slopes, self.cross()

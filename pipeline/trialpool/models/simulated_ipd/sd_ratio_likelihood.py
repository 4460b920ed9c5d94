"""The likelihood of the interaction when the treatment may also scale the residual SD.

Each trial has its own slope, its own interaction and its own log ratio of residual SDs, treated
over control, all normal about their means. A summarised trial gives only the log ratio of its
arms' SDs, which is taken as normal and as linear in the trial's departures from those means.

A point is a mean slope and a mean interaction. The mean log ratio is integrated out exactly, and
the three SDs between trials over a few nodes.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.estimates.result import Z95
from trialpool.models.simulated_ipd.arm_slopes import ArmSlopes, half_t, slope_unit
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics

_SLOPE_SCALE = 0.15
"""The prior scale of the slope's between-trial SD, in outcome SDs per modifier SD."""
_OUTLIER_CHANCE = 0.02
"""The chance that a trial's slope has nothing to do with the others'."""
_SIGNS = np.array([-1.0, 1.0])


def log_sd_ratios(squares: Floats, df: Floats, kurtosis: float) -> tuple[Floats, Floats]:
    """Return each trial's log ratio of SDs, unbiased in small arms, and its variance by arm."""
    usable = ((squares > 0) & (df > 0)).all(axis=1, keepdims=True)
    half = np.where(usable, df / 2, 1)
    logs = (np.log(np.where(usable, squares, 1)) - scipy.special.digamma(half)) / 2
    variances = scipy.special.polygamma(1, half) * (kurtosis - 1) / 8
    return logs @ _SIGNS, np.where(usable, variances, 1e6)


@dataclass(frozen=True)
class _Expected:
    """What the model expects of the summarised trials. Axes are points, trials and then arms."""

    slopes: Floats
    gap: Floats
    """The published log ratio of SDs, less what the slopes explain."""
    carried: Floats
    """The share of a log ratio of residual SDs that shows in the published log ratio."""
    rise: Floats
    """The derivative of the published log ratio with respect to each arm's slope."""
    slope_noise: Floats
    """The sampling variance of each arm's slope."""
    noise: Floats
    """The sampling variance that the residuals give the published log ratio."""


class SdRatioLikelihood:
    """The likelihood of the slopes, given the IPD and each summarised trial's ratio of arm SDs.

    The mean ratio of residual SDs lies between 1 / `limit` and `limit` with 95% prior probability.
    """

    def __init__(
        self, trials: TrialStatistics, rows: ArmSlopes, limit: float, kurtosis: float
    ) -> None:
        self.trials, self.rows, self.prior_sd = trials, rows, math.log(limit) / Z95
        self.summarised = t = trials.take(~trials.has_rows)
        self.offsets = np.array([0, 1]) - t.n[:, 1:] / t.n.sum(axis=1, keepdims=True)
        """What the interaction adds to each arm's slope."""
        self.df = (t.n - 1).sum(axis=1)
        self.total, self.z_variance = t.y_squares.sum(axis=1) / self.df, t.z_squares / (t.n - 1)
        self.z_total = np.maximum(t.z_squares.sum(axis=1), 1e-12 * trials.z_squares.max()) / self.df
        self.published, self.noise = log_sd_ratios(t.y_squares, t.n - 1, kurtosis)
        self.ipd_log_ratios, noise = log_sd_ratios(rows.squares, rows.arm_df, kurtosis)
        self.ipd_noise = noise.sum(axis=1)
        # Where the mean slope would leave a trial far less residual variance than the rows have,
        # its own slope is flatter. Else that trial would seem to be the most informative of all.
        self.least_residual = 0.1 * self.total
        if trials.has_rows.any():
            alike = np.minimum(rows.residual.min(), self.total * (1 - max(rows.explained, 0)))
            self.least_residual = alike / 2
        self.slope_prior = half_t(_SLOPE_SCALE * slope_unit(trials), np.array([0.25, 0.9, 2.5]))
        priors = self.slope_prior, rows.between, half_t(self.prior_sd / 2, np.array([0.3, 1, 2, 5]))
        self._at = np.indices([len(prior.values) for prior in priors]).reshape(3, -1)
        self.sds = np.array([p.values[at] for p, at in zip(priors, self._at, strict=True)]).T
        """The between-trial SDs of slope, interaction and log ratio, with a row for each node."""
        self._log_prior = sum(np.log(p.weights[at]) for p, at in zip(priors, self._at, strict=True))

    def _residual(self, slopes: Floats) -> Floats:
        return self.total - (slopes**2 * self.summarised.z_squares).sum(axis=-1) / self.df

    def _feasible_slopes(self, slopes: Floats) -> Floats:
        """Shift both arms' slopes together, if need be, to leave the minimum residual variance."""
        interaction = slopes[..., 1:] - slopes[..., :1]
        apart = interaction * self.offsets
        reach = np.sqrt(np.maximum(self._residual(apart) - self.least_residual, 0) / self.z_total)[
            ..., None
        ]
        return np.clip(slopes - apart, -reach, reach) + apart

    def _mean_slopes(self, points: Floats) -> Floats:
        return points[:, :1, None] + points[:, 1:, None] * self.offsets

    def residual(self, points: Floats) -> Floats:
        """Return the summarised trials' residual variances at each point."""
        return np.maximum(self._residual(self._mean_slopes(points)), self.least_residual)

    def _expected(self, points: Floats) -> _Expected:
        slopes, residual = (
            self._feasible_slopes(self._mean_slopes(points)),
            self.residual(points)[..., None],
        )
        variances, spread = slopes**2 * self.z_variance + residual, self.summarised.z_squares
        return _Expected(
            slopes=slopes,
            gap=self.published - np.log(variances) @ _SIGNS / 2,
            carried=(residual / variances).mean(axis=-1),
            rise=_SIGNS * slopes * self.z_variance / variances,
            slope_noise=residual / np.where(spread > 0, spread, np.inf),
            noise=(self.noise * (residual / variances) ** 2).sum(axis=-1),
        )

    def _variances(self, expected: _Expected, sds: Floats) -> Floats:
        """Return the variances of the published log ratios, as points by nodes by trials."""
        slope, interaction, ratio = np.moveaxis(sds**2, -1, 0)
        parts = [
            expected.noise + (expected.rise**2 * expected.slope_noise).sum(axis=-1),
            expected.rise.sum(axis=-1) ** 2,
            (expected.rise * self.offsets).sum(axis=-1) ** 2,
            expected.carried**2,
            np.broadcast_to((self.z_total / self.total) ** 2, expected.gap.shape),
        ]
        factors = [np.ones_like(slope), slope, interaction, ratio, slope * interaction]
        return np.stack(factors, axis=-1) @ np.stack(parts, axis=1)

    def _slopes_log_density(self, points: Floats) -> Floats:
        """Return the log density of the IPD's slopes, and of the summarised SDs allowing them."""
        rows, slope_variance = self.rows, self.slope_prior.values[:, None] ** 2
        precisions = rows.precisions.sum(axis=1)
        inflation = 1 + slope_variance * precisions
        errors = (rows.mean_slopes - points[:, :1]) ** 2
        of_slope = -(errors @ (precisions / inflation).T + np.log(inflation).sum(axis=1)) / 2
        steepest = np.sqrt(self.total / self.z_total)
        needed = np.sqrt((self.total - self._residual(self._mean_slopes(points))) / self.z_total)
        room = (steepest - needed)[:, None] / np.sqrt(slope_variance + steepest**2 / self.df)
        of_slope += np.log(_OUTLIER_CHANCE + scipy.special.ndtr(room)).sum(axis=-1)
        # Widened to the variance of a t distribution, as the residual variance is estimated.
        widened = rows.variances * (rows.df / np.maximum(rows.df - 2, 1))[rows.compared]
        variances = widened + rows.between.values[:, None] ** 2
        errors = (rows.interactions - points[:, 1:]) ** 2
        of_interaction = -(errors @ (1 / variances).T + np.log(variances).sum(axis=1)) / 2
        return of_slope[:, self._at[0]] + of_interaction[:, self._at[1]]

    def quadratic(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a, b and c of the log density a + b r - c r^2 / 2 at a mean log ratio r.

        Each is an array of points by nodes.
        """
        expected = self._expected(points)
        precisions = 1 / self._variances(expected, self.sds)
        gap, carried = expected.gap, expected.carried
        sums = precisions @ np.stack([gap**2, gap * carried, carried**2], axis=-1)
        ipd_precisions = 1 / (self.ipd_noise + self.sds[:, 2:] ** 2)
        misfit = sums[..., 0] - np.log(precisions).sum(axis=-1)
        misfit += ipd_precisions @ self.ipd_log_ratios**2 - np.log(ipd_precisions).sum(axis=1)
        level = self._log_prior + self._slopes_log_density(points) - misfit / 2
        return (
            level,
            sums[..., 1] + ipd_precisions @ self.ipd_log_ratios,
            sums[..., 2] + ipd_precisions.sum(axis=1),
        )

    def integrated(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log density with the mean log ratio integrated out, a mean and a variance.

        The mean and variance are those of the mean log ratio. Each array is points by nodes.
        """
        level, pull, precision = self.quadratic(points)
        variance = 1 / (precision + self.prior_sd**-2)
        return level + (pull**2 * variance + np.log(variance)) / 2, pull * variance, variance

    def information(self, points: Floats) -> Floats:
        """Return each published ratio's information on the interaction, as points by trials.

        The true ratio of residual SDs is taken as known.
        """
        expected = self._expected(points)
        rise = (expected.rise * self.offsets).sum(axis=-1)
        return rise**2 / self._variances(expected, np.zeros((1, 3)))[:, 0]

    @property
    def promise(self) -> float:
        """Return the share of information that aggregate data could add, given the IPD's slopes."""
        precisions = self.rows.precisions.sum(axis=1)
        slope = np.average(self.rows.mean_slopes, weights=precisions)
        rises = (slope**2 + 1 / precisions.sum()) * (self.z_total / self.total) ** 2
        weights = 1 / self.noise.sum(axis=1)
        gain = np.average(rises, weights=weights) / (1 / weights.sum() + self.prior_sd**2)
        return float(gain / (gain + self.rows.pooled()[1] ** -2))

    @property
    def unforeseen_ratio(self) -> float | None:
        """Return the IPD's own ratio of residual SDs, if chance and the prior cannot explain it."""
        if not len(self.ipd_log_ratios):
            return None
        weights = 1 / self.ipd_noise
        mean = float(np.average(self.ipd_log_ratios, weights=weights))
        beyond = abs(mean) > Z95 * math.sqrt(1 / weights.sum() + self.prior_sd**2)
        return math.exp(mean) if beyond else None

    def draw_cross(
        self, points: Floats, sds: Floats, log_ratios: Floats, generator: np.random.Generator
    ) -> Floats:
        """Draw cross products for each point, given its between-trial SDs and its log ratio."""
        expected, normal, t = self._expected(points), generator.normal, self.summarised
        rise, shape = expected.rise, (*expected.gap.shape, 1)
        slope_sd, interaction_sd = sds[:, :1, None], sds[:, 1:2, None]
        departures = slope_sd * normal(size=shape) + normal(0, np.sqrt(expected.slope_noise))
        departures += interaction_sd * normal(size=shape) * self.offsets
        covariances = slope_sd**2 * rise.sum(axis=-1, keepdims=True) + rise * expected.slope_noise
        covariances += (
            interaction_sd**2 * self.offsets * (rise * self.offsets).sum(axis=-1, keepdims=True)
        )
        # Drawn freely, then moved by regression until they agree with the published ratio.
        variances = self._variances(expected, sds[:, None])[:, 0]
        others = np.sqrt(np.maximum(variances - (rise * covariances).sum(axis=-1), 0))
        drawn = (rise * departures).sum(axis=-1) + normal(0, others)
        surprise = (expected.gap - expected.carried * log_ratios[:, None] - drawn) / variances
        slopes = self._feasible_slopes(
            expected.slopes + departures + covariances * surprise[..., None]
        )
        reach = 0.9999 * np.sqrt(t.y_squares * t.z_squares)
        cross = np.tile(self.trials.cross, (len(points), 1, 1))
        cross[:, ~self.trials.has_rows] = np.clip(slopes * t.z_squares, -reach, reach)
        return cross

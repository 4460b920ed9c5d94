"""The Kaplan-Meier curve of one group, up to a horizon."""

import numpy as np

from trialpool.core.arrays import Floats


class KaplanMeier:
    """A survival curve that steps down at each event time up to `horizon`."""

    def __init__(self, time: Floats, event: Floats, horizon: float = np.inf) -> None:
        self.time, self.horizon = time, horizon
        self.counted = (event > 0) & (time <= horizon)
        self.steps, self.events = np.unique(time[self.counted], return_counts=True)
        self.at_risk = len(time) - np.searchsorted(np.sort(time), self.steps)
        self.survival = np.append(1.0, np.cumprod(1 - self.events / self.at_risk))
        """The curve's level from time zero, and from each step on."""

    def at(self, times: Floats) -> Floats:
        """Return the share that is still free of the event just after each of these times."""
        return self.survival[np.searchsorted(self.steps, times, side="right")]

    @property
    def reaches_horizon(self) -> bool:
        """Return True if someone was followed to the horizon, or the curve fell to zero first."""
        return bool(self.time.max() >= self.horizon or self.survival[-1] == 0)

    @property
    def risk(self) -> float:
        """Return the probability of an event by the horizon."""
        return float(1 - self.survival[-1])

    def restricted_mean(self) -> tuple[float, Floats]:
        """Return the area under the curve, and each person's influence on it.

        The squares of the influences sum to Greenwood's variance.
        """
        areas = self.survival * np.diff(self.steps, prepend=0, append=self.horizon)
        area_after = np.cumsum(areas[::-1])[::-1][1:]
        loss = area_after / np.maximum(self.at_risk - self.events, 1)
        passed = np.searchsorted(self.steps, self.time, side="right")
        expected = np.append(0, np.cumsum(loss * self.events / self.at_risk))[passed]
        return float(areas.sum()), expected - self.counted * np.append(0, loss)[passed]

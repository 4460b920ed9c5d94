"""Reconstruct IPD from a Kaplan-Meier curve and its numbers at risk (Guyot et al. 2012)."""

from dataclasses import dataclass

import numpy as np

from trialpool.core.arrays import Floats


@dataclass(frozen=True)
class _Interval:
    """The part of the curve between two printed numbers at risk."""

    start: float
    end: float
    times: Floats
    levels: Floats
    at_risk: int
    level: float
    """The survival that the rows rebuilt so far have reached at the start of the interval."""

    def reconstruct(self, censored: int, max_events: float) -> tuple[list[int], Floats, float]:
        """Return the events at each time, the censoring times, and the survival reached.

        The `censored` participants are spread evenly over the interval.
        """
        censoring_times = np.linspace(self.start, self.end, censored + 2)[1:-1]
        events, events_so_far, level = [], 0, self.level
        for censored_before, target in zip(
            np.searchsorted(censoring_times, self.times), self.levels, strict=True
        ):
            present = self.at_risk - censored_before - events_so_far
            new_events = (
                round(present * (1 - target / level)) if present > 0 and level > target else 0
            )
            events.append(new_events := int(min(new_events, max_events - events_so_far)))
            events_so_far, level = (
                events_so_far + new_events,
                level * (1 - new_events / max(present, 1)),
            )
        return events, censoring_times[: self.at_risk - events_so_far], level

    def match_at_risk(self, remaining: int) -> tuple[list[int], Floats, float]:
        """Reconstruct the interval so that `remaining` participants are at risk at its end."""
        leaving = self.at_risk - remaining
        low, high = 0, leaving
        while low < high:
            middle = (low + high) // 2
            if middle + sum(self.reconstruct(middle, leaving)[0]) < leaving:
                low = middle + 1
            else:
                high = middle
        return self.reconstruct(low, leaving - low)

    def match_events(self, events: int) -> tuple[list[int], Floats, float]:
        """Reconstruct the interval with the least censoring that gives at most `events` events."""
        low, high = 0, self.at_risk
        while low < high:
            middle = (low + high) // 2
            if sum(self.reconstruct(middle, np.inf)[0]) > events:
                low = middle + 1
            else:
                high = middle
        return self.reconstruct(low, np.inf)


def rebuild(
    times: Floats,
    levels: Floats,
    risk_times: Floats,
    at_risk: list[int],
    total: int | None,
    gone: bool,
) -> tuple[Floats, Floats]:
    """Return the time and the event indicator of each participant in one arm.

    The curve has the survival `levels` at increasing `times`. The first number at risk is at time
    zero, and `total` is the arm's number of events, if known. With `gone`, a number at risk
    excludes those whose event is at exactly that time.
    """
    place = np.maximum(np.searchsorted(risk_times, times, "left" if gone else "right") - 1, 0)
    ends = [*risk_times[1:], max(times[-1], risk_times[-1])]
    event_times: list[float] = []
    censoring_times: list[float] = []
    level = 1.0
    for i, (start, end) in enumerate(zip(risk_times, ends, strict=True)):
        present = at_risk[0] - len(event_times) - len(censoring_times)
        interval = _Interval(
            start,
            end,
            times=times[place == i],
            levels=levels[place == i],
            at_risk=present,
            level=level,
        )
        if i + 1 < len(at_risk):
            counts, censored, level = interval.match_at_risk(min(at_risk[i + 1], present))
        elif total is not None:
            counts, censored, level = interval.match_events(total - len(event_times))
        else:  # past the last number at risk, people are censored at the rate so far
            expected = round(len(censoring_times) * (end - start) / start) if start else 0
            counts, censored, level = interval.reconstruct(min(expected, present), np.inf)
        event_times += list(np.repeat(interval.times, counts))
        censoring_times += list(censored)
    censoring_times += [ends[-1]] * (at_risk[0] - len(event_times) - len(censoring_times))
    return np.array(event_times + censoring_times), np.repeat(
        [1.0, 0.0], [len(event_times), len(censoring_times)]
    )

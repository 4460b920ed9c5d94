"""Times and events from a Kaplan-Meier curve and its numbers at risk (Guyot et al. 2012)."""

from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats


@dataclass(frozen=True)
class _Stretch:
    """The curve between two numbers at risk."""

    start: float
    end: float
    times: Floats
    levels: Floats
    at_risk: int
    level: float
    """That the rows rebuilt so far have reached."""

    def walk(self, censored: int, most: float) -> tuple[list[int], Floats, float]:
        """Events at each time, with censoring spread evenly; its times; and the level reached."""
        exits = np.linspace(self.start, self.end, censored + 2)[1:-1]
        events, dead, level = [], 0, self.level
        for gone, target in zip(np.searchsorted(exits, self.times), self.levels, strict=True):
            present = self.at_risk - gone - dead
            now = round(present * (1 - target / level)) if present > 0 and level > target else 0
            events.append(now := int(min(now, most - dead)))
            dead, level = dead + now, level * (1 - now / max(present, 1))
        return events, exits[: self.at_risk - dead], level

    def matching(self, left: int) -> tuple[list[int], Floats, float]:
        """So that `left` remain at the end."""
        leaving = self.at_risk - left
        low, high = 0, leaving
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high)
                if middle + sum(self.walk(middle, leaving)[0]) < leaving
                else (low, middle)
            )
        return self.walk(low, leaving - low)

    def totalling(self, events: int) -> tuple[list[int], Floats, float]:
        """With the least censoring under which there are no more than so many events."""
        low, high = 0, self.at_risk
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if sum(self.walk(middle, np.inf)[0]) > events else (low, middle)
            )
        return self.walk(low, np.inf)


def rebuild(
    times: Floats,
    levels: Floats,
    risk_times: Floats,
    at_risk: list[int],
    total: int | None,
    gone: bool,
) -> tuple[Floats, Floats]:
    """Times rise, and the first number at risk is at zero. `total` counts the arm's events.

    With `gone`, a number at risk leaves out those whose event is at its very time.
    """
    place = np.maximum(np.searchsorted(risk_times, times, "left" if gone else "right") - 1, 0)
    ends = [*risk_times[1:], max(times[-1], risk_times[-1])]
    events: list[float] = []
    exits: list[float] = []
    level = 1.0
    for i, (start, end) in enumerate(zip(risk_times, ends, strict=True)):
        present = at_risk[0] - len(events) - len(exits)
        stretch = _Stretch(start, end, times[place == i], levels[place == i], present, level)
        if i + 1 < len(at_risk):
            counts, censored, level = stretch.matching(min(at_risk[i + 1], present))
        elif total is not None:
            counts, censored, level = stretch.totalling(total - len(events))
        else:  # past the last number at risk, people are censored at the rate so far
            expected = round(len(exits) * (end - start) / start) if start else 0
            counts, censored, level = stretch.walk(min(expected, present), np.inf)
        events += list(np.repeat(stretch.times, counts))
        exits += list(censored)
    exits += [ends[-1]] * (at_risk[0] - len(events) - len(exits))
    return np.array(events + exits), np.repeat([1.0, 0.0], [len(events), len(exits)])

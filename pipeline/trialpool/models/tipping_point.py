"""Find how far the treated arm's imputed outcomes must be shifted to change the finding."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from trialpool.core.confidence import level_words
from trialpool.core.errors import NotEstimable
from trialpool.core.number_formats import number
from trialpool.core.roots import find_root
from trialpool.estimates.result import Chart, Estimate, Listing, Series
from trialpool.outcomes.measures.measure import Measure

TIPPING_POINT = "tipping_point"
"""The code of the note on the tipping point, and the name of its column and of its table."""
TIPPING_TITLE = "Tipping-point analysis"
_DOUBLINGS = 5
_TOLERANCE = 0.01


@dataclass
class ShiftedEffects:
    """The effect among all randomised under each shift that has been tried, starting with 0."""

    estimate_at: Callable[[float], Estimate]
    tried: dict[float, Estimate] = field(default_factory=dict)

    def at(self, shift: float) -> Estimate:
        """Return the effect under a shift, or raise `NotEstimable`."""
        if shift not in self.tried:
            if not (estimate := self.estimate_at(shift)).given:
                raise NotEstimable(f"a shift of {number(shift)} gave no estimate")
            self.tried[shift] = estimate
        return self.tried[shift]


class TippingPoint:
    """The shift at which the interval of the effect among all randomised reaches no effect.

    A clear finding is followed beyond the `shifts` that were asked for, until it goes. An unclear
    one is tried only within them. `shift` is NaN if the finding never changes.
    """

    def __init__(self, effects: ShiftedEffects, shifts: Sequence[float]) -> None:
        self._effects, self._side = effects, math.copysign(1, effects.at(0).estimate)
        self._is_clear = self._margin(0) > 0
        self._direction = -self._side if self._is_clear else self._side
        steps = sorted({abs(s) for s in shifts if s * self._direction > 0})
        if self._is_clear and (widest := max(steps or map(abs, shifts))):
            steps += [widest * 2**i for i in range(bool(steps), _DOUBLINGS + 1)]
        self.shift, self._furthest = math.nan, 0.0
        for step in (self._direction * step for step in steps):
            if (self._margin(step) > 0) != self._is_clear:
                self.shift = self._between(self._furthest, step)
                break
            self._furthest = step
        shown = {0.0, *shifts, self._furthest, *([] if math.isnan(self.shift) else [self.shift])}
        self._shown = {shift: effects.at(shift) for shift in sorted(shown)}

    def _margin(self, shift: float) -> float:
        """Return how far the interval is from no effect, on the side of the unshifted estimate."""
        estimate = self._effects.at(shift)
        return estimate.lower if self._side > 0 else -estimate.upper

    def _between(self, near: float, far: float) -> float:
        return find_root(self._margin, near, far, absolute=1e-4 * abs(far), relative=_TOLERANCE)

    def sentence(self, shifted: str) -> str:
        """Say at what shift the finding changes. `shifted` names what a shift moves."""
        tips = not math.isnan(self.shift)
        size = number(float(f"{abs(self.shift if tips else self._furthest):.2g}"))
        way = "higher" if self._direction > 0 else "lower"
        condition = f"the treated who lack the outcome had {shifted} {size} {way} than imputed"
        if self._is_clear:
            change = "would become inconclusive" if tips else "would stay conclusive even"
            return f"The effect among all randomised {change} if {condition}."
        unless = f"unless {condition}" if tips else "under every shift tried"
        return f"The effect among all randomised is inconclusive {unless}."

    def listing(self, measure: Measure) -> Listing:
        """Tabulate the effect under each shift, on the scale on which the measure is printed."""
        rows = [
            {"shift": shift}
            | {key: measure.natural(getattr(effect, key)) for key in ("estimate", "lower", "upper")}
            | {"p": effect.p}
            for shift, effect in self._shown.items()
        ]
        return Listing(
            TIPPING_TITLE, rows, TIPPING_POINT, f"The {measure.words} among all randomised."
        )

    def chart(self, measure: Measure, shifted: str) -> Chart:
        """Chart the effect and its interval against the shift."""
        x, effects = list(self._shown), list(self._shown.values())
        y = [effect.estimate for effect in effects]
        limits = [effect.lower for effect in effects] + [effect.upper for effect in effects[::-1]]
        series = [
            Series(x + x[::-1], limits, "band", f"{level_words(effects[0].confidence)} interval"),
            Series([x[0], x[-1]], [0.0, 0.0], "dashed", "no effect", colour=7),
            Series(x, y, "line"),
            Series(x, y, "points", "estimate"),
        ]
        if not math.isnan(self.shift):
            series.append(Series([self.shift], [0.0], "points", "tipping point", colour=1))
        caption = (
            f"The {measure.words} among all randomised. A shift of 0 takes outcomes as missing at "
            f"random. {self.sentence(shifted)}"
        )
        x_label = f"Shift in the imputed {shifted} of the treated"
        return Chart(
            TIPPING_TITLE, x_label, measure.words.capitalize(), series, caption, ratio=measure.ratio
        )

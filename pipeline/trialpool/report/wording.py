"""Numbers and terms as a reader sees them."""

import math
from dataclasses import dataclass

from trialpool.config.data import OutcomeType
from trialpool.evidence.result import Estimate
from trialpool.text import count

_MEASURES = {"survival": "hazard ratio", "binary": "odds ratio", "continuous": "mean difference"}
SOURCES = {
    "participants": "participant data",
    "arms": "arm summaries",
    "contrasts": "published estimate",
    "curves": "rebuilt from curves",
}


def number(value: float, decimals: int | None = None) -> str:
    """Without `decimals`, about three significant digits."""
    if math.isnan(value):
        return ""
    if decimals is None:
        text = f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
    elif abs(value) >= 1e6 or decimals > 7:
        text = f"{value:.3g}" if abs(value) >= 1e6 or abs(value) < 1e-4 else f"{value:.{decimals}f}"
    else:
        text = f"{value:.{decimals}f}"
    return text.replace("-", "−").replace("inf", "∞")


def p_value(p: float) -> str:
    return "" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_is(p: float) -> str:
    return f"p {'' if p < 0.001 else '= '}{p_value(p)}".replace(" ", "\N{NBSP}")


@dataclass(frozen=True)
class Scale:
    """From the model scale to the natural one."""

    outcome: OutcomeType

    @property
    def ratio(self) -> bool:
        return self.outcome != "continuous"

    @property
    def measure(self) -> str:
        return _MEASURES[self.outcome]

    @property
    def model_measure(self) -> str:
        return f"Log {self.measure}" if self.ratio else self.measure.capitalize()

    def natural(self, value: float) -> float:
        if not self.ratio:
            return value
        return math.inf if value > 700 else math.exp(value)

    def decimals(self, lower: float, upper: float) -> int:
        """Enough to show the interval's width."""
        width = self.natural(upper) - self.natural(lower)
        return max(2, 1 - math.floor(math.log10(width))) if 0 < width < math.inf else 2

    def texts(self, estimate: float, lower: float, upper: float, decimals: int = 0) -> list[str]:
        """No ratio is rounded to zero."""
        decimals = decimals or self.decimals(lower, upper)
        tiny, values = self.ratio * 10.0**-decimals, map(self.natural, (estimate, lower, upper))
        return [number(value, None if 0 < value < tiny else decimals) for value in values]

    def interval(self, estimate: float, lower: float, upper: float, decimals: int = 0) -> str:
        if math.isnan(estimate):
            return ""
        return "{} ({} to {})".format(*self.texts(estimate, lower, upper, decimals))

    def prediction(self, found: Estimate) -> str:
        if math.isnan(found.prediction_lower):
            return ""
        ends = self.texts(found.estimate, found.prediction_lower, found.prediction_upper)[1:]
        return " to ".join(ends)

    def statement(self, found: Estimate) -> str:
        """The end of a sentence that gives the estimate."""
        value, lower, upper = self.texts(found.estimate, found.lower, found.upper)
        text = f"{value} (95% interval {lower} to {upper}; {p_is(found.p)})"
        if found.studies:
            text += f", from {count(found.studies, 'study')}"
        if found.participants:
            text += f" and {count(found.participants, 'participant')}"
        return text


def heterogeneity(found: Estimate) -> str:
    parts = []
    if not math.isnan(found.tau2):
        ends = f" ({number(found.tau2_lower)} to {number(found.tau2_upper)})"
        parts.append(f"τ² = {number(found.tau2)}{'' if math.isnan(found.tau2_lower) else ends}")
    if not math.isnan(found.i2):
        parts.append(f"I² = {found.i2:.0f}%")
    if not math.isnan(found.q_p):
        parts.append(f"Q = {number(found.q)}, {p_is(found.q_p)}")
    return "; ".join(parts).replace(" = ", "\N{NBSP}=\N{NBSP}")


def cell(value: object) -> str:
    """One value of a table on the page."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return number(value) if isinstance(value, float) else "" if value is None else str(value)

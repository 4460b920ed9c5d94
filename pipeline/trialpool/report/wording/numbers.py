"""Numbers and terms as a reader sees them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from trialpool.core.number_formats import number, p_phrase
from trialpool.core.text import count, listed
from trialpool.estimates.result import Estimate, Listing, Result
from trialpool.outcomes.measures.measure import Measure
from trialpool.report.wording.labels import capital, term_words


@dataclass(frozen=True)
class Scale:
    """From the model scale to the natural one."""

    measure: Measure

    @property
    def model_words(self) -> str:
        words = self.measure.words
        return f"Log {words}" if self.measure.ratio else words.capitalize()

    def natural(self, value: float) -> float:
        return self.measure.natural(value)

    def decimals(self, lower: float, upper: float) -> int:
        """Enough to show the interval's width."""
        width = self.natural(upper) - self.natural(lower)
        if not 0 < width < math.inf:
            return 2
        size = math.floor(math.log10(width))
        return max(2, 1 - size) if self.measure.ratio or size < 1 else max(0, 2 - size)

    def texts(
        self, estimate: float, lower: float, upper: float, decimals: int | None = None
    ) -> list[str]:
        """No ratio is rounded to zero."""
        decimals = self.decimals(lower, upper) if decimals is None else decimals
        tiny = 10.0**-decimals if self.measure.ratio else 0
        values = map(self.natural, (estimate, lower, upper))
        return [number(value, None if 0 < value < tiny else decimals) for value in values]

    def interval(
        self, estimate: float, lower: float, upper: float, decimals: int | None = None
    ) -> str:
        if math.isnan(estimate):
            return ""
        return "{} ({} to {})".format(*self.texts(estimate, lower, upper, decimals))

    def prediction(self, found: Estimate) -> str:
        if math.isnan(found.prediction_lower):
            return ""
        ends = self.texts(found.estimate, found.prediction_lower, found.prediction_upper)[1:]
        return " to ".join(ends)

    def statement(self, found: Estimate, *, sizes: bool = True) -> str:
        """The end of a sentence that gives the estimate."""
        value, lower, upper = self.texts(found.estimate, found.lower, found.upper)
        text = f"{value} (95% CI {lower} to {upper}; {p_phrase(found.p)})"
        return f"{text}, from {size_words(found)}" if sizes and found.studies else text


def size_words(found: Estimate) -> str:
    people = f" and {count(found.participants, 'participant')}" if found.participants else ""
    return count(found.studies or 0, "study") + people


def has_tau2(found: Estimate) -> bool:
    """A model with a common effect holds it at zero, which is no estimate."""
    shown = not (math.isnan(found.tau2_lower) and math.isnan(found.prediction_lower))
    return found.tau2 > 0 or (found.tau2 == 0 and shown)


def heterogeneity(found: Estimate) -> str:
    parts = []
    if has_tau2(found):
        ends = f" ({number(found.tau2_lower)} to {number(found.tau2_upper)})"
        parts.append(f"τ² = {number(found.tau2)}{'' if math.isnan(found.tau2_lower) else ends}")
    if not math.isnan(found.i2):
        parts.append(f"I² = {found.i2:.0f}%")
    if not math.isnan(found.q_p):
        parts.append(f"Q = {number(found.q)}, {p_phrase(found.q_p)}")
    return "; ".join(parts).replace(" = ", "\N{NBSP}=\N{NBSP}")


def notes_by_term(result: Result, labels: Mapping[str, str] | None = None) -> list[str]:
    terms: dict[str, list[str]] = {}
    for estimate in result.estimates:
        for note in estimate.notes:
            terms.setdefault(note, []).append(term_words(estimate.term, labels))
    everywhere = len(result.estimates)
    return [
        note if len(own) == everywhere else f"{capital(listed(own, 4))}: {note}"
        for note, own in terms.items()
    ]


def cell(value: object) -> str:
    """One value of a table on the page."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return number(value) if isinstance(value, float) else "" if value is None else str(value)


def filled_columns(listing: Listing) -> list[str]:
    keys = dict.fromkeys(key for row in listing.rows for key in row)
    return [key for key in keys if any(cell(row.get(key)) for row in listing.rows)]


def weight_text(weight: float) -> str:
    """Return a study's weight in per cent, or nothing if it has none that may be shown."""
    return "" if math.isnan(weight) else f"{weight:.1f}"

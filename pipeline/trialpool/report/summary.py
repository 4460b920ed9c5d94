"""The summary of findings: for each outcome its figures, and one plain sentence."""

import math
from collections.abc import Iterator

from trialpool.number_formats import number
from trialpool.report.absolute import summary_lines
from trialpool.report.found import Found
from trialpool.report.labels import capital
from trialpool.report.parts import Finding
from trialpool.results.result import Estimate
from trialpool.text import count

MOST_COMPARISONS = 12
_LARGE_RATIO = 3


def _size(found: Found, value: float, decimals: int) -> str:
    """Of a change, whichever its direction."""
    measure = found.scale.measure
    if measure.ratio:
        ratio = measure.natural(value)
        if ratio >= _LARGE_RATIO:
            return f"{number(ratio, 1 if ratio < 100 else None)}-fold"
        share = 100 * abs(ratio - 1)
        return "over 99%" if ratio < 0.005 else f"{share:.0f}%" if share >= 1 else f"{share:.1g}%"
    if measure.absolute:
        return f"{number(100 * abs(value), max(decimals - 2, 1))} {measure.unit}"
    unit = found.description.time_unit if measure.needs_horizon else measure.unit
    return f"{number(abs(value), decimals)} {unit}".strip()


def plain_sentence(found: Found, effect: Estimate) -> str:
    """It says what was seen, and leaves the certainty to the authors."""
    measure, (active, reference) = found.scale.measure, found.arms(effect)
    quantity = measure.quantity.format(found.name)
    quantity += f", up to {found.horizon}," if measure.needs_horizon else ""
    decimals = found.scale.decimals(effect.lower, effect.upper)
    value, low, high = (
        _size(found, each, decimals) for each in (effect.estimate, effect.lower, effect.upper)
    )
    if effect.lower <= 0 <= effect.upper:
        rise = f"a {high} rise" if high.endswith("fold") else f"a rise of {high}"
        return (
            f"It is unclear whether {active} changes {quantity} compared with {reference}: the "
            f"data fit anything from a fall of {low} to {rise}."
        )
    verb, by = (
        "lowered" if effect.estimate < 0 else "raised",
        "" if value.endswith("fold") else "by ",
    )
    text = f"Compared with {reference}, {active} {verb} {quantity} {by}{value}"
    if (benefit := found.forests.benefit) is not None:
        good = (effect.estimate < 0) == (benefit == "lower")
        text += f", which favours {active if good else reference}"
    if effect.prediction_lower < 0 < effect.prediction_upper:
        text += "; a new study might find no effect, or the opposite"
    return f"{text}."


def _heterogeneity(found: Found, effect: Estimate) -> list[str]:
    figures = [
        *([] if math.isnan(effect.i2) else [f"I² = {effect.i2:.0f}%"]),
        *([] if math.isnan(effect.tau2) else [f"τ² = {number(effect.tau2)}"]),
    ]
    prediction = found.scale.prediction(effect)
    lines = [", ".join(figures).replace(" = ", "\N{NBSP}=\N{NBSP}") or "Not estimated"]
    return [*lines, f"Prediction interval {prediction}"] if prediction else lines


def _finding(found: Found, effect: Estimate) -> Finding:
    scale, measure = found.scale, found.scale.measure
    value, low, high = scale.texts(effect.estimate, effect.lower, effect.upper)
    own = [f"{capital(measure.words)} {value}", f"95% CI {low} to {high}"]
    absolute = summary_lines(found.absolute, effect.term, found.horizon)
    if measure.ratio and not absolute:
        needs = "a horizon" if measure.family.timed and not found.horizon else "a baseline risk"
        absolute = ["–", f"Needs {needs}"] if measure.absolute else ["–"]
    people = [count(effect.participants, "participant")] if effect.participants else []
    return Finding(
        plain_sentence(found, effect),
        str(effect.term) if effect.term.comparison else "",
        [count(effect.studies or 0, "study"), *people],
        own if measure.ratio else ["–"],
        absolute or own,
        _heterogeneity(found, effect),
    )


def findings(found: Found) -> Iterator[Finding]:
    yield from (_finding(found, effect) for effect in found.effects[:MOST_COMPARISONS])
    if further := len(found.effects[MOST_COMPARISONS:]):
        yield Finding(f"The table of all comparisons has {further:,} more.")
    if not found.effects:
        yield Finding("There is no pooled treatment effect.")

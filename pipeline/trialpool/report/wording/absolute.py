"""Absolute effects as a reader sees them."""

import math
from collections.abc import Iterator

from trialpool.core.number_formats import number
from trialpool.diagnostics.descriptive.absolute import Absolute, AbsoluteEffects, number_needed
from trialpool.estimates.prose import Prose, cite_in_text
from trialpool.estimates.result import Listing
from trialpool.estimates.terms import Term

MOST_SENTENCES = 3


def per_thousand(difference: float) -> str:
    size = 1000 * abs(difference)
    shown = f"{size:.0f}" if size >= 10 else f"{size:.2g}"
    return f"{shown} {'fewer' if difference < 0 else 'more'}"


def _people(difference: float) -> str:
    return f"{math.ceil(round(number_needed(difference), 6)):,}"


def _needed(difference: float, benefit: str | None) -> str:
    if not difference:
        return "∞"
    people = _people(difference)
    if benefit is None:
        return f"{people} for one {'fewer' if difference < 0 else 'more'}"
    return f"{'NNTB' if (difference < 0) == (benefit == 'lower') else 'NNTH'} {people}"


def needed_words(found: Absolute, benefit: str | None) -> str:
    """An interval that holds no effect runs through infinity."""
    limits = (found.upper, found.lower) if found.lower > 0 else (found.lower, found.upper)
    ends = [_needed(end, benefit) for end in limits]
    between = " to ∞ to " if found.lower < 0 < found.upper else " to "
    return f"{_needed(found.difference, benefit)} ({between.join(ends)})"


def _needed_sentence(found: Absolute, benefit: str | None) -> str:
    if found.lower <= 0 <= found.upper:
        key = ", where NNTB is for one more person to benefit and NNTH for one more to be harmed"
        return (
            f"The number needed to treat is {needed_words(found, benefit)}{key if benefit else ''}."
        )
    near, far = sorted((found.lower, found.upper), key=abs)
    aim = f"for one {'fewer' if found.difference < 0 else 'more'} to have the event"
    if benefit:
        good = (found.difference < 0) == (benefit == "lower")
        aim = f"for one more person to {'benefit (NNTB)' if good else 'be harmed (NNTH)'}"
    return (
        f"The number needed to treat {aim} is {_people(found.difference)} (95% CI {_people(far)} "
        f"to {_people(near)})."
    )


def _ends(found: Absolute) -> str:
    return " to ".join(map(per_thousand, (found.lower, found.upper)))


def _change(found: Absolute) -> str:
    return f"{per_thousand(found.difference)} per 1,000 (95% CI {_ends(found)})"


def _risk(found: Absolute, horizon: str) -> str:
    if math.isnan(found.baseline.risk):
        return ""
    return f"{number(100 * found.baseline.risk)}%{f' by {horizon}' if horizon else ''}"


def summary_lines(absolute: AbsoluteEffects, term: Term, horizon: str) -> list[str]:
    """At the first baseline risk. The table of absolute effects has any others."""
    found = next((each for each in absolute.effects if each.term == term and each.given), None)
    if found is None:
        return []
    lines = [f"{per_thousand(found.difference)} per 1,000", f"95% CI {_ends(found)}"]
    risk = _risk(found, horizon)
    return [*lines, f"from a control risk of {risk}"] if risk else lines


def absolute_sentences(
    absolute: AbsoluteEffects, benefit: str | None, horizon: str
) -> Iterator[str]:
    """Of a single comparison; a network's are too many for sentences."""
    if len({found.term for found in absolute.effects}) == 1:
        for found in [each for each in absolute.effects if each.given][:MOST_SENTENCES]:
            risk = _risk(found, horizon)
            opening = (
                f"At a baseline risk of {risk} ({found.baseline.source}), that" if risk else "That"
            )
            needed = _needed_sentence(found, benefit)
            yield f"{opening} is {_change(found)} with the event. {needed}"


def absolute_listing(absolute: AbsoluteEffects, benefit: str | None, horizon: str) -> Listing:
    rows = [
        {
            "comparison": found.term if found.term.comparison else "",
            "baseline risk": f"{risk} ({found.baseline.source})"
            if (risk := _risk(found, horizon))
            else "",
            "people with the event": _change(found),
            "number needed to treat (95% CI)": needed_words(found, benefit),
        }
        for found in absolute.effects
        if found.given
    ]
    return Listing("Absolute effects", rows)


def absolute_method(benefit: str | None) -> Prose:
    return Prose(
        "Absolute effects apply the pooled effect to a baseline risk, which their intervals take "
        "as known. Numbers needed to treat are rounded up, and written as in {}{}.",
        cite_in_text("Altman", 1998),
        ": NNTB for one more person to benefit, and NNTH for one more to be harmed"
        if benefit
        else "",
    )

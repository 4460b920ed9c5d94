"""Absolute effects as a reader sees them."""

import math
from collections.abc import Iterator

from trialpool.diagnostics.absolute import Absolute, AbsoluteEffects, number_needed
from trialpool.number_formats import number
from trialpool.report.parts import Part, Row
from trialpool.results.prose import Prose, credit
from trialpool.results.result import Listing

_MOST_SENTENCES = 3


def _per_thousand(difference: float) -> str:
    size = 1000 * abs(difference)
    shown = f"{size:.0f}" if size >= 10 else f"{size:.2g}"
    return f"{shown} {'fewer' if difference < 0 else 'more'}"


def _needed(difference: float, benefit: str | None) -> str:
    if not difference:
        return "∞"
    people = f"{math.ceil(round(number_needed(difference), 6)):,}"
    if benefit is None:
        return f"{people} for one {'fewer' if difference < 0 else 'more'}"
    return f"{'NNTB' if (difference < 0) == (benefit == 'lower') else 'NNTH'} {people}"


def needed_words(found: Absolute, benefit: str | None) -> str:
    """An interval that holds no effect runs through infinity."""
    ends = [_needed(end, benefit) for end in (found.lower, found.upper)]
    between = " to ∞ to " if found.lower < 0 < found.upper else " to "
    return f"{_needed(found.difference, benefit)} ({between.join(ends)})"


def _change(found: Absolute) -> str:
    ends = " to ".join(map(_per_thousand, (found.lower, found.upper)))
    return f"{_per_thousand(found.difference)} per 1,000 (95% interval {ends})"


def _risk(found: Absolute, horizon: float | None) -> str:
    if math.isnan(found.baseline.risk):
        return ""
    by = "" if horizon is None else f" by time {horizon:g}"
    return f"{number(100 * found.baseline.risk)}%{by} ({found.baseline.source})"


def absolute_findings(absolute: AbsoluteEffects, benefit: str | None) -> Iterator[str]:
    """Of a single comparison; a network's are too many for sentences."""
    if len({found.term for found in absolute.effects}) == 1:
        for found in [each for each in absolute.effects if each.given][:_MOST_SENTENCES]:
            risk = _risk(found, absolute.horizon)
            opening = f"At a baseline risk of {risk}, that" if risk else "That"
            yield (
                f"{opening} is {_change(found)} with the event. The number needed to treat is "
                f"{needed_words(found, benefit)}."
            )


def absolute_part(absolute: AbsoluteEffects, benefit: str | None) -> Part:
    rows = [
        {
            "term": found.term,
            "baseline risk": _risk(found, absolute.horizon),
            "people with the event": _change(found),
            "number needed to treat (95% interval)": needed_words(found, benefit),
        }
        for found in absolute.effects
        if found.given
    ]
    caption = Prose(
        "From {}. The intervals take the baseline risk as known. Numbers needed are rounded "
        "up, and "
        "written as in {}{}.",
        absolute.method,
        credit("Altman", 1998),
        ": NNTB for one more to benefit, and NNTH for one more to be harmed" if benefit else "",
    )
    listings = [Listing("", rows, caption=caption)]
    return Part("Absolute effects", listings=listings, notes=list(absolute.notes))


def absolute_rows(absolute: AbsoluteEffects) -> list[Row]:
    return [{"method": absolute.method, **found.row()} for found in absolute.effects]

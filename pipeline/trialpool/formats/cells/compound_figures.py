"""Split a cell that holds several figures, as papers print them. The pieces stay text."""

import re
from dataclasses import dataclass

from trialpool.formats.cells.numerals import is_number

FOOTNOTE_MARKS = "*†‡§¶#ᵃᵇᶜᵈᵉᶠ"
"""The symbols that point to a footnote."""
_LONGEST = 120
_DASHES = str.maketrans("−–—‐‑‒", "------")  # noqa: RUF001
_LEVEL = re.compile(
    r"([0-9]{2}(?:[.,][0-9]+)?) ?% ?(?:c\.?r?i\.?|confidence interval)?[:,= ]*", re.I
)
_BRACKETED = re.compile(r"([^(\[]+?) ?[(\[]([^()\[\]]+)[)\]]")
_NAMED = re.compile(r"(sd|sem?|iqr|range|ci)\b[:,= ]*", re.IGNORECASE)


@dataclass(frozen=True)
class PrintedFigure:
    """A figure and what is printed beside it, such as a mean and its SD."""

    value: str
    beside: tuple[str, ...]
    """One number, or two limits."""
    level: str = ""
    """The interval's level, in per cent, if the cell gives it."""
    kind: str = ""
    """What the cell calls that which stands beside it, such as sd or iqr."""
    measure: str = ""
    """A word before the figure, such as HR."""


def without_marks(text: str) -> str:
    """Return the text without its trailing footnote symbols."""
    return text.rstrip(FOOTNOTE_MARKS + " ") or text


def parse_fraction(text: str) -> tuple[str, str] | None:
    """Split 12/60, 12 of 60 or 12/60 (20%) into numerator and denominator, or return None."""
    match = re.fullmatch(
        r"([^/(]+?) ?(?:/| of ) ?([^/(]+?)(?: ?\([0-9.,]+ ?%?\))?", text[:_LONGEST]
    )
    if match and len(text) <= _LONGEST and is_number(match[1]) and is_number(match[2]):
        return match[1], match[2]
    return None


def parse_limits(text: str) -> tuple[str, str] | None:
    """Split 0.65 to 1.02, (0,65; 1,02) or -0.9--0.1 into two limits, if only one split works."""
    if len(text) > _LONGEST:
        return None
    text = text.translate(_DASHES).strip("()[] ")
    # A dash that hugs only the second number could be its sign.
    for separator in (r" to |;|~|, ", r"(?<=[0-9])-| - ", ","):
        splits = [
            (text[: gap.start()].strip(), text[gap.end() :].strip())
            for gap in re.finditer(separator, text)
        ]
        if valid := [pair for pair in splits if all(map(is_number, pair))]:
            return valid[0] if len(valid) == 1 else None
    return None


def parse_printed(text: str) -> PrintedFigure | None:
    """Split 5.2 (1.3), 5.2 ± 1.3 or HR 0.81 (95% CI 0.65 to 1.02) into parts, or return None."""
    if len(text) > _LONGEST:
        return None
    word = re.match(r"([A-Za-z]{2,5}|[Mm]edian)[ :=,]+", text)
    measure, text = (word[1], text[word.end() :]) if word else ("", text)
    match = (
        _BRACKETED.fullmatch(text)
        or re.fullmatch(r"(.+?) ?(?:±|\+/?-) ?(.+)", text)
        or re.fullmatch(r"(.+?)[,;] ([0-9]{2} ?% ?CI.+)", text)
    )
    if not match or not is_number(value := without_marks(match[1])):
        return None
    inside, level, kind = match[2].strip(), "", ""
    if (start := _LEVEL.match(inside)) and start.end() < len(inside):
        inside, level, kind = inside[start.end() :], start[1], "ci"
    elif start := _NAMED.match(inside):
        inside, kind = inside[start.end() :], start[1].lower()
    elif inside.endswith("%"):
        inside, kind = inside[:-1].strip(), "%"
    # Beside 1.5, the comma in (1,2) is no decimal mark.
    if is_number(inside) and not ("." in value and "," in inside and "." not in inside):
        return PrintedFigure(value, (inside,), level, kind, measure)
    limits = parse_limits(inside)
    return PrintedFigure(value, limits, level, kind, measure) if limits else None

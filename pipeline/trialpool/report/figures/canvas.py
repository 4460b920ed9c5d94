"""What all figures share: their colours, the measuring and wrapping of text, and axes' ticks."""

import functools
import math
import unicodedata

import numpy as np

SIZE = 9
"""The size of all text, in points."""
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777"]
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""


@functools.cache
def _advance(character: str, bold: bool) -> float:
    """Return the width that a character takes up in a line, in points."""
    if unicodedata.east_asian_width(character) in "WF":
        return SIZE
    from trialpool.report.figures.fonts import advance  # only a job that draws loads ReportLab

    return advance(character, SIZE, bold)


def width(text: str, bold: bool = False) -> float:
    """Return the width of the text's longest line, in inches."""
    return max(sum(_advance(c, bold) for c in line) for line in text.split("\n")) / 72


def wrapped(text: str, inches: float, bold: bool = False) -> str:
    """Wrap text to a width, breaking at spaces, or anywhere in a script that has none."""
    if width(text, bold) <= inches:
        return text
    lines = [""]
    for character in text:
        if character == "\n":
            lines.append("")
        elif lines[-1] and width(lines[-1] + character, bold) > inches:
            head, space, tail = lines[-1].rpartition(" ")
            lines[-1:] = [head, tail] if space and character != " " else [lines[-1], ""]
        lines[-1] = (lines[-1] + character).lstrip()
    return "\n".join(lines)


def _round_numbers(low: float, high: float, most: int) -> list[float]:
    """Return the multiples of 1, 2 or 5 that cut a range into at most `most` steps."""
    least = (high - low) / most or 1.0
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(s * decade for s in (1, 2, 5, 10) if s * decade >= least * (1 - 1e-9))
    return [i * step for i in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _tick_text(value: float) -> str:
    """Return a tick's number, with an exponent only if it would otherwise be too long."""
    text = np.format_float_positional(value, precision=9, fractional=False, trim="-")
    return (text if len(text) <= 10 else f"{value:.6g}").replace("-", "−")


def axis_ticks(low: float, high: float, *, ratio: bool, most: int = 5) -> dict[float, str]:
    """Return the tick labels keyed by position. The position of a ratio is its logarithm."""
    if ratio and high - low > 1.7:
        decades = range(math.floor(low / math.log(10)), math.ceil(high / math.log(10)) + 1)
        stride = math.ceil(len(decades) / (6 if len(decades) < 9 else 3))
        steps = (1, 2, 5) if high - low < 0.84 * most else (1,)
        values = [s * 10.0**d for d in decades if d % stride == 0 and abs(d) < 300 for s in steps]
    else:
        ends = [math.exp(min(end, 700)) if ratio else end for end in (low, high)]
        values = _round_numbers(ends[0], ends[1], most)
    for end, spare in ((low, (0.2, 0.3, 0.5, 0.7, 0.8)), (high, (5, 3, 2, 1.5, 1.2))):
        if ratio and low < 0 < high and abs(end) > (high - low) / 5:  # each side of 1 gets a label
            inside = [v for v in (*values, *spare) if v > 0 and 1e-9 < math.log(v) / end <= 1]
            values += inside[:1]
    places = {math.log(v) if ratio else v: v for v in values if v > 0 or not ratio}
    return {x: _tick_text(v) for x, v in places.items() if low <= x <= high}

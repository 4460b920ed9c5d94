"""Turn a figure into PNG images that fit the pages of a Word document."""

import base64
import io
import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

WIDTH, HEIGHT = 6.7, 8.4
"""The space within a page's margins, in inches."""
_DPI = 200


def printed_width(inches: float) -> float:
    """Return a figure's width on the page, in inches. A wide figure is shrunk to fit."""
    return min(inches, WIDTH)


def _encoded(pixels: np.ndarray) -> str:
    stream = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(stream, "png", compress_level=2)
    return base64.b64encode(stream.getvalue()).decode()


def page_cuts(figure: Figure, breaks: Sequence[float]) -> list[float]:
    """Choose the breaks at which pages start and end. Return none if the figure fits one page."""
    wide, tall = figure.get_size_inches()
    room = HEIGHT * wide / printed_width(wide)
    if tall <= room or len(breaks) < 3:
        return []
    body = breaks[-1] - breaks[0]
    room = max(room - (tall - body) - np.diff(breaks).max(), 1)
    even = np.linspace(breaks[0], breaks[-1], math.ceil(body / room) + 1)
    return sorted({min(breaks, key=lambda b: abs(b - depth)) for depth in even})


def as_pages(figure: Figure, depths: Sequence[float]) -> list[str]:
    """Return the figure's pages as base64 PNG images, cut at the given depths in inches.

    Each page repeats the headings above the first cut and the axis below the last.
    """
    wide = figure.get_figwidth()
    figure.set_dpi(dpi := _DPI * printed_width(wide) / wide)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    if not depths:
        return [_encoded(pixels)]
    cuts = [round(dpi * depth) for depth in depths]
    cuts[0] += 2  # the rule under the headings goes with them
    head, foot = pixels[: cuts[0]], pixels[cuts[-1] - 2 :]
    cuts[-1] -= 2
    return [_encoded(np.vstack([head, pixels[a:b], foot])) for a, b in itertools.pairwise(cuts)]

"""A figure as the pictures that a word processor can show."""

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
"""Of the room on a page, in inches."""
_DPI = 200


def printed_width(inches: float) -> float:
    return min(inches, WIDTH)


def _encoded(pixels: np.ndarray) -> str:
    stream = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(stream, "png", compress_level=2)
    return base64.b64encode(stream.getvalue()).decode()


def as_pages(figure: Figure, breaks: Sequence[float]) -> list[str]:
    """Each page repeats what is above the first break and below the last: headings and axis."""
    wide, tall = figure.get_size_inches()
    shrink = printed_width(wide) / wide
    figure.set_dpi(dpi := _DPI * shrink)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    if tall * shrink <= HEIGHT or len(breaks) < 3:
        return [_encoded(pixels)]
    body = breaks[-1] - breaks[0]
    room = max(HEIGHT / shrink - (tall - body) - np.diff(breaks).max(), 1)
    even = np.linspace(breaks[0], breaks[-1], math.ceil(body / room) + 1)
    cuts = np.unique([round(dpi * min(breaks, key=lambda b: abs(b - depth))) for depth in even])
    cuts[0] += 2  # the rule under the headings goes with them
    head, foot = pixels[: cuts[0]], pixels[cuts[-1] - 2 :]
    cuts[-1] -= 2
    return [_encoded(np.vstack([head, pixels[a:b], foot])) for a, b in itertools.pairwise(cuts)]

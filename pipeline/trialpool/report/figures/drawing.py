"""Hold a figure as shapes, lines and texts, each at its final place.

A figure is laid out once, by arithmetic, and is then only painted in each format. matplotlib's axes
and texts would be measured and laid out again for every file, which takes several times as long.
All lengths are in inches, from the figure's top left corner.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trialpool.core.arrays import Floats
from trialpool.report.figures.canvas import width, wrapped

INK = "#222222"
LINE, MARGIN = 0.15, 0.08
"""The height of a line of text, and the space around a figure."""
SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
CIRCLE = 1.13 * np.array([(math.cos(a), math.sin(a)) for a in np.linspace(0, math.tau, 25)[1:]])
"""The outline of a circle with the area of the square."""
Point = tuple[float, float]
Side = Literal["left", "center", "right"]
_SHARE_BEFORE_ANCHOR = {"left": 0.0, "center": 0.5, "right": 1.0}
_MIDDLE_TO_BASELINE = 0.04
_SHAPES, _LINES, _MARKERS = range(3)


def height(text: str) -> float:
    """Return the height of a text's lines."""
    return LINE * (1 + text.count("\n")) if text else 0.0


class Paint(NamedTuple):
    """How outlines are painted. Those with a `fill` are closed, and higher layers lie on top."""

    layer: int
    fill: str
    edge: str
    points: float
    """The thickness of the edge."""
    dashes: tuple[float, ...] = ()
    """The lengths of the dashes and the gaps, in points."""
    opacity: float = 1.0


class Text(NamedTuple):
    """One line of text, whose `side` is at the point (`x`, `y`) of its baseline."""

    text: str
    x: float
    y: float
    side: Side
    bold: bool = False
    colour: str = "#000000"
    angle: float = 0.0
    """The text's turn against the clock, in degrees."""

    @property
    def start(self) -> Point:
        """Return the point at which the baseline starts."""
        before = _SHARE_BEFORE_ANCHOR[self.side] * width(self.text, self.bold)
        turn = math.radians(self.angle)
        return self.x - before * math.cos(turn), self.y + before * math.sin(turn)


class Drawing:
    """A figure. Lines lie over shapes, markers over lines, and texts over everything."""

    def __init__(self, wide: float, tall: float = 0.0) -> None:
        self.wide, self.tall = float(wide), float(tall)
        self.texts: list[Text] = []
        self._outlines: dict[Paint, list[Floats]] = {}

    @property
    def outlines(self) -> list[tuple[Paint, list[Floats]]]:
        """Return the outlines, grouped by their paint and in the order of painting."""
        return sorted(self._outlines.items(), key=lambda group: group[0].layer)

    def _add(self, paint: Paint, corners: ArrayLike) -> None:
        outline = np.asarray(corners, dtype=float).reshape(-1, 2)
        # A reader of the file would stop at a corner that is no number, and show nothing after it.
        if len(outline := outline[np.isfinite(outline).all(axis=1)]) > 1:
            self._outlines.setdefault(paint, []).append(outline)

    def shape(
        self, corners: ArrayLike, fill: str = INK, edge: str = INK, opacity: float = 1.0
    ) -> None:
        """Add a polygon. It has no edge if `edge` is empty."""
        self._add(Paint(_SHAPES, fill, edge, 0.5, opacity=opacity), corners)

    def marker(self, corners: ArrayLike, fill: str, edge: str) -> None:
        """Add a polygon that lies over the lines."""
        self._add(Paint(_MARKERS, fill, edge, 0.8), corners)

    def line(
        self,
        corners: ArrayLike,
        colour: str = INK,
        points: float = 0.8,
        dashes: tuple[float, ...] = (),
    ) -> None:
        """Add a line through the corners. `points` is its thickness."""
        self._add(Paint(_LINES, "", colour, points, dashes), corners)

    def stroke(self, start: Point, end: Point, colour: str = INK, points: float = 0.8) -> None:
        """Add a straight line."""
        self.line([start, end], colour, points)

    def write(
        self,
        text: str,
        x: float,
        y: float,
        side: Side = "left",
        bold: bool = False,
        colour: str = "#000000",
        angle: float = 0.0,
    ) -> None:
        """Add a text of one or more lines, with the middle of its `side` at (`x`, `y`)."""
        turn = math.radians(angle)
        for i, line in enumerate(text.split("\n")):
            below = i * LINE - (height(text) - LINE) / 2 + _MIDDLE_TO_BASELINE
            place = x + below * math.sin(turn), y + below * math.cos(turn)
            if line:
                self.texts.append(Text(line, *place, side, bold, colour, angle))

    def paragraph(self, text: str, top: float, bold: bool = False) -> float:
        """Add a text that is wrapped to the figure's width, and return the place of its bottom."""
        text = wrapped(text, self.wide - 2 * MARGIN, bold)
        self.write(text, MARGIN, top + height(text) / 2, bold=bold)
        return top + height(text)

    def heading(self, subject: str, model: str = "") -> float:
        """Head the figure with its outcome and its model, and return the place below them."""
        return self.paragraph(model, self.paragraph(subject, MARGIN, bold=True)) + MARGIN


def rectangle(left: float, top: float, wide: float, tall: float) -> list[Point]:
    """Return the corners of a rectangle."""
    return [(left, top), (left + wide, top), (left + wide, top + tall), (left, top + tall)]

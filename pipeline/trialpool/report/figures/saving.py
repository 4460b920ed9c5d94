"""Turn a drawing into a `Picture`: an SVG file, a PDF file, and PNG pages for the manuscript."""

import base64
import itertools
import math
from collections.abc import Sequence

import numpy as np

from trialpool.estimates.prose import join_sentences
from trialpool.report.figures.drawing import Drawing
from trialpool.report.figures.png import as_png
from trialpool.report.figures.svg import as_svg
from trialpool.report.paper import paper_for
from trialpool.report.parts import Picture

_DPI = 200


def _page_cuts(drawing: Drawing, breaks: Sequence[float]) -> list[float]:
    """Choose the breaks at which pages start and end. Return none if the figure fits one page."""
    paper = paper_for(drawing.wide)
    room = paper.figure_height / paper.shrinkage(drawing.wide)
    if drawing.tall <= room or len(breaks) < 3:
        return []
    body = breaks[-1] - breaks[0]
    room = max(room - (drawing.tall - body) - np.diff(breaks).max(), 1)
    even = np.linspace(breaks[0], breaks[-1], math.ceil(body / room) + 1)
    return sorted({min(breaks, key=lambda b: abs(b - depth)) for depth in even})


def _png(pixels: np.ndarray) -> str:
    return base64.b64encode(as_png(pixels)).decode()


def _pages(pixels: np.ndarray, cuts: list[int]) -> list[str]:
    """Return the pages of an image that is cut at these rows, as PNG files in base 64.

    Each page repeats the headings above the first cut and the axis below the last.
    """
    if not cuts:
        return [_png(pixels)]
    # The rule under the headings goes with them, and the axis's line with the axis.
    cuts = [cuts[0] + 2, *cuts[1:-1], cuts[-1] - 2]
    head, foot = pixels[: cuts[0]], pixels[cuts[-1] :]
    return [_png(np.vstack([head, pixels[a:b], foot])) for a, b in itertools.pairwise(cuts)]


def saved(
    drawing: Drawing,
    title: str,
    caption: str,
    *,
    printed: bool = False,
    breaks: Sequence[float] = (),
) -> Picture:
    """Save a drawing as SVG and PDF and, if `printed`, as page images for the manuscript.

    `breaks` are the distances from the top, in inches, at which a tall figure may be split.
    """
    # Only a job that draws waits for ReportLab and PDFium to load.
    from trialpool.report.figures.fonts import has_glyphs
    from trialpool.report.figures.painting import as_pdf, as_pixels

    pdf = as_pdf(drawing, title)
    if not all(has_glyphs(text.text, text.bold) for text in drawing.texts):
        advice = "No installed font has all its characters: only its SVG file shows them."
        caption = join_sentences(caption, advice)
    picture = Picture(title, caption, as_svg(drawing), base64.b64encode(pdf).decode(), drawing.wide)
    if cuts := _page_cuts(drawing, breaks):
        picture.cuts = [round(72 * float(depth), 1) for depth in (*cuts, drawing.tall)]
    if printed:
        dpi = _DPI * paper_for(drawing.wide).shrinkage(drawing.wide)
        picture.pages = _pages(as_pixels(pdf, dpi), [round(dpi * depth) for depth in cuts])
    return picture

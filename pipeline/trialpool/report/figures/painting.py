"""Paint a drawing as a PDF file with ReportLab, and turn that file into pixels with PDFium."""

import functools
import io

import numpy as np
import pypdfium2
from reportlab import rl_config
from reportlab.lib import colors
from reportlab.pdfgen.canvas import Canvas

from trialpool.core.arrays import Floats
from trialpool.report.figures.canvas import SIZE
from trialpool.report.figures.drawing import Drawing, Paint, Text
from trialpool.report.figures.fonts import is_plain, usual_font

rl_config.useA85 = False  # spelling a PDF in ASCII takes longer than drawing it
_ROUND, _INVISIBLE = 1, 3
"""PDF's numbers for round corners, and for text that is not painted."""
_colour = functools.cache(colors.toColor)


def _path(outlines: list[Floats], *, closed: bool) -> str:
    """Return PDF's operators for the outlines. ReportLab's own path objects are far slower."""
    steps = []
    for (x, y), *corners in (outline.tolist() for outline in outlines):
        steps += [f"{x:.2f} {y:.2f} m", *(f"{x:.2f} {y:.2f} l" for x, y in corners), "h" * closed]
    return " ".join(steps)


def _paint(canvas: Canvas, paint: Paint, outlines: list[Floats]) -> None:
    canvas.saveState()
    if paint.fill:
        canvas.setFillColor(_colour(paint.fill), paint.opacity)
    if paint.edge:
        canvas.setStrokeColor(_colour(paint.edge))
        canvas.setLineWidth(paint.points)
        canvas.setDash(list(paint.dashes))
    operator = "B" if paint.fill and paint.edge else "f" if paint.fill else "S"
    canvas.addLiteral(f"{_path(outlines, closed=bool(paint.fill))} {operator}")
    canvas.restoreState()


def _trace(canvas: Canvas, text: Text) -> None:
    """Draw a text's outlines, and label them with the text so that it can be searched for."""
    from trialpool.report.figures.other_scripts import traced  # few figures need matplotlib

    canvas.addLiteral(f"/Span <</ActualText <FEFF{text.text.encode('utf-16-be').hex()}>>> BDC")
    canvas.drawString(0, 0, "x", mode=_INVISIBLE)  # a label counts only if it covers a letter
    canvas.addLiteral(f"{_path(traced(text.text, SIZE, text.bold), closed=True)} f EMC")


def _write(canvas: Canvas, text: Text, tall: float) -> None:
    (x, y), plain = text.start, is_plain(text.text, text.bold)
    canvas.setFillColor(_colour(text.colour))
    canvas.setFont(usual_font(text.bold).fontName, SIZE)
    if plain and not text.angle:
        canvas.drawString(72 * x, 72 * (tall - y), text.text)
        return
    canvas.saveState()
    canvas.translate(72 * x, 72 * (tall - y))
    canvas.rotate(text.angle)
    if plain:
        canvas.drawString(0, 0, text.text)
    else:
        _trace(canvas, text)
    canvas.restoreState()


def as_pdf(drawing: Drawing, title: str) -> bytes:
    """Return the drawing as a PDF file. Equal drawings give equal bytes."""
    size, font = (72 * drawing.wide, 72 * drawing.tall), usual_font(False).fontName
    canvas = Canvas(io.BytesIO(), size, invariant=True, initialFontName=font)
    canvas.setTitle(title)
    for clear in (canvas.setAuthor, canvas.setCreator, canvas.setSubject):  # or it is "anonymous"
        clear("")
    canvas.setLineJoin(_ROUND)
    for paint, outlines in drawing.outlines:
        _paint(canvas, paint, [outline * (72, -72) + (0, size[1]) for outline in outlines])
    for text in drawing.texts:
        _write(canvas, text, drawing.tall)
    return bytes(canvas.getpdfdata())


def as_pixels(pdf: bytes, dpi: float) -> np.ndarray:
    """Return the page of a PDF file as rows of RGB pixels."""
    with pypdfium2.PdfDocument(pdf) as document:
        return np.array(document[0].render(dpi / 72, rev_byteorder=True).to_numpy())

"""Trace the text that needs another font, or whose letters join or run from right to left.

ReportLab neither shapes such text nor reads most Chinese, Japanese and Korean fonts. So matplotlib
finds the fonts and lays the text out, and the PDF gets the letters' outlines.
"""

import contextlib
import functools
import logging
import re
import warnings
from pathlib import Path

import matplotlib.path
import numpy as np
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from trialpool.core.arrays import Floats
from trialpool.report.font_files import installed_fonts

_FALLBACKS = re.compile(
    r"Noto Sans( CJK (JP|SC)| Arabic| Devanagari| Bengali| Hebrew| Tamil| Thai)?|Arial Unicode MS"
    r"|Microsoft YaHei|Malgun Gothic|Yu Gothic|Nirmala UI|Hiragino Sans|WenQuanYi Zen Hei"
    r"|Droid Sans Fallback"
)


@functools.cache
def _families() -> list[str]:
    """Return the font families to try, including any installed since matplotlib listed them."""
    # A fallback font may have no bold face, which is no concern of the user's.
    logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)
    manager = font_manager.fontManager
    for path in sorted(set(installed_fonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # matplotlib cannot use it
            manager.addfont(path)
    installed = {font.name for font in manager.ttflist if Path(font.fname).exists()}
    return ["DejaVu Sans", *sorted(filter(_FALLBACKS.fullmatch, installed))]


def _font(families: list[str], size: float, bold: bool) -> FontProperties:
    """Every property is given, so that none comes from the user's matplotlibrc."""
    return FontProperties(
        family=families,
        style="normal",
        variant="normal",
        weight=700 if bold else 400,
        stretch="normal",
        size=size,
    )


def has_glyphs(text: str, bold: bool) -> bool:
    """Return True if each of the text's characters is in one of the fonts that may draw it."""
    lacking = set(text)
    for family in _families():
        face = font_manager.get_font(font_manager.findfont(_font([family], 10, bold)))
        lacking = {character for character in lacking if not face.get_char_index(ord(character))}
    return not lacking


def advance(character: str, size: float, bold: bool) -> float:
    """Return the width that a character takes up in a line, in points."""
    font = _font(_families(), size, bold)
    with warnings.catch_warnings(action="ignore"):  # a missing glyph is reported in the caption
        pair, single = (
            text_to_path.get_text_width_height_descent(text, font, False)[0]
            for text in (f"|{character}|", "||")
        )
    return float(pair - single)


def traced(text: str, size: float, bold: bool) -> list[Floats]:
    """Return the outlines of a line of text, in points from the start of its baseline."""
    with warnings.catch_warnings(action="ignore"):
        corners, codes = text_to_path.get_text_path(_font(_families(), size, bold), text)
    outlines = matplotlib.path.Path(corners, codes).to_polygons() if len(corners) else []
    return [size / text_to_path.FONT_SCALE * np.asarray(outline) for outline in outlines]

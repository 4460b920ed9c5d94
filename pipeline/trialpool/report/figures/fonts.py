"""Set the figures' text in DejaVu Sans, if that font can show it letter by letter.

Other text is left to `other_scripts`, which is imported only then: matplotlib is slow to load.
"""

import functools
import importlib.util
import unicodedata
from pathlib import Path

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

_SHAPED = ("R", "AL", "AN", "NSM", "BN")
"""Unicode's classes of what runs from right to left, combines with a letter, or is not shown."""
_LAST_SEARCHABLE = 0xFFFF
"""ReportLab draws later characters rightly, but a search or a copy would find others."""


@functools.cache
def usual_font(bold: bool) -> TTFont:
    """Return DejaVu Sans, registered with ReportLab. matplotlib has its files."""
    matplotlib = importlib.util.find_spec("matplotlib")
    assert matplotlib and matplotlib.origin
    name = "DejaVuSans-Bold" if bold else "DejaVuSans"
    font = TTFont(name, Path(matplotlib.origin).with_name("mpl-data") / f"fonts/ttf/{name}.ttf")
    pdfmetrics.registerFont(font)
    return font


@functools.cache
def _stands_alone(character: str, bold: bool) -> bool:
    """Return True if the usual font has the character, and its neighbours do not change it."""
    if unicodedata.bidirectional(character) in _SHAPED or ord(character) > _LAST_SEARCHABLE:
        return False
    return ord(character) in usual_font(bold).face.charToGlyph


def is_plain(text: str, bold: bool) -> bool:
    """Return True if the usual font shows the text. Any other text is for `other_scripts`."""
    return all(_stands_alone(character, bold) for character in text)


def advance(character: str, size: float, bold: bool) -> float:
    """Return the width that a character takes up in a line, in points."""
    if is_plain(character, bold):
        return float(usual_font(bold).stringWidth(character, size))
    from trialpool.report.figures import other_scripts

    return other_scripts.advance(character, size, bold)


def has_glyphs(text: str, bold: bool) -> bool:
    """Return True if each of the text's characters is in some installed font that may draw it."""
    if is_plain(text, bold):
        return True
    from trialpool.report.figures import other_scripts

    return other_scripts.has_glyphs(text, bold)

"""Choose the fonts of the figures.

A PDF embeds the glyphs that it uses, and cutting them out of the whole of DejaVu Sans takes longer
than drawing the figure. So the usual glyphs are cut out once, into a small font.
"""

import contextlib
import functools
import io
import logging
import os
import re
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager

from trialpool.report.font_files import installed_fonts

COMMON = "DejaVu Sans Common"
_CHARACTERS = [*range(0x20, 0x7F), *range(0xA0, 0x100), *map(ord, "τχ−–—’“”…≤≥∞")]
_FALLBACKS = re.compile(
    r"Noto Sans( CJK (JP|SC)| Arabic| Devanagari| Bengali| Hebrew| Tamil| Thai)?|Arial Unicode MS"
    r"|Microsoft YaHei|Malgun Gothic|Yu Gothic|Nirmala UI|Hiragino Sans|WenQuanYi Zen Hei"
    r"|Droid Sans Fallback"
)


def _cut_down(source: Path) -> bytes:
    from fontTools import subset

    options = subset.Options(hinting=False, notdef_outline=True, recommended_glyphs=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
    font, cutter, stream = (
        subset.load_font(source, options),
        subset.Subsetter(options),
        io.BytesIO(),
    )
    cutter.populate(unicodes=_CHARACTERS)
    cutter.subset(font)
    for record in font["name"].names:
        if record.nameID in (1, 4, 6):  # family, full and PostScript name
            name = record.toUnicode().replace("DejaVu Sans", COMMON)
            record.string = name.replace("DejaVuSans", COMMON.replace(" ", ""))
    font.save(stream)
    return stream.getvalue()


def _installed_families() -> set[str]:
    """Return the font families, including any installed since matplotlib listed its fonts."""
    manager = font_manager.fontManager
    for path in sorted(set(installed_fonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # matplotlib cannot use it
            manager.addfont(path)
    return {font.name for font in manager.ttflist if Path(font.fname).exists()}


@functools.cache
def families() -> list[str]:
    """Register the small font, and return the families in the order that glyphs are sought."""
    installed = _installed_families()
    # A fallback font may have no bold face, which is no concern of the user's.
    logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)
    for name, weight in (("DejaVuSans.ttf", 400), ("DejaVuSans-Bold.ttf", 700)):
        path = Path(mpl.get_cachedir(), f"trialpool-{mpl.__version__}-{sum(_CHARACTERS)}-{name}")
        if not path.exists():
            scratch = path.with_suffix(f".{os.getpid()}")
            scratch.write_bytes(_cut_down(Path(mpl.get_data_path(), "fonts/ttf", name)))
            scratch.replace(path)
        entry = font_manager.FontEntry(str(path), name=COMMON, weight=weight, size="scalable")
        font_manager.fontManager.ttflist.append(entry)
    return [COMMON, "DejaVu Sans", *sorted(filter(_FALLBACKS.fullmatch, installed)), "sans-serif"]

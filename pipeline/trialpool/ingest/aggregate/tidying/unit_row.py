"""A row of units, such as mmol/L or days, between the header and the first study."""

import re

import numpy as np

from trialpool.formats.cells.compound_figures import parse_fraction, parse_limits, parse_printed
from trialpool.formats.cells.numerals import is_number
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import cell_text
from trialpool.ingest.aggregate.headers.usual_headers import meaning
from trialpool.ingest.aggregate.tidying.totals_and_footnotes import study_columns

_NO_NAME = re.compile(r"[(\[].*[)\]]|units?( of .*)?:?|name|text|label|id|string", re.IGNORECASE)
_SHARES = re.compile(r"\W*(%|per ?cent(age)?|proportion)\W*", re.IGNORECASE)
_STATISTICS = ("mean", "median", "sd", "se", "variance", "quartiles", "range", "interval")


def _is_figure(text: str) -> bool:
    return bool(is_number(text) or parse_fraction(text) or parse_printed(text))


def _is_unit_row(sheet: Sheet, cells: list[str]) -> bool:
    """Return True if the row names no study, has no figure, and stands over some figures."""
    naming = study_columns(sheet)
    for name in (cells[i] for i in naming):
        usual = meaning(name)
        heading = usual is not None and usual.name in ("study", "author", "year")
        if not (is_blank(name) or heading or _NO_NAME.fullmatch(name)):
            return False
    filled = [i for i, cell in enumerate(cells) if cell]
    if not naming or any(_is_figure(cells[i]) for i in filled):
        return False
    below = (text for i in filled for text in sheet.at(i).texts_by_row()[1:])
    return any(_is_figure(text) or parse_limits(text) for text in below)


def _contradicts(header: str, unit: str) -> bool:
    """Return True if the unit says that the column holds something other than its header does."""
    named, said = meaning(header), meaning(unit)
    if named is None:
        return False
    if named.name in ("events", "n") and not named.beside:
        return bool(_SHARES.fullmatch(unit))
    if said is None or said.name not in _STATISTICS or named.name not in _STATISTICS:
        return False
    return said.name not in (named.name, named.beside) or said.beside not in (
        "",
        "sd",
        named.beside,
    )


def drop_unit_row(sheet: Sheet) -> None:
    """Drop the first row if it holds units, and record a fault if one contradicts its header."""
    if len(sheet) < 2:
        return
    first, is_first = sheet.table.take(np.arange(1)), np.arange(len(sheet)) == 0
    cells = [cell_text(first.column(i).cells[0]) for i in range(len(first.headers))]
    if not _is_unit_row(sheet, cells):
        return
    used = {source: name for name, e in sheet.entry.columns.items() for source in e.inputs(name)}
    for header, unit in zip(first.headers, cells, strict=True):
        entry = sheet.entry.columns.get(used.get(header, ""))
        if not (entry and entry.formula) and _contradicts(used.get(header, header), unit):
            cause = f"'{unit}' under the header says that the column holds something else"
            sheet.fault(
                header, is_first, cause, "Put what it holds in the header, and remove this row"
            )
    sheet.note("unit_row", f"Row {first.lines[0]} was taken as a row of units, and was not read.")
    sheet.take(~is_first)

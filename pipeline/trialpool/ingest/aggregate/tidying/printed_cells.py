"""Split cells that hold several figures, such as 12/60 or 0.81 (0.65 to 1.02), into columns."""

from dataclasses import replace

import numpy as np

from trialpool.formats.cells.compound_figures import (
    PrintedFigure,
    parse_fraction,
    parse_limits,
    parse_printed,
    without_marks,
)
from trialpool.formats.cells.numerals import is_number, parse_number
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Cell, Column, cell_text
from trialpool.ingest.aggregate import summary_sheet as read
from trialpool.ingest.aggregate.headers.usual_headers import ARM_FIGURES, HeaderMeaning

_LIMITS = {"interval": ("lower", "upper"), "quartiles": ("q1", "q3"), "range": ("min", "max")}
_KINDS = {"sem": "se", "iqr": "quartiles", "ci": "interval"}
_NO_EFFECT = ("ref", "ref.", "reference", "referent", "not estimable", "ne")
_SHARED = ("ci_level", "measure")
Pieces = dict[str, Cell]


class _AmbiguousBrackets(Exception):
    """A cell's brackets have two possible readings, which are the exception's arguments."""


def number_in(text: str) -> float:
    """Return the number in a text, with a decimal point or else a decimal comma, or NaN."""
    number = parse_number(text, ".")
    number = parse_number(text, ",") if number is None else number
    return np.nan if number is None else number


def _bracketed_figures(header: HeaderMeaning, cell: PrintedFigure) -> Pieces:
    """Return the figures in a cell's brackets by name, such as sd, or lower and upper.

    Raise `_AmbiguousBrackets` if neither the cell nor the header says what they are.
    """
    kind, beside = _KINDS.get(cell.kind, cell.kind) or header.beside, cell.beside
    if header.name in ("estimate", "ratio"):
        kind = kind or ("interval" if len(beside) == 2 else "se")
    elif header.name == "mean" and len(beside) == 1:
        kind = kind or "sd"
    if len(beside) == 2 and kind in _LIMITS:
        return dict(zip(_LIMITS[kind], beside, strict=True))
    if len(beside) == 1 and kind in ("sd", "se") and (kind == "se" or header.name == "mean"):
        return {kind: beside[0]}
    if len(beside) == 1 and kind == "quartiles" and header.name == "median":
        middle, half = number_in(cell.value), number_in(beside[0]) / 2
        return {"q1": middle - half, "q3": middle + half}
    readings = {"median": ("IQR", "range"), "mean": ("95% CI", "range")}
    raise _AmbiguousBrackets(*readings.get(header.name, ("95% CI", "SE")))


def _centre(header: HeaderMeaning, cell: PrintedFigure) -> tuple[HeaderMeaning, PrintedFigure]:
    """Decide whether a cell holds a mean or a median, and return that meaning with the cell.

    What the cell itself says overrides its column's header.
    """
    word, either = cell.measure.casefold(), header.beside == "sd or quartiles"
    if word in ("mean", "median"):
        name, cell = word, replace(cell, measure="")
    elif cell.kind == "iqr" or (either and len(cell.beside) == 2 and not cell.kind):
        name = "median"
    else:
        name = header.name
    if either:
        return replace(header, name=name, beside="sd" if name == "mean" else "quartiles"), cell
    return (header if name == header.name else HeaderMeaning(name, header.side)), cell


def _pieces(header: HeaderMeaning, text: str) -> Pieces | None:
    """Return the figures in a cell by name, or None if the cell is to be left as it is."""
    bare = without_marks(text)
    if header.name in _LIMITS:
        limits = parse_limits(bare)
        return dict(zip(_LIMITS[header.name], limits, strict=True)) if limits else None
    if is_number(bare):
        return {header.name: bare} if bare != text else None
    if header.name in ("estimate", "ratio") and bare.casefold() in _NO_EFFECT:
        return {header.name: None}
    if header.name == "events" and (both := parse_fraction(bare)):
        return {"events": both[0], "n": both[1]}
    if (cell := parse_printed(bare)) is None:
        return None
    if header.name == "events":
        return {"events": cell.value} if "%" in (cell.kind, header.beside) else None
    if header.name not in ("mean", "median", "estimate", "ratio"):
        return None
    if header.name in ("mean", "median"):
        header, cell = _centre(header, cell)
        if cell.measure:
            return None
    figures = {header.name: cell.value, **_bracketed_figures(header, cell)}
    return figures | {k: v for k, v in zip(_SHARED, (cell.level, cell.measure), strict=True) if v}


def _agree(one: Cell, other: Cell) -> bool:
    texts = [cell_text(cell).strip("% ").casefold() for cell in (one, other)]
    return texts[0] == texts[1] or (
        all(map(is_number, texts)) and number_in(texts[0]) == number_in(texts[1])
    )


def _fill_column(sheet: Sheet, name: str, cells: list[Cell], origin: str) -> None:
    """Write cells, split from the column `origin`, into the blanks of `name` or a new column.

    A fault is recorded where they disagree with a value that is already there.
    """
    if positions := sheet.table.positions(name):
        existing = sheet.at(positions[0]).by_row()
        pairs = list(zip(existing, cells, strict=True))
        clash = [not is_blank(a) and b is not None and not _agree(a, b) for a, b in pairs]
        cause = f"it differs from the {name} in column '{sheet.called.get(origin, origin)}'"
        sheet.fault(name, np.array(clash), cause, "Correct one of them")
        cells, origin = [b if is_blank(a) else a for a, b in pairs], name
    sheet.define(name, Column.of(origin, cells))


def _split_column(sheet: Sheet, name: str, header: HeaderMeaning) -> None:
    """Split the cells of one column, and put each figure into the column of its name."""
    column = sheet.at(sheet.table.positions(name)[0])
    pieces: list[Pieces | None] = []
    for cell in column.cells:
        try:
            pieces.append(_pieces(header, cell) if isinstance(cell, str) else None)
        except _AmbiguousBrackets as unclear:
            one, other = unclear.args
            sheet.fault_cells(
                column,
                [text == cell for text in column.cells],
                f"the brackets in {{}} could hold the {one} or the {other}",
                f'Say which in the header, or as in columns: {{"{name} ({one})": '
                f'"{sheet.called.get(name, name)}"}}',
            )
            return
    if header.name in _LIMITS and sheet.has(name):
        bad = [p is None and not is_blank(c) for p, c in zip(pieces, column.cells, strict=True)]
        sheet.fault_cells(column, bad, "{} is not two limits", "Write them as 0.65 to 1.02")
    keys = list(dict.fromkeys(key for figures in pieces if figures for key in figures))
    if keys and header.name not in _LIMITS:
        cells = [p.get(header.name) if p else c for p, c in zip(pieces, column.cells, strict=True)]
        sheet.define(name, Column(name, cells, column.index))
    for key in (key for key in keys if key != header.name):
        target = key if key in _SHARED else HeaderMeaning(key, header.side).column
        _fill_column(sheet, target, [(pieces[i] or {}).get(key) for i in column.index], name)
    contents = [
        " and ".join(k for k in figures if k not in _SHARED) if figures else ""
        for figures in pieces
    ]
    for words in filter(lambda words: words and words != header.name, dict.fromkeys(contents)):
        rows = np.array([content == words for content in contents])[column.index]
        sheet.note_rows(rows, "printed_cell", f"One cell was read as {words}.")


def _is_width(sheet: Sheet, cell: Cell) -> bool:
    """Return True if a cell is one number. Where the decimal mark is a point, 14,25 is two."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    comma = sheet.entry.decimal == "," or sheet.table.delimiter != ","
    return is_number(cell) and (comma or "," not in cell)


def _widths_to_limits(sheet: Sheet, name: str, header: HeaderMeaning) -> None:
    """Rewrite an IQR or a range that is one number as two limits round the median or the mean."""
    cells = sheet.at(sheet.table.positions(name)[0]).by_row()
    centres = [HeaderMeaning(centre, header.side).column for centre in ("median", "mean")]
    is_width = np.array([_is_width(sheet, cell) for cell in cells])
    if not is_width.any() or not any(map(sheet.has, centres)):
        return
    median, mean = (read.numbers(Sheet(sheet.table, sheet.entry), centre) for centre in centres)
    centre = np.where(np.isnan(median), mean, median)
    widths = sheet.numbers(Column.of(name, np.where(is_width, cells, None)))
    sheet.fault(name, widths < 0, "the width is negative", "Correct it")
    for row in np.flatnonzero(is_width):
        limits = centre[row] - widths[row] / 2, centre[row] + widths[row] / 2
        cells[row] = None if np.isnan(limits[0]) else " to ".join(f"{x:.12e}" for x in limits)
    sheet.define(name, Column.of(name, cells))
    text = f"One number under '{sheet.called[name]}' was read as the width from end to end."
    sheet.note_rows(is_width, "width", text)


def split_cells(sheet: Sheet, meanings: dict[str, HeaderMeaning]) -> None:
    """Split cells such as 12/60 into a column for each figure, in place, and fill ci_level.

    `meanings` says what each column's header meant. Ambiguous cells are recorded as faults.
    """
    # Widths come last, since they need the medians.
    for name, header in sorted(meanings.items(), key=lambda pair: pair[1].name in _LIMITS):
        is_figure = header.name in (*ARM_FIGURES, "estimate", "ratio", "variance", "o_minus_e")
        if is_figure and len(sheet.table.positions(name)) == 1:
            if header.name in ("quartiles", "range"):
                _widths_to_limits(sheet, name, header)
            _split_column(sheet, name, header)
    levels = {header.level for header in meanings.values() if header.level}
    if len(levels) > 1:
        cause = f"its limits are at different levels, {' and '.join(sorted(levels))} per cent"
        sheet.problem("header", cause, "Choose lower and upper under columns")
    elif levels and not sheet.has("ci_level"):
        sheet.define("ci_level", Column.of("ci_level", [*levels] * len(sheet)))
    elif levels:  # a level given on the row overrides the header's
        row_levels = sheet.at(sheet.table.positions("ci_level")[0]).by_row()
        cells = [min(levels) if is_blank(cell) else cell for cell in row_levels]
        sheet.define("ci_level", Column.of("ci_level", cells))

"""Cells that hold several figures, such as 12/60 or 0.81 (0.65 to 1.02), each put in its column."""

from dataclasses import replace

import numpy as np

from trialpool.formats.numerals import is_number, parse_number
from trialpool.formats.printed import Printed, fraction, limits_of, printed, without_marks
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Cell, Column, cell_text
from trialpool.ingest import summary_sheet as read
from trialpool.ingest.usual_headers import ARM_FIGURES, Meaning

_LIMITS = {"interval": ("lower", "upper"), "quartiles": ("q1", "q3"), "range": ("min", "max")}
_KINDS = {"sem": "se", "iqr": "quartiles", "ci": "interval"}
_NO_EFFECT = ("ref", "ref.", "reference", "referent", "not estimable", "ne")
_SHARED = ("ci_level", "measure")
Pieces = dict[str, Cell]


class _Unclear(Exception):
    """It has the two readings."""


def _number(text: str) -> float:
    number = parse_number(text, ".")
    return (parse_number(text, ",") or 0.0) if number is None else number


def _beside(own: Meaning, cell: Printed) -> Pieces:
    kind, beside = _KINDS.get(cell.kind, cell.kind) or own.beside, cell.beside
    if own.name in ("estimate", "ratio"):
        kind = kind or ("interval" if len(beside) == 2 else "se")
    elif own.name == "mean" and len(beside) == 1:
        kind = kind or "sd"
    if len(beside) == 2 and kind in _LIMITS:
        return dict(zip(_LIMITS[kind], beside, strict=True))
    if len(beside) == 1 and kind in ("sd", "se") and (kind == "se" or own.name == "mean"):
        return {kind: beside[0]}
    if len(beside) == 1 and kind == "quartiles" and own.name == "median":
        middle, half = _number(cell.value), _number(beside[0]) / 2
        return {"q1": middle - half, "q3": middle + half}
    readings = {"median": ("IQR", "range"), "mean": ("95% CI", "range")}
    raise _Unclear(*readings.get(own.name, ("95% CI", "SE")))


def _centre(own: Meaning, cell: Printed) -> tuple[Meaning, Printed]:
    """Return what a cell among means or medians holds: it may say that it is the other."""
    word, either = cell.measure.casefold(), own.beside == "sd or quartiles"
    if word in ("mean", "median"):
        name, cell = word, replace(cell, measure="")
    elif cell.kind == "iqr" or (either and len(cell.beside) == 2 and not cell.kind):
        name = "median"
    else:
        name = own.name
    if either:
        return replace(own, name=name, beside="sd" if name == "mean" else "quartiles"), cell
    return (own if name == own.name else Meaning(name, own.side)), cell


def _pieces(own: Meaning, text: str) -> Pieces | None:
    """By name, the figures in a cell. None leaves the cell as it is."""
    bare = without_marks(text)
    if own.name in _LIMITS:
        limits = limits_of(bare)
        return dict(zip(_LIMITS[own.name], limits, strict=True)) if limits else None
    if is_number(bare):
        return {own.name: bare} if bare != text else None
    if own.name in ("estimate", "ratio") and bare.casefold() in _NO_EFFECT:
        return {own.name: None}
    if own.name == "events" and (both := fraction(bare)):
        return {"events": both[0], "n": both[1]}
    if (cell := printed(bare)) is None:
        return None
    if own.name == "events":
        return {"events": cell.value} if "%" in (cell.kind, own.beside) else None
    if own.name not in ("mean", "median", "estimate", "ratio"):
        return None
    if own.name in ("mean", "median"):
        own, cell = _centre(own, cell)
        if cell.measure:
            return None
    found = {own.name: cell.value, **_beside(own, cell)}
    return found | {k: v for k, v in zip(_SHARED, (cell.level, cell.measure), strict=True) if v}


def _agree(one: Cell, other: Cell) -> bool:
    texts = [cell_text(cell).strip("% ").casefold() for cell in (one, other)]
    return texts[0] == texts[1] or (
        all(map(is_number, texts)) and _number(texts[0]) == _number(texts[1])
    )


def _put(sheet: Sheet, name: str, cells: list[Cell], origin: str) -> None:
    """Into the gaps of the column, or into a new one."""
    if found := sheet.table.positions(name):
        had = sheet.at(found[0]).by_row()
        pairs = list(zip(had, cells, strict=True))
        clash = [not is_blank(a) and b is not None and not _agree(a, b) for a, b in pairs]
        cause = f"it differs from the {name} in column '{sheet.called.get(origin, origin)}'"
        sheet.fault(name, np.array(clash), cause, "Correct one of them")
        cells, origin = [b if is_blank(a) else a for a, b in pairs], name
    sheet.define(name, Column.of(origin, cells))


def _split(sheet: Sheet, name: str, own: Meaning) -> None:
    column = sheet.at(sheet.table.positions(name)[0])
    pieces: list[Pieces | None] = []
    for cell in column.cells:
        try:
            pieces.append(_pieces(own, cell) if isinstance(cell, str) else None)
        except _Unclear as unclear:
            one, other = unclear.args
            sheet.fault_cells(
                column,
                [each == cell for each in column.cells],
                f"the brackets in {{}} could hold the {one} or the {other}",
                f'Say which in the header, or as in columns: {{"{name} ({one})": '
                f'"{sheet.called.get(name, name)}"}}',
            )
            return
    if own.name in _LIMITS and sheet.has(name):
        bad = [p is None and not is_blank(c) for p, c in zip(pieces, column.cells, strict=True)]
        sheet.fault_cells(column, bad, "{} is not two limits", "Write them as 0.65 to 1.02")
    keys = list(dict.fromkeys(key for each in pieces if each for key in each))
    if keys and own.name not in _LIMITS:
        cells = [p.get(own.name) if p else c for p, c in zip(pieces, column.cells, strict=True)]
        sheet.define(name, Column(name, cells, column.index))
    for key in (key for key in keys if key != own.name):
        target = key if key in _SHARED else Meaning(key, own.side).column
        _put(sheet, target, [(pieces[i] or {}).get(key) for i in column.index], name)
    contents = [
        " and ".join(k for k in each if k not in _SHARED) if each else "" for each in pieces
    ]
    for words in filter(lambda words: words and words != own.name, dict.fromkeys(contents)):
        rows = np.array([each == words for each in contents])[column.index]
        sheet.note_rows(rows, "printed_cell", f"One cell was read as {words}.")


def _is_width(sheet: Sheet, cell: Cell) -> bool:
    """Return True for one number. Where the decimal mark is a point, 14,25 is two limits."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    comma = sheet.entry.decimal == "," or sheet.table.delimiter != ","
    return is_number(cell) and (comma or "," not in cell)


def _widths_to_limits(sheet: Sheet, name: str, own: Meaning) -> None:
    """Rewrite an IQR or a range that is one number as two limits round the median or the mean."""
    cells = sheet.at(sheet.table.positions(name)[0]).by_row()
    centres = [Meaning(centre, own.side).column for centre in ("median", "mean")]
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


def split_cells(sheet: Sheet, said: dict[str, Meaning]) -> None:
    """`said` has what each column's header stands for."""
    # Widths come last, since they need the medians.
    for name, own in sorted(said.items(), key=lambda pair: pair[1].name in _LIMITS):
        is_figure = own.name in (*ARM_FIGURES, "estimate", "ratio", "variance", "o_minus_e")
        if is_figure and len(sheet.table.positions(name)) == 1:
            if own.name in ("quartiles", "range"):
                _widths_to_limits(sheet, name, own)
            _split(sheet, name, own)
    levels = {own.level for own in said.values() if own.level}
    if len(levels) > 1:
        cause = f"its limits are at different levels, {' and '.join(sorted(levels))} per cent"
        sheet.problem("header", cause, "Choose lower and upper under columns")
    elif levels and not sheet.has("ci_level"):
        sheet.define("ci_level", Column.of("ci_level", [*levels] * len(sheet)))
    elif levels:  # a row's own level comes before the header's
        own_levels = sheet.at(sheet.table.positions("ci_level")[0]).by_row()
        cells = [min(levels) if is_blank(cell) else cell for cell in own_levels]
        sheet.define("ci_level", Column.of("ci_level", cells))

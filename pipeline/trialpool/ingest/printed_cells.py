"""Cells that hold several figures, such as 12/60 or 0.81 (0.65 to 1.02), each put in its column."""

import numpy as np

from trialpool.formats.numerals import is_number, parse_number
from trialpool.formats.printed import Printed, fraction, limits_of, printed, without_marks
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Cell, Column, cell_text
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
    if cell.measure and own.name in ("mean", "median"):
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
    if own.name in keys:
        cells = [p[own.name] if p else c for p, c in zip(pieces, column.cells, strict=True)]
        sheet.define(name, Column(name, cells, column.index))
    for key in (key for key in keys if key != own.name):
        target = key if key in _SHARED else Meaning(key, own.side).column
        _put(sheet, target, [(pieces[i] or {}).get(key) for i in column.index], name)
    read = [" and ".join(k for k in each if k not in _SHARED) if each else "" for each in pieces]
    for words in filter(lambda words: words and words != own.name, dict.fromkeys(read)):
        rows = np.array([each == words for each in read])[column.index]
        sheet.note_rows(rows, "printed_cell", f"One cell was read as {words}.")


def split_cells(sheet: Sheet, said: dict[str, Meaning]) -> None:
    """`said` has what each column's header stands for."""
    for name, own in said.items():
        is_figure = own.name in (*ARM_FIGURES, "estimate", "ratio", "variance", "o_minus_e")
        if is_figure and len(sheet.table.positions(name)) == 1:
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

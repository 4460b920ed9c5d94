"""Excel and OpenDocument workbooks."""

import io
import zipfile
from dataclasses import replace
from statistics import median
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from trialpool import limits
from trialpool.config.data import FileEntry
from trialpool.formats.grid import find_header, from_grid
from trialpool.formats.markup import Markup, read_markup
from trialpool.formats.table import SeveralTables, Table, Unreadable, Wanted
from trialpool.results.notes import remark
from trialpool.text import matching, quoted

Grid = list[list[Any]]


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(item.file_size for item in archive.infolist()) > limits.FILE_BYTES:
        raise Unreadable(
            f"it unpacks past the limit of {limits.FILE_BYTES:,} bytes",
            "Save only the sheet that you need",
        )
    return archive


def choose_sheet(names: list[str], asked: str | None, hits: list[int]) -> str:
    """The sheet asked for, or else the only one that holds the wanted columns."""
    if asked is not None:
        found = matching(asked, names, exact_first=True)
        if found:
            return names[found[0]]
        raise Unreadable(f"it has no sheet '{asked}'", f"Set sheet to one of {quoted(names)}")
    if not names:
        raise Unreadable("it holds no table", "Check that this is the right file")
    likely = [name for name, hit in zip(names, hits, strict=True) if 2 * hit >= max(hits)]
    if len(likely) > 1:
        raise SeveralTables(likely)
    return likely[0]


def sheet_hits(grids: list[Grid], wanted: Wanted) -> list[int]:
    """How well each suits. Usual headers count only if none has a layout by its own names."""
    exact = [find_header(grid, replace(wanted, usual=None)).hits for grid in grids]
    return exact if max(exact, default=0) > 2 else [find_header(g, wanted).hits for g in grids]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _show_per_cents(grid: Grid, markup: Markup) -> None:
    """17.4% is stored as 0.174. Among plain values near 20, it is given as it is shown."""
    for column in {column for _, column in markup.per_cent}:
        rows = [i for i, row in enumerate(grid) if column < len(row) and _is_number(row[column])]
        styled = [i for i in rows if (i, column) in markup.per_cent and grid[i][column]]
        plain = [i for i in rows if (i, column) not in markup.per_cent and grid[i][column]]
        if styled and plain:
            stored, usual = (median(abs(grid[i][column]) for i in own) for own in (styled, plain))
            if usual > min(10 * stored, max(stored, 1)):
                for i in styled:
                    grid[i][column] = f"{100 * grid[i][column]:.10g}%"


def _show_faults(grid: Grid, markup: Markup) -> None:
    """They arrive as empty cells, or as zeros."""
    for (i, column), text in markup.faulty.items():
        grid.extend([] for _ in range(i + 1 - len(grid)))
        grid[i].extend([""] * (column + 1 - len(grid[i])))
        grid[i][column] = text


def _fill_merged(grid: Grid, ranges: Any) -> None:
    """A label that is merged over several rows holds for each."""
    for (top, left), (bottom, right) in ranges or []:
        if left == right and top < len(grid) and left < len(grid[top]):
            for row in grid[top + 1 : bottom + 1] if isinstance(grid[top][left], str) else []:
                row[left] = grid[top][left]


def read_workbook(data: bytes, entry: FileEntry, wanted: Wanted) -> Table:
    archive = _archive(data) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if entry.sheet is not None:
        names = [choose_sheet(names, entry.sheet, [])]
    sheets = {name: book.get_sheet_by_name(name) for name in names}
    grids: dict[str, Grid] = {n: s.to_python(skip_empty_area=False) for n, s in sheets.items()}
    grids = {name: grid for name, grid in grids.items() if grid}
    name = choose_sheet(list(grids), None, sheet_hits(list(grids.values()), wanted))
    grid, markup = grids[name], read_markup(archive, name) if archive else None
    notes = [remark("sheet", f"Of its sheets, '{name}' was read.")] if len(grids) > 1 else []
    if not wanted.participants:
        _fill_merged(grid, sheets[name].merged_cell_ranges)
    if markup is None:
        text = (
            "A binary workbook does not show its hidden rows or per cent formats, and its error "
            "cells read as empty. Save it as xlsx to have those checked."
        )
        notes.append(remark("binary_workbook", text))
        markup = Markup()
    _show_per_cents(grid, markup)
    _show_faults(grid, markup)
    table = from_grid(enumerate(grid, 1), wanted)
    return replace(table.noting(*notes), hidden=frozenset(markup.hidden))

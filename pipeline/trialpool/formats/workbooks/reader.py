"""Choose the sheet of an Excel or OpenDocument workbook, and read its table."""

from dataclasses import replace
from statistics import median
from typing import Any

from trialpool.config.data import FileEntry
from trialpool.core.text import matching_labels, quoted
from trialpool.estimates.notes import remark
from trialpool.formats.archives import workbook_archive
from trialpool.formats.table import ExpectedColumns, SeveralTables, Table, Unreadable
from trialpool.formats.table_search import find_header, from_grid
from trialpool.formats.workbooks.excel import ExcelWorkbook
from trialpool.formats.workbooks.excel_markup import Markup
from trialpool.formats.workbooks.open_document import OpenDocumentWorkbook
from trialpool.formats.workbooks.sheet_cells import Grid, Place


def choose_sheet(names: list[str], asked: str | None, hits: list[int]) -> str:
    """Return the name of the sheet asked for, or else of the one with the expected columns.

    `hits` counts each sheet's expected headers. Raise `SeveralTables` if another has at least half
    as many as the best, and `Unreadable` if there is no such sheet.
    """
    if asked is not None:
        matches = matching_labels(asked, names, exact_first=True)
        if matches:
            return names[matches[0]]
        raise Unreadable(f"it has no sheet '{asked}'", f"Set sheet to one of {quoted(names)}")
    if not names:
        raise Unreadable("it holds no table", "Check that this is the right file")
    likely = [name for name, hit in zip(names, hits, strict=True) if 2 * hit >= max(hits)]
    if len(likely) > 1:
        raise SeveralTables(likely)
    return likely[0]


def sheet_hits(grids: list[Grid], wanted: ExpectedColumns) -> list[int]:
    """Count each sheet's expected headers. Synonyms count only if no sheet has over two exactly.

    If the best sheet holds the outcome, a sheet without it is no rival, and counts none.
    """
    exact = [find_header(grid, replace(wanted, usual=None)).hits for grid in grids]
    hits = exact if max(exact, default=0) > 2 else [find_header(g, wanted).hits for g in grids]
    outcome = ExpectedColumns(wanted.outcome)
    with_outcome = [
        count if wanted.outcome and find_header(grid, outcome).hits else 0
        for grid, count in zip(grids, hits, strict=True)
    ]
    return with_outcome if max(with_outcome, default=0) == max(hits, default=0) else hits


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _show_per_cents(grid: Grid, per_cent: set[Place]) -> None:
    """Rewrite a stored 0.174 in `grid` as 17.4% if its column's plain values are on that scale."""
    for column in {column for _, column in per_cent}:
        rows = [i for i, row in enumerate(grid) if column < len(row) and _is_number(row[column])]
        styled = [i for i in rows if (i, column) in per_cent and grid[i][column]]
        plain = [i for i in rows if (i, column) not in per_cent and grid[i][column]]
        if styled and plain:
            stored, usual = (
                median(abs(grid[i][column]) for i in group) for group in (styled, plain)
            )
            if usual > min(10 * stored, max(stored, 1)):
                for i in styled:
                    grid[i][column] = f"{100 * grid[i][column]:.10g}%"


def _open(data: bytes) -> ExcelWorkbook | OpenDocumentWorkbook:
    archive = workbook_archive(data) if data.startswith(b"PK") else None
    if archive is not None and "content.xml" in archive.namelist():
        return OpenDocumentWorkbook(archive)
    return ExcelWorkbook(data, archive)


def read_workbook(data: bytes, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    """Return the table in the workbook's chosen sheet, or raise `Unreadable`."""
    book = _open(data)
    names = book.names if entry.sheet is None else [choose_sheet(book.names, entry.sheet, [])]
    tops = {name: top for name in names if (top := book.top(name))}
    name = choose_sheet(list(tops), None, sheet_hits(list(tops.values()), wanted))
    notes = [remark("sheet", f"Of its sheets, '{name}' was read.")] if len(tops) > 1 else []
    if (markup := book.markup(name)) is None:
        text = (
            "A binary workbook does not show its hidden rows or per cent formats, and its error "
            "cells read as empty. Save it as xlsx to have those checked."
        )
        notes.append(remark("binary_workbook", text))
        markup = Markup()
    cells = book.cells(name, markup.faulty)
    if not wanted.participants:
        cells.fill_merged()
    _show_per_cents(cells.grid, set(filter(None, map(cells.locate, markup.per_cent))))
    table = from_grid(zip((row + 1 for row in cells.rows), cells.grid, strict=True), wanted)
    return replace(table.noting(*notes), hidden=frozenset(markup.hidden))

"""The sheets of an Excel workbook, read by calamine.

Calamine builds each sheet's full rectangle. So the cells of a mostly empty xlsx sheet are packed
together before it sees them, and are put back in their places afterwards.
"""

import io
import re
import zipfile
from string import ascii_uppercase
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from trialpool.formats.table_search import HEADER_SEARCH
from trialpool.formats.workbooks.excel_markup import Markup, cell_place, read_markup, sheet_paths
from trialpool.formats.workbooks.sheet_cells import (
    Grid,
    Place,
    SheetCells,
    is_mostly_empty,
    top_rows,
)

_ROW_OR_CELL = re.compile(rb"<((?:\w+:)?(row|c))(\s[^<>]*|/)?>")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]+)["']""")
_COLUMN_LETTERS = re.compile(rb""" r=["']([A-Za-z]+)[0-9]""")
_ROW_NUMBER = re.compile(rb""" r=["'][A-Za-z]*([0-9]+)""")
_PACKED_WIDTH = len(ascii_uppercase)


def _needs_packing(xml: bytes) -> bool:
    """Return True if a sheet's full rectangle may be too large for the few cells in its XML."""
    if not (columns := set(_COLUMN_LETTERS.findall(xml))):
        return True  # The cells do not say where they are, so the rectangle's size is unknown.
    width = max(cell_place(letters.upper(), b"1")[1] + 1 for letters in columns)
    height = max(map(int, set(_ROW_NUMBER.findall(xml))))
    return is_mostly_empty(width * height, xml.count(b"c>"))


def _packed(xml: bytes) -> tuple[bytes, list[Place]]:
    """Return the sheet with its cells side by side in rows of 26, and their true places."""
    places: list[Place] = []
    row = column = -1

    def moved(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        attributes = tag[3] or b""
        reference = _REFERENCE.search(attributes)
        if tag[2] == b"row":
            row, column = int(reference[2]) - 1 if reference else row + 1, -1
            return tag[0]
        column += 1
        if reference:
            row, column = cell_place(reference[1].upper(), reference[2])
        if attributes.endswith(b"/"):
            return b""
        line, letter = divmod(len(places), _PACKED_WIDTH)
        places.append((row, column))
        rest = _REFERENCE.sub(b"", attributes)
        return b'<%s r="%c%d"%s>' % (tag[1], ord(ascii_uppercase[letter]), line + 1, rest)

    return _ROW_OR_CELL.sub(moved, xml), places


def _with_only_sheet(archive: zipfile.ZipFile, path: str, xml: bytes) -> io.BytesIO:
    """Return a copy of the workbook that has this XML at `path`, and no other sheet."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for other in set(archive.namelist()) - set(sheet_paths(archive).values()):
            copy.writestr(other, archive.read(other))
        copy.writestr(path, xml)
    stream.seek(0)
    return stream


class ExcelWorkbook:
    """An Excel workbook, xlsx or binary, whose sheets are loaded by name when first needed."""

    def __init__(self, data: bytes, archive: zipfile.ZipFile | None) -> None:
        is_xlsx = archive is not None and "xl/workbook.xml" in archive.namelist()
        self._xlsx = archive if is_xlsx else None
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets: dict[str, tuple[CalamineSheet, dict[Place, Any] | None]] = {}
        self.names = [
            s.name for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet
        ]

    def _load(self, name: str) -> tuple[CalamineSheet, dict[Place, Any] | None]:
        if self._xlsx is not None:
            path = sheet_paths(self._xlsx)[name]
            if _needs_packing(xml := self._xlsx.read(path)):
                xml, places = _packed(xml)
                data = _with_only_sheet(self._xlsx, path, xml)
                sheet = CalamineWorkbook.from_filelike(data).get_sheet_by_name(name)
                return sheet, {
                    places[i * _PACKED_WIDTH + j]: value
                    for i, row in enumerate(sheet.to_python(skip_empty_area=False))
                    for j, value in enumerate(row)
                    if str(value).strip()
                }
        return self._book.get_sheet_by_name(name), None

    def _sheet(self, name: str) -> tuple[CalamineSheet, dict[Place, Any] | None]:
        """Return calamine's sheet, and the cells by their true places if they were packed."""
        if name not in self._sheets:
            self._sheets[name] = self._load(name)
        return self._sheets[name]

    def top(self, name: str) -> Grid:
        """Return the first rows of a sheet, in which a header is looked for."""
        sheet, cells = self._sheet(name)
        if cells is None:
            return sheet.to_python(skip_empty_area=False, nrows=HEADER_SEARCH)
        return top_rows(cells)

    def markup(self, name: str) -> Markup | None:
        """Return the sheet's markup, or None for a binary workbook, whose markup is unreadable."""
        return read_markup(self._xlsx, name) if self._xlsx else None

    def cells(self, name: str, faulty: dict[Place, str]) -> SheetCells:
        """Return a sheet's cells, with the texts of the `faulty` cells written in.

        Calamine gives those cells as blanks or zeros.
        """
        sheet, cells = self._sheet(name)
        if cells is not None:
            result = SheetCells.of(cells | faulty)
        else:
            grid: Grid = sheet.to_python(skip_empty_area=False)
            height = max([len(grid), *(row + 1 for row, _ in faulty)])
            width = max([*map(len, grid[:1]), 0, *(column + 1 for _, column in faulty)])
            grid += ([] for _ in range(height - len(grid)))
            for row in grid:
                row += [""] * (width - len(row))
            for (i, j), text in faulty.items():
                grid[i][j] = text
            result = SheetCells(grid, range(height), range(width))
        result.merged = sheet.merged_cell_ranges or []
        return result

"""The sheets of an OpenDocument workbook.

The format writes a run of equal cells or rows once, with a count. The runs are kept as they are
until a sheet is used, and empty ones are never expanded.
"""

import datetime as dt
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any
from xml.etree import ElementTree

from trialpool.core import limits
from trialpool.formats.table import Unreadable, check_size
from trialpool.formats.table_search import HEADER_SEARCH
from trialpool.formats.workbooks.excel_markup import Markup, local_attributes
from trialpool.formats.workbooks.sheet_cells import Grid, Place, SheetCells, top_rows


@dataclass(frozen=True, slots=True)
class _Run:
    """A value that is repeated over neighbouring columns of a row."""

    columns: range
    value: Any
    per_cent: bool


@dataclass(frozen=True, slots=True)
class _Rows:
    """Consecutive identical rows, with their numbers from 0 and their non-empty cells."""

    numbers: range
    runs: list[_Run]
    hidden: bool


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: ElementTree.Element) -> str:
    if _name(element) in ("s", "tab", "line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)


def _value(cell: ElementTree.Element, keys: dict[str, str]) -> Any:
    """Return a cell's value. A comment that is attached to the cell is no part of its text."""
    text = " ".join(_text(part) for part in cell if _name(part) == "p").strip()
    if "formula" in keys and text.startswith(("#", "Err:")):
        return text if text[0] == "#" else "#VALUE!"
    if "value" in keys:
        return float(keys["value"])
    if "boolean-value" in keys:
        return keys["boolean-value"].lower() == "true"
    if "date-value" in keys:
        try:
            return dt.datetime.fromisoformat(keys["date-value"])
        except ValueError:
            return keys["date-value"]
    return keys.get("string-value", "").strip() or text


def _rows(row: ElementTree.Element, first: int) -> _Rows:
    """Parse a row element, which may stand for several rows from the number `first` on."""
    runs, column = [], 0
    for cell in row:
        keys = local_attributes(cell)
        span = int(keys.get("number-columns-repeated", 1))
        if (value := _value(cell, keys)) != "":
            per_cent = keys.get("value-type") == "percentage"
            runs.append(_Run(range(column, column + span), value, per_cent))
        column += span
    keys = local_attributes(row)
    numbers = range(first, first + int(keys.get("number-rows-repeated", 1)))
    return _Rows(numbers, runs, keys.get("visibility") in ("collapse", "filter"))


def _sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, list[_Rows]]]:
    """Yield the name and the non-empty rows of each sheet."""
    filled: list[_Rows] = []
    depth = next_row = 0
    with archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.XML_DEPTH:
                cause = f"its XML is nested past the limit of {limits.XML_DEPTH} levels"
                raise Unreadable(cause, "Save it again from a spreadsheet program")
            if event == "end" and _name(element) == "table-row":
                rows = _rows(element, next_row)
                filled += [rows] if rows.runs else []
                next_row = rows.numbers.stop
                element.clear()
            elif event == "end" and _name(element) == "table":
                if name := local_attributes(element).get("name"):
                    yield name, filled
                filled, next_row = [], 0


class OpenDocumentWorkbook:
    """An .ods workbook, whose sheets are read by name, as those of `ExcelWorkbook` are."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._sheets = dict(_sheets(archive))
        self.names = list(self._sheets)

    def top(self, name: str) -> Grid:
        """Return the first non-empty rows of a sheet, in which a header is looked for."""
        lines = ((number, rows) for rows in self._sheets[name] for number in rows.numbers)
        return top_rows(
            {
                (number, run.columns.start): run.value
                for number, rows in islice(lines, HEADER_SEARCH)
                for run in rows.runs
            }
        )

    def _expandable(self, name: str) -> list[_Rows]:
        """Return a sheet's rows, or raise `Unreadable` if they expand to too many cells."""
        sheet = self._sheets[name]
        widths = [sum(len(run.columns) for run in rows.runs) for rows in sheet]
        check_size(sum(len(rows.numbers) for rows in sheet), max(widths, default=0))
        cells = sum(len(rows.numbers) * width for rows, width in zip(sheet, widths, strict=True))
        if cells > max(limits.SCATTERED_CELLS, 100 * sum(len(rows.runs) for rows in sheet)):
            cause = f"its sheet '{name}' repeats a few values over {cells:,} cells"
            raise Unreadable(cause, "Copy only the table to a new workbook")
        return sheet

    def markup(self, name: str) -> Markup:
        """Return the hidden rows and per cent cells of a sheet."""
        markup = Markup()
        for rows in self._expandable(name):
            if rows.hidden:
                markup.hidden.update(number + 1 for number in rows.numbers)
            for run in filter(lambda run: run.per_cent, rows.runs):
                markup.per_cent.update(product(rows.numbers, run.columns))
        return markup

    def cells(self, name: str, faulty: dict[Place, str]) -> SheetCells:
        """Return a sheet's cells, with the texts of the `faulty` cells written in."""
        cells = {
            place: run.value
            for rows in self._expandable(name)
            for run in rows.runs
            for place in product(rows.numbers, run.columns)
        }
        return SheetCells.of(cells | faulty)

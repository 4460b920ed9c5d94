"""A file's table as it stands, before any cell is given a meaning."""

import datetime as dt
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from trialpool import limits
from trialpool.arrays import Integers, Mask
from trialpool.results.notes import Note, remark
from trialpool.text import clean, count, header_key, listed, number_text

Cell: TypeAlias = str | float | dt.datetime | None
HEADER_SEARCH = 50


class Unreadable(Exception):
    """A file that gives no table."""

    def __init__(self, cause: str, remedy: str, place: str = "") -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.place = cause, remedy, place


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return clean(value) or None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
        return str(value)  # a long id must keep its last digits
    if isinstance(value, int | float | np.number | Decimal):
        return None if math.isnan(value) else float(value)
    if isinstance(value, dt.datetime | dt.date | np.datetime64):
        return pd.Timestamp(value).tz_localize(None).to_pydatetime(warn=False)
    if isinstance(value, dt.timedelta):
        return value / dt.timedelta(days=1)
    return _cell(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell or ""


@dataclass(frozen=True)
class Column:
    """Distinct cells and each row's index among them, so that each is parsed once."""

    name: str
    cells: list[Cell]
    index: Integers
    value_labels: dict[Cell, str] = field(default_factory=dict)

    def texts(self) -> list[str]:
        """Each distinct cell as text, a value label in place of its code."""
        return [self.value_labels.get(cell) or cell_text(cell) for cell in self.cells]


@dataclass(frozen=True)
class Table:
    headers: list[str]
    values: list[Any]
    lines: Integers
    """Each row's number as the user sees it in the file."""
    value_labels: dict[str, dict[Cell, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    delimiter: str | None = None

    def positions(self, name: str) -> list[int]:
        """The columns of this name; other spellings count when none is exact."""
        exact = [i for i, header in enumerate(self.headers) if header == name]
        key = header_key(name)
        return exact or [i for i, header in enumerate(self.headers) if header_key(header) == key]

    def column(self, position: int) -> Column:
        values = self.values[position]
        try:
            index, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # lists and the like: as text they meet the usual message
            index, distinct = pd.factorize(np.array([str(value) for value in values], dtype=object))
        name = self.headers[position]
        return Column(name, [_cell(v) for v in distinct], index, self.value_labels.get(name, {}))

    def take(self, rows: Mask) -> Self:
        return replace(self, values=[v[rows] for v in self.values], lines=self.lines[rows])


def check_size(rows: int, columns: int) -> None:
    for size, limit, noun in ((rows, limits.ROWS, "rows"), (columns, limits.COLUMNS, "columns")):
        if size > limit:
            raise Unreadable(
                f"it is past the limit of {limit:,} {noun}", f"Save only the {noun} that you need"
            )


def from_frame(frame: pd.DataFrame, labels: dict[str, dict[Any, Any]] | None = None) -> Table:
    check_size(*frame.shape)
    value_labels = {
        clean(name): {_cell(code): clean(str(label)) for code, label in codes.items()}
        for name, codes in (labels or {}).items()
    }
    values = []
    for _, series in frame.items():
        if series.dtype == np.float32:  # 0.1 must stay 0.1, or it would match no label
            series = series.astype(str).astype(float)
        plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu"
        values.append(series.to_numpy() if plain else series.to_numpy(dtype=object))
    headers = [clean(str(name)) for name in frame.columns]
    table = Table(headers, values, np.arange(1, len(frame) + 1), value_labels)
    return table.take(frame.notna().any(axis=1).to_numpy())


def _filled(row: Sequence[Any]) -> int:
    return sum(_cell(value) is not None for value in row)


def find_header(rows: Sequence[Sequence[Any]], wanted: Collection[str]) -> tuple[int, int]:
    """The header's position below any title rows, and how many wanted names it holds."""
    keys = {header_key(name) for name in wanted}
    top = rows[:HEADER_SEARCH]
    hits = [len(keys & {header_key(cell_text(_cell(value))) for value in row}) for row in top]
    if max(hits, default=0) > 1:
        return hits.index(max(hits)), max(hits)
    widths = [_filled(row) for row in top]
    first = next((i for i, width in enumerate(widths) if 2 * width > max(widths)), 0)
    return first, hits[first] if hits else 0


def _is_blank(row: Sequence[Any]) -> bool:
    return all(_cell(value) is None for value in row)


def from_grid(rows: list[list[Any]], lines: Sequence[int], wanted: Collection[str]) -> Table:
    """The table in a sheet or text file, without title rows, empty rows and footnotes."""
    blank = [_is_blank(row) for row in rows]
    if all(blank):
        raise Unreadable("it is empty", "Check that this is the right file")
    top, _ = find_header(rows, wanted)
    headers = [cell_text(_cell(value)) for value in rows[top]]
    check_size(len(rows) - top - 1, len(headers))
    body = [i for i in range(top + 1, len(rows)) if not blank[i]]
    notes = []
    end = len(body)
    while end > 1 and _filled(rows[body[end - 1]]) == 1 and _filled(rows[top]) > 1:
        end -= 1
    start = next((j for j in range(end, len(body)) if blank[body[j] - 1]), None)
    if start is not None:
        text = f"The text below the table, from row {lines[body[start]]}, was not read."
        notes.append(remark("footnote", text))
        body = body[:start]
    width = len(headers)
    if long := [lines[i] for i in body if len(rows[i]) > width and _filled(rows[i][width:])]:
        raise Unreadable(
            f"there are more cells than the header's {width}",
            "Put quotes round values that hold the delimiter, or name every column",
            f"row {listed(long)}",
        )
    named = max(i for i, header in enumerate(headers) if header) + 1 if any(headers) else 0
    if short := [lines[i] for i in body if len(rows[i]) < named]:
        text = (
            f"{count(len(short), 'row')} ended before the last column (row {listed(short)}); "
            "the absent cells were read as missing. Check that the file is whole."
        )
        notes.append(remark("short_rows", text))
    grid = np.full((len(body), width), "", dtype=object)
    for j, i in enumerate(body):
        grid[j, : len(rows[i])] = rows[i][:width]
    return Table(headers, list(grid.T), np.array([lines[i] for i in body], dtype=int), notes=notes)

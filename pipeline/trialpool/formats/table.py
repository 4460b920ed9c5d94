"""A file's table as it stands, before any cell is given a meaning."""

import datetime as dt
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trialpool.core import limits
from trialpool.core.arrays import Floats, Integers, Mask
from trialpool.core.text import clean, count, header_key, number_text, quoted
from trialpool.estimates.notes import Note, remark

Cell: TypeAlias = str | float | dt.datetime | None
UNCALCULATED = "#UNCALCULATED"
"""Stands for a workbook's formula that has no stored value."""
_PLAIN = r"^[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"


class Unreadable(Exception):
    """Raised for a file from which no table can be read."""

    def __init__(self, cause: str, remedy: str, place: str = "") -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.place = cause, remedy, place


class SeveralTables(Unreadable):
    """Raised for a file in which several sheets or data frames could be the table."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(f"it holds several tables, {quoted(names)}", "Name one with the key sheet")
        self.names = names


@dataclass(frozen=True)
class ExpectedColumns:
    """What the config expects of a file, by which its sheet, header and encoding are chosen."""

    names: Collection[str]
    labels: Collection[str] = ()
    """Values that the config expects in its cells."""
    only: Collection[str] | None = None
    """The columns to keep from a file of IPD. It is None for aggregate data, which keep all."""
    usual: Callable[[str], str] | None = None
    """Gives the name that a header usually stands for, or an empty string."""
    further: Callable[[Sequence[str]], list[int]] | None = None
    """Gives the positions of columns to hold beside `only`, which serve checks alone."""
    outcome: Collection[str] = ()
    """Those of the `names` that hold the outcome, in a file of IPD."""

    @property
    def participants(self) -> bool:
        return self.only is not None

    def held(self, headers: Sequence[str]) -> list[int]:
        """Return the positions of the columns to keep: at least one, to count the rows by."""
        if self.only is None:
            return list(range(len(headers)))
        keys = set(map(header_key, self.only))
        used = [i for i, header in enumerate(headers) if header_key(header) in keys] or [0]
        return sorted({*used, *(self.further(headers) if self.further else [])})

    def hits(self, headers: Sequence[str]) -> int:
        """Return how many of the expected names the headers have."""
        keys = set(map(header_key, self.names))
        matched = {
            key if (key := header_key(header)) in keys else self.usual and self.usual(header)
            for header in headers
            if header
        }
        return len(matched - {None, ""})


def as_cell(value: Any) -> Cell:
    """Convert any reader's value to clean text, a float, a datetime, or None if it is empty."""
    if isinstance(value, str):
        if value.isascii() and value.isprintable() and " " not in value:
            return value or None
        return clean(value) or None
    if type(value) is float:
        return None if math.isnan(value) else value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
        return str(value)  # a long id must keep its last digits
    if isinstance(value, int | float | np.number | Decimal):
        return None if math.isnan(value) else float(value)
    if isinstance(value, dt.datetime | dt.date | np.datetime64):
        moment = pd.Timestamp(value).tz_localize(None)
        if moment is pd.NaT:
            return None
        return moment.to_pydatetime(warn=False) if 1 <= moment.year <= 9999 else str(moment)
    if isinstance(value, dt.timedelta):
        return value / dt.timedelta(days=1)
    return as_cell(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell or ""


@dataclass(frozen=True)
class Column:
    """A column as its distinct cells and each row's index among them, so each is parsed once."""

    name: str
    cells: list[Cell]
    index: Integers
    value_labels: dict[Cell, str] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, values: Any, value_labels: dict[Cell, str] | None = None) -> Self:
        """Build the column from an array or a list with a value for each row."""
        if isinstance(values, list):
            values = np.array(values, dtype=object)
        try:
            index, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # lists and the like: as text they meet the usual message
            index, distinct = pd.factorize(np.array([str(value) for value in values], dtype=object))
        cells = list(map(as_cell, np.asarray(distinct, dtype=object).tolist()))
        return cls(name, cells, index, value_labels or {})

    def text(self, position: int) -> str:
        """Return a distinct cell as text, with its value label in place of its code."""
        cell = self.cells[position]
        return self.value_labels.get(cell) or cell_text(cell)

    def texts(self) -> list[str]:
        return [self.value_labels.get(cell) or cell_text(cell) for cell in self.cells]

    def holding(self, cells: Sequence[int]) -> Mask:
        """Mark the rows that hold any of these distinct cells."""
        return np.isin(self.index, cells)

    def by_row(self) -> Any:
        return np.array(self.cells, dtype=object)[self.index]

    def texts_by_row(self) -> list[str]:
        return np.array(self.texts(), dtype=object)[self.index].tolist()

    @cached_property
    def plain(self) -> Floats:
        """Return the value of each distinct cell that is an unlabelled number, and NaN for others.

        Nearly every cell of a large file is such a number, and skips the slower rules.
        """
        texts = pa.array(
            [c if isinstance(c, str) and c.isascii() else None for c in self.cells],
            pa.large_string(),
        )
        numerals = pc.if_else(pc.match_substring_regex(texts, _PLAIN), texts, None)
        stored = np.array([cell if isinstance(cell, float) else np.nan for cell in self.cells])
        values = np.fmax(stored, numerals.cast(pa.float64()).to_numpy(zero_copy_only=False))
        if self.value_labels:
            values[[cell in self.value_labels for cell in self.cells]] = np.nan
        return values

    @property
    def others(self) -> list[int]:
        """Return the positions of the distinct cells that are not unlabelled numbers."""
        return np.flatnonzero(np.isnan(self.plain)).tolist()


@dataclass(frozen=True)
class Table:
    """The headers and raw columns of one file, with notes on how it was read."""

    headers: list[str]
    values: list[Any]
    """An array for each column, or None if it is not held."""
    lines: Integers
    """Each row's number as the user sees it in the file."""
    value_labels: dict[str, dict[Cell, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    delimiter: str | None = None
    sample: list[Sequence[Any]] = field(default_factory=list)
    """The first rows, whole, if some columns are not held."""
    hidden: frozenset[int] = frozenset()
    """The numbers of the rows that a workbook hides."""

    @cached_property
    def _keys(self) -> list[str]:
        return [header_key(header) for header in self.headers]

    def positions(self, name: str) -> list[int]:
        """Return the positions of the columns of this name, or failing that of other spellings."""
        exact = [i for i, header in enumerate(self.headers) if header == name]
        key = header_key(name)
        return exact or [i for i, other in enumerate(self._keys) if other == key]

    def column(self, position: int) -> Column:
        name = self.headers[position]
        return Column.of(name, self.values[position], self.value_labels.get(name))

    def take(self, rows: Mask | Integers) -> Self:
        values = [None if column is None else column[rows] for column in self.values]
        return replace(self, values=values, lines=self.lines[rows])

    def without(self, positions: Collection[int]) -> Self:
        kept = [i for i in range(len(self.headers)) if i not in positions]
        return replace(
            self, headers=[self.headers[i] for i in kept], values=[self.values[i] for i in kept]
        )

    def with_column(self, name: str, column: Column) -> Self:
        """Return the table with this column, in place of any other of that name."""
        rest = self.without([i for i, key in enumerate(self._keys) if key == header_key(name)])
        return replace(
            rest,
            headers=[*rest.headers, name],
            values=[*rest.values, column.by_row()],
            value_labels=self.value_labels | {name: column.value_labels},
        )

    def noting(self, *notes: Note) -> Self:
        """Return the table with these notes put before its own."""
        return replace(self, notes=[*notes, *self.notes])


def check_size(rows: int, columns: int) -> None:
    """Raise `Unreadable` if a table has more rows or columns than the limits allow."""
    for size, limit, noun in ((rows, limits.ROWS, "rows"), (columns, limits.COLUMNS, "columns")):
        if size > limit:
            raise Unreadable(
                f"it is past the limit of {limit:,} {noun}", f"Save only the {noun} that you need"
            )


def _array(series: pd.Series) -> Any:
    if series.dtype == np.float32:  # 0.1 must stay 0.1, or it would match no label
        index, distinct = pd.factorize(series.to_numpy(), use_na_sentinel=False)
        return distinct.astype(str).astype(float)[index]
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu"
    return series.to_numpy() if plain else series.to_numpy(dtype=object)


def headers_of(names: Sequence[Any]) -> list[str]:
    return [clean(str(name)) for name in names]


def from_frame(
    frame: pd.DataFrame,
    wanted: ExpectedColumns,
    labels: dict[str, dict[Any, Any]] | None = None,
    names: Sequence[Any] | None = None,
) -> Table:
    """Convert a data frame to a table, leaving out its empty rows.

    If the frame has only the columns to keep, `names` must give the names of all the file's
    columns.
    """
    check_size(*frame.shape)
    value_labels = {
        clean(name): {as_cell(code): clean(str(label)) for code, label in codes.items()}
        for name, codes in (labels or {}).items()
    }
    headers = headers_of(list(frame.columns) if names is None else names)
    values: list[Any] = [None] * len(headers)
    held = wanted.held(headers) if headers else []
    for i, position in enumerate(held):
        values[position] = _array(frame.iloc[:, position if names is None else i])
    table = Table(headers, values, np.arange(1, len(frame) + 1), value_labels)
    if names is not None:
        frame = frame.loc[:, np.isin(held, replace(wanted, further=None).held(headers))]
    filled = frame.notna().any(axis=1).to_numpy()
    if filled.all():
        return table
    if frame.shape[1] < len(headers):
        text = f"Left out {count(int((~filled).sum()), 'row')} with nothing in the columns used."
        table = table.noting(remark("empty_rows", text))
    return table.take(filled)

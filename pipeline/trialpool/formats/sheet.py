"""Typed values from a table, with every fault recorded instead of raised."""

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from trialpool import limits
from trialpool.arrays import Floats, Mask
from trialpool.config.data import FileEntry
from trialpool.errors import Problem
from trialpool.formats.dates import ORDERS, days, is_compact, parse_date
from trialpool.formats.numerals import decimal_marks, is_ambiguous, is_missing, parse_number
from trialpool.formats.table import Cell, Column, Table, cell_text
from trialpool.results.notes import remark
from trialpool.text import count, header_key, label_key, listed, quoted, suggestion

_FORMULA_STARTS = tuple("'" + sign for sign in "=+-@")


class Sheet:
    """A table, how to read it, and what was found wrong so far."""

    def __init__(self, table: Table, entry: FileEntry) -> None:
        self.table, self.entry = table, entry
        self.problems: list[Problem] = []
        self.notes = list(table.notes)
        self.row_names: Sequence[str] | None = None
        if isinstance(entry.missing, dict):
            for name in entry.missing:
                self.column(name, "Correct the name under missing")

    def __len__(self) -> int:
        return len(self.table.lines)

    def note(self, code: str, text: str) -> None:
        if text not in self.notes:
            self.notes.append(remark(code, text))

    def problem(self, place: str, cause: str, remedy: str) -> None:
        self.problems.append(Problem(self.entry.file, place, cause, remedy))

    def fault(self, column: str, rows: Mask, cause: str, remedy: str) -> None:
        """Record one problem for all the marked rows, if there are any."""
        if marked := np.flatnonzero(rows).tolist():
            names = self.row_names
            places = [f"{self.table.lines[i]}{f' ({names[i]})' if names else ''}" for i in marked]
            place = f"row {listed(places, 20 if names else 8)}, column '{column}'"
            self.problem(place, cause, remedy)

    def fault_cells(self, column: Column, bad: Sequence[bool], cause: str, remedy: str) -> None:
        """As `fault`, by distinct cell; `{}` in the cause stands for their values."""
        if any(bad):
            values = dict.fromkeys(t for t, b in zip(column.texts(), bad, strict=True) if b)
            rows = np.asarray(bad)[column.index]
            self.fault(column.name, rows, cause.replace("{}", quoted(values), 1), remedy)

    def has(self, name: str) -> bool:
        return bool(self.table.positions(name))

    def column(self, name: str, remedy: str = "Add it, or correct the header") -> Column | None:
        """The column, with the file's declared missing codes blanked."""
        positions = self.table.positions(name)
        if len(positions) > 1:
            self.problem(f"column '{name}'", "several columns have this name", "Rename all but one")
            return None
        if not positions:
            headers = self.table.headers
            hint = suggestion(name, headers) or f" (it has {quoted(filter(None, headers))})"
            self.problem("header", f"there is no column '{name}'{hint}", remedy)
            return None
        column = self.table.column(positions[0])
        codes = self.entry.missing
        if isinstance(codes, dict):
            codes = [c for k, v in codes.items() if header_key(k) == header_key(name) for c in v]
        if not codes:
            return column
        keys = {label_key(code) for code in codes}
        cells = [
            None if keys & {label_key(cell_text(cell)), label_key(text)} else cell
            for cell, text in zip(column.cells, column.texts(), strict=True)
        ]
        return replace(column, cells=cells)

    def _note_missing(self, column: Column, missing: Sequence[bool]) -> None:
        """Words that were taken as missing, since one may have been meant as a value."""
        if not any(missing):
            return
        sizes = np.bincount(column.index, minlength=len(missing))
        words = [
            f"'{text}' ({count(int(size), 'row')})"
            for text, size, gone in zip(column.texts(), sizes, missing, strict=True)
            if gone and size and text
        ]
        if words:
            self.note(
                "missing_words", f"In column '{column.name}', read as missing: {listed(words)}."
            )

    def labels(
        self, column: Column, key: Callable[[str], str] = label_key, *, blanks_only: bool = False
    ) -> pd.Categorical:
        """The column as text, each label under its commonest spelling."""
        sizes = np.bincount(column.index, minlength=len(column.cells))
        # The apostrophe is how spreadsheets, and our own tables, mark text that looks like a sum.
        texts = [t[1:] if t.startswith(_FORMULA_STARTS) else t for t in column.texts()]
        signs = "+" in texts  # then a dash is the other result, and no gap
        real = [blanks_only or not is_missing(t) or (signs and t in "-–−") for t in texts]
        self._note_missing(column, [not each for each in real])
        texts = [t if keep else "" for t, keep in zip(texts, real, strict=True)]
        spelling: dict[str, str] = {}
        for i in np.argsort(-sizes, kind="stable"):
            spelling.setdefault(key(texts[i]), texts[i])
        names = dict.fromkeys(spelling[key(text)] for text in texts if text)
        codes = {name: i for i, name in enumerate(names)}
        coded = np.array([codes.get(spelling[key(text)], -1) for text in texts], dtype=int)
        return pd.Categorical.from_codes(coded[column.index], list(names))

    @cached_property
    def _file_marks(self) -> set[str]:
        """The decimal marks that the file's numeric columns prove."""
        marks: set[str] = set()
        for values in self.table.values:
            texts = [v.strip() for v in values[:5000] if isinstance(v, str) and v.strip()]
            if all(is_missing(t, number=True) or _is_number(t) for t in texts):
                marks |= decimal_marks(texts)
        return marks

    def _decimal(self, column: Column) -> str:
        if self.entry.decimal:
            return self.entry.decimal
        texts = [cell for cell in column.cells if isinstance(cell, str)]
        marks = decimal_marks(texts)
        unclear = [isinstance(cell, str) and is_ambiguous(cell) for cell in column.cells]
        if not any(unclear):
            return marks.pop() if len(marks) == 1 else "."
        if len(proved := marks or self._file_marks) == 1:
            (mark,) = proved
            if grouped := [text for text in texts if is_ambiguous(text) and mark not in text]:
                self.note(
                    "decimal_mark",
                    f"In column '{column.name}', '{grouped[0]}' was read as "
                    f"{parse_number(grouped[0], mark):g}, since the decimal mark is '{mark}'.",
                )
            return mark
        # 1.296 beside 868 is more likely a thousand than a fraction.
        hundreds = any(re.fullmatch(r"[1-9]\d\d(\.0)?", cell_text(cell)) for cell in column.cells)
        if hundreds or any("," in text for text in texts) or self.table.delimiter == ";":
            self.fault_cells(
                column,
                unclear,
                "{} is ambiguous: the mark could be a decimal mark or separate thousands",
                'Set decimal: "." or decimal: "," for this file',
            )
        return "."

    def numbers(self, column: Column, remedy: str = "") -> Floats:
        decimal = self._decimal(column)

        def value(cell: Cell) -> float | None:
            if cell is None or is_missing(column.value_labels.get(cell, "0"), number=True):
                return np.nan
            if not isinstance(cell, str):
                return cell if isinstance(cell, float) else None
            number = parse_number(cell, decimal)
            if number is None and not self.entry.decimal:  # 0,5 typed among 0.5 has one reading
                number = parse_number(cell, "," if decimal == "." else ".")
            return np.nan if number is None and is_missing(cell, number=True) else number

        values = [value(cell) for cell in column.cells]
        self.fault_cells(
            column,
            [v is None for v in values],
            "{} is not a number",
            f"Correct it, or list it under missing{remedy}",
        )
        self._note_missing(column, [v is not None and math.isnan(v) for v in values])
        huge = [v is not None and abs(v) > limits.MAGNITUDE for v in values]
        self.fault_cells(column, huge, "{} is too large", "Correct it, or list it under missing")
        return np.where(huge, np.nan, np.array(values, dtype=float))[column.index]

    def elapsed(self, start: Column, end: Column) -> Floats:
        """Days between two columns of dates, or of day numbers."""
        filled = [c for column in (start, end) for c in column.cells if not is_blank(c)]
        texts = [cell_text(cell) for cell in filled if not isinstance(cell, dt.datetime)]
        compact = any(is_compact(text) and len(text) > 5 for text in texts)  # five is a day number
        if len(texts) == len(filled) and not compact and all(map(_is_number, texts)):
            self.note(
                "day_numbers",
                f"Columns '{start.name}' and '{end.name}' were subtracted as numbers.",
            )
            return self.numbers(end) - self.numbers(start)
        order = self.entry.date_order or self._date_order(texts, start.name)
        if order is None:
            return np.full(len(self), np.nan)
        return self._dates(end, order) - self._dates(start, order)

    def _date_order(self, texts: list[str], name: str) -> str | None:
        readings = {order: [parse_date(text, order) for text in texts] for order in ORDERS}
        failures = {order: dates.count(None) for order, dates in readings.items()}
        best = [order for order in ORDERS if failures[order] == min(failures.values())]
        for first, second, text in zip(readings[best[0]], readings[best[-1]], texts, strict=True):
            if first != second:
                self.problem(
                    f"column '{name}'",
                    f"dates such as '{text}' are ambiguous: day, month and year could be in "
                    "more than one order",
                    f"Set date_order to {' or '.join(best)} for this file",
                )
                return None
        return best[0]

    def _dates(self, column: Column, order: str) -> Floats:
        def value(cell: Cell) -> float | None:
            if is_blank(cell):
                return np.nan
            return (
                days(cell) if isinstance(cell, dt.datetime) else parse_date(cell_text(cell), order)
            )

        values = [value(cell) for cell in column.cells]
        self.fault_cells(
            column,
            [v is None for v in values],
            f"{{}} is not a date in the order {order}",
            "Write it as 2001-04-03, set date_order, or list it under missing",
        )
        return np.array(values, dtype=float)[column.index]


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and is_missing(cell, number=True))


def _is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def looks_numeric(column: Column) -> bool:
    """Whether the column is meant as numbers, though some cells may be faulty."""
    cells = [cell for cell in column.cells if not is_blank(cell)]
    if column.value_labels and all(cell in column.value_labels for cell in cells):
        return False
    numbers = sum(isinstance(c, float) or (isinstance(c, str) and _is_number(c)) for c in cells)
    # A unit or a sign such as < beside each number must not turn a measurement into categories.
    measured = sum(isinstance(c, str) and _is_number(c.strip("<>≤≥%$€£ ")) for c in cells)
    units = sum(bool(re.fullmatch(r"[\d.,]+ [^\d\s]{1,8}", cell_text(cell))) for cell in cells)
    return 2 * max(numbers, measured, units if units > 9 else 0) >= len(cells)

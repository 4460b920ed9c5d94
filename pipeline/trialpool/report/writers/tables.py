"""Write the result tables as CSV files and as one Excel workbook."""

import csv
import datetime as dt
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

from trialpool.estimates.result import Estimate
from trialpool.estimates.terms import TREATMENT
from trialpool.report.parts import OutcomeSection, Row

_FIRST = "analysis method term estimate se lower upper p df tau2 q i2 studies participants note"
_LAST = ("measure", "modifier", "outcome", "subset")
_KEYS = ("analysis", "outcome", "subset", "method")
_INTERVAL = ("estimate", "se", "lower", "upper")
_ALWAYS_WRITTEN = {
    "estimates": list(
        dict.fromkeys([*_FIRST.split(), *Estimate(TREATMENT).row(), "imputation", *_LAST])
    ),
    "weights": ["analysis", "method", "term", "study", "weight", *_LAST],
    "studies": [
        "analysis",
        "study",
        "source",
        "term",
        "estimate",
        "se",
        "included",
        "note",
        "participants",
        *_LAST,
    ],
    "absolute": [
        *(*_KEYS, "term"),
        *("baseline_risk", "difference", "lower", "upper", "number_needed", "modifier"),
    ],
    "queries": ["analysis", "outcome", "study", "arm", "item", "published", "found", "query"],
    "selection": ["analysis", "method", "size", "studies", "relative_efficiency"],
    "simulations": ["simulation", "design", "method", "term"],
}
"""The tables that every run writes, and the columns that they have even when empty."""
COLUMNS = _ALWAYS_WRITTEN | {
    "comparisons": [
        *(*_KEYS, "term", *_INTERVAL, "direct_studies", "direct", "direct_se"),
        *("indirect", "indirect_se", "split_p"),
    ],
    "ranks": [*_KEYS, "treatment", "p_score"],
    "populations": [
        *(*_KEYS, "population", "term", *_INTERVAL),
        *("conditional", "conditional_se", "risk", "reference_risk"),
    ],
}
"""The tables at the top of `results/`, and their first columns.

A method adds rows to one with a `Listing` whose `file` is the table's name.
"""
_CLOSING = {"estimates": ["confidence"]}
"""Columns that follow those which the methods add, so that no released column moves."""
_SHEET_ROWS = 1_048_575
_ROWS_IN_MEMORY = 20_000


def gather_tables(sections: Iterable[OutcomeSection]) -> dict[str, list[Row]]:
    """Join the sections' rows into one table for each name."""
    tables: dict[str, list[Row]] = {name: [] for name in _ALWAYS_WRITTEN}
    for section in sorted(sections, key=lambda section: section.shared):
        for name, rows in section.tables.items():
            if rows:
                tables.setdefault(name, []).extend(rows)
    return tables


def _columns(name: str, rows: list[Row]) -> list[str]:
    columns = dict.fromkeys([*COLUMNS.get(name, []), *(key for row in rows for key in row)])
    closing = _CLOSING.get(name, [])
    return [*(column for column in columns if column not in closing), *closing]


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def without_formula(text: str) -> str:
    """Return the text with an apostrophe before it, if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.startswith(tuple("=+-@")) else text


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return without_formula(value)
    return "" if _is_blank(value) else value


def as_csv(name: str, rows: list[Row]) -> str:
    """Return one table as CSV text."""
    stream, columns = io.StringIO(), _columns(name, rows)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
    return stream.getvalue()


def _write_sheet(sheet: Any, columns: list[str], rows: list[Row], bold: Any) -> None:
    sheet.freeze_panes(1, 0)
    for j, column in enumerate(columns):
        longest = max(len(str(_field(row.get(column)))) for row in [{column: column}, *rows[:200]])
        sheet.set_column(j, j, min(longest + 2, 56))
        sheet.write_string(0, j, column, bold)
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(map(row.get, columns)):
            if value is None or _is_blank(value):
                continue
            if isinstance(value, str) or math.isinf(value):  # text is never taken for a formula
                sheet.write_string(i, j, str(value))
            else:
                sheet.write(i, j, value)


def as_workbook(tables: Mapping[str, list[Row]]) -> bytes:
    """Return the tables as the bytes of a workbook. A long table continues on further sheets."""
    import xlsxwriter  # planning reads this module too, and need not wait for it

    stream = io.BytesIO()
    large = sum(map(len, tables.values())) > _ROWS_IN_MEMORY
    with xlsxwriter.Workbook(stream, {"constant_memory" if large else "in_memory": True}) as book:
        book.set_properties({"created": dt.datetime(2000, 1, 1)})  # equal runs give equal bytes
        bold = book.add_format({"bold": True})
        for name, rows in tables.items():
            columns = _columns(name, rows)
            for page, start in enumerate(range(0, max(len(rows), 1), _SHEET_ROWS)):
                sheet = book.add_worksheet(f"{name[:27]} {page + 1}" if page else name[:31])
                _write_sheet(sheet, columns, rows[start : start + _SHEET_ROWS], bold)
    return stream.getvalue()

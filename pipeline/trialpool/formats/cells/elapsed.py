"""Compute the days between two columns of dates, allowing for what spreadsheets do to dates."""

import datetime as dt
import re

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.formats.cells.dates import ORDERS, days_since_1970, is_compact, parse_date
from trialpool.formats.cells.numerals import is_number
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Cell, Column, cell_text

_DAY_NUMBER = re.compile(r"[0-9]{5}([.,][0-9]+)?")
_DAY_ZERO = days_since_1970(dt.datetime(1899, 12, 30))
_PLAUSIBLE_DAYS = 30 * 365
"""How far a day number may lie from the other dates. Stata's and SAS's fall 60 years off."""


def _typed_texts(columns: list[Column]) -> list[str]:
    cells = (cell for column in columns for cell in column.cells if not is_blank(cell))
    return [cell_text(cell) for cell in cells if not isinstance(cell, dt.datetime)]


def _order(sheet: Sheet, columns: list[Column], day_numbers: bool) -> str | None:
    """Return the order of day, month and year in these columns of one file, if it is clear."""
    if sheet.entry.date_order:
        return sheet.entry.date_order
    texts = [t for t in _typed_texts(columns) if not (day_numbers and _DAY_NUMBER.fullmatch(t))]
    readings = {order: [parse_date(text, order) for text in texts] for order in ORDERS}
    failures = {order: dates.count(None) for order, dates in readings.items()}
    best = [order for order in ORDERS if failures[order] == min(failures.values())]
    for first, second, text in zip(readings[best[0]], readings[best[-1]], texts, strict=True):
        if first != second:
            sheet.problem(
                f"column '{columns[0].name}'",
                f"dates such as '{text}' are ambiguous: day, month and year could be in "
                "more than one order",
                f"Set date_order to {' or '.join(best)} for this file",
            )
            return None
    return best[0]


def _spreadsheet_date(cell: Cell, day_numbers: bool) -> dt.datetime | None:
    """Return the cell's date if a spreadsheet has converted it to one, or else None."""
    if isinstance(cell, dt.datetime):
        return cell
    text = cell_text(cell)
    if day_numbers and _DAY_NUMBER.fullmatch(text):
        since = float(text.replace(",", ".")) + _DAY_ZERO
    elif re.match(r"[0-9]{4}-", text) and (parsed := parse_date(text, "ymd")) is not None:
        since = parsed
    else:
        return None
    return dt.datetime(1970, 1, 1) + dt.timedelta(days=min(since, 2.9e6))


def _half_converted(column: Column, converted: list[dt.datetime | None]) -> bool:
    """Return True if only the dates that can be read in either order were converted."""
    dates = [date for date in converted if date]
    typed = [
        re.match(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-]", cell_text(cell))
        for cell, date in zip(column.cells, converted, strict=True)
        if not date and not is_blank(cell)
    ]
    return (
        bool(typed)
        and all(match and max(map(int, match.groups())) > 12 for match in typed)
        and all(date.day <= 12 for date in dates)
        and any(date.day != date.month for date in dates)
    )


def _dates(sheet: Sheet, column: Column, order: str, day_numbers: bool) -> Floats:
    """Return each distinct cell as days since 1970, and record the cells that are no dates."""
    converted = [_spreadsheet_date(cell, day_numbers) for cell in column.cells]
    swapped = sheet.origin(column).entry.swapped_dates
    if swapped is None and _half_converted(column, converted):
        ambiguous = [bool(date and date.day != date.month) for date in converted]
        date = converted[ambiguous.index(True)]
        assert date is not None
        sheet.fault_cells(
            column,
            ambiguous,
            "only the dates up to the 12th were converted, so their day and month may be "
            f"swapped: {date:%d %B %Y} could be "
            f"{date.replace(day=date.month, month=date.day):%d %B %Y}",
            "Set swapped_dates: true for this file if the spreadsheet swapped them, else false",
        )
    if swapped and all(date.day <= 12 for date in converted if date):
        converted = [date and date.replace(day=date.month, month=date.day) for date in converted]
        sheet.note("swapped_dates", f"In column '{column.name}', day and month were swapped back.")
    values = [
        days_since_1970(date)
        if date
        else np.nan
        if is_blank(cell)
        else parse_date(cell_text(cell), order)
        for cell, date in zip(column.cells, converted, strict=True)
    ]
    sheet.fault_cells(
        column,
        [value is None for value in values],
        f"{{}} is not a date in the order {order}",
        "Write it as 2001-04-03, set date_order, or list it under missing",
    )
    return np.array(values, dtype=float)


def _check_day_numbers(sheet: Sheet, columns: list[Column], dates: list[Floats]) -> None:
    """Refuse day numbers that lie far from the written dates, and note that any were read."""
    numbered = [np.array([bool(_DAY_NUMBER.fullmatch(t)) for t in c.texts()]) for c in columns]
    written = np.concatenate([values[~mask] for values, mask in zip(dates, numbered, strict=True)])
    if np.isnan(written).all():
        return
    low, high = np.nanmin(written) - _PLAUSIBLE_DAYS, np.nanmax(written) + _PLAUSIBLE_DAYS
    for column, values, mask in zip(columns, dates, numbered, strict=True):
        sheet.fault_cells(
            column,
            mask & ((values < low) | (values > high)),
            "{} is no date, and as a spreadsheet's day number it is far from the other dates",
            "Write it as 2001-04-03, or list it under missing",
        )
        if mask.any():
            text = f"In column '{column.name}', numbers were read as a spreadsheet's day numbers."
            sheet.note("day_numbers", text)


def elapsed_days(sheet: Sheet, start: Column, end: Column) -> Floats:
    """Return each row's days from `start` to `end`, which hold dates or day numbers."""
    filled = [c for column in (start, end) for c in column.cells if not is_blank(c)]
    texts = _typed_texts([start, end])
    # Five digits are a day number, unless they stand among dates without separators.
    day_numbers = not any(is_compact(text) and len(text) > 5 for text in texts)
    if len(texts) == len(filled) and day_numbers and all(map(is_number, texts)):
        sheet.note(
            "day_numbers", f"Columns '{start.name}' and '{end.name}' were subtracted as numbers."
        )
        return sheet.numbers(end) - sheet.numbers(start)
    by_file: dict[Sheet, list[Column]] = {}
    for column in (start, end):
        by_file.setdefault(sheet.origin(column), []).append(column)
    orders = {file: _order(file, columns, day_numbers) for file, columns in by_file.items()}
    if None in orders.values():
        return np.full(len(sheet), np.nan)
    first, last = (
        _dates(sheet, c, str(orders[sheet.origin(c)]), day_numbers) for c in (start, end)
    )
    if day_numbers:
        _check_day_numbers(sheet, [start, end], [first, last])
    return last[end.index] - first[start.index]

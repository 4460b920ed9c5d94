"""Make a column from those of the file, as its entry under `columns` says."""

import re
from dataclasses import replace

import numpy as np

from trialpool.config.data import ColumnEntry
from trialpool.config.formula import parse_formula
from trialpool.core.arrays import Floats
from trialpool.core.text import number_text, quoted, yes_or_no
from trialpool.evidence.formula_values import FUNCTIONS, band_of, evaluate
from trialpool.formats.cells.elapsed import elapsed_days
from trialpool.formats.cells.numerals import is_missing, parse_number
from trialpool.formats.sheet import Sheet, is_blank, looks_numeric
from trialpool.formats.table import Cell, Column
from trialpool.ingest.file_contents import matching_cells

_YEAR_WITH_DECIMALS = re.compile(r"^((?:19|20)[0-9]{2})[.,]00?$")
"""A program may save a column of years as 2004.0. Other numbers are joined as they were typed."""


def _recoded(sheet: Sheet, column: Column, recode: dict[str, str | None]) -> Column:
    """Return the column with its values recoded. A value that the recode lacks is a fault."""
    texts = column.texts()
    covered = [c is None or is_missing(t) for c, t in zip(column.cells, texts, strict=True)]
    cells: list[Cell] = [None] * len(texts)
    matches = {old: matching_cells(old, column) if old else [] for old in recode}
    # Declared missing codes and empty cells are all None, and only the key "" means those.
    matches[""] = [i for i, cell in enumerate(column.cells) if cell is None] if "" in recode else []
    for old, positions in matches.items():
        new = recode.get(old)
        for i in positions:
            number = None if new is None else parse_number(new, ".")
            cells[i], covered[i] = (new if number is None else number), True
    for old in filter(lambda old: yes_or_no(old) is not None, recode):  # "Y" typed among "Yes"
        for i, text in enumerate(texts):
            if not covered[i] and matches[old] and yes_or_no(text) == yes_or_no(old):
                cells[i], covered[i] = cells[matches[old][0]], True
    for name in filter(None, {*recode, *recode.values()}):
        cells_named = [i for old in recode if name in (old, recode[old]) for i in matches[old]]
        sheet.count_category(name, int(column.holding(cells_named).sum()))
    sheet.fault_cells(
        column,
        [not done for done in covered],
        "the recode does not cover {}",
        "Add the value to the recode (null makes it missing), or leave its rows out with keep",
    )
    return replace(column, cells=cells, value_labels={})


class _FileColumns:
    """A file's columns, read as numbers or compared with text when a formula asks for them."""

    def __init__(self, sheet: Sheet, columns: dict[str, Column]) -> None:
        self.sheet, self.columns = sheet, columns
        self.cache: dict[str, Floats] = {}

    def numbers(self, name: str) -> Floats:
        if name not in self.cache:
            self.cache[name] = self._read(self.columns[name])
        return self.cache[name]

    def _read(self, column: Column) -> Floats:
        if not looks_numeric(column):
            answers = [np.nan if is_blank(text) else yes_or_no(text) for text in column.texts()]
            if None not in answers:
                return np.array(answers, dtype=float)[column.index]
        return self.sheet.numbers(column, '; a formula compares text as in sex == "F"')

    def equals(self, name: str, text: str) -> Floats:
        column = self.columns[name]
        same = column.holding(matching_cells(text, column))
        self.sheet.count_category(text, int(same.sum()))
        if not same.any():
            self.sheet.warn(
                "absent_label",
                f"A formula asks for '{text}' in column '{column.name}' of "
                f"{self.sheet.entry.file}, which never holds it.",
            )
        return np.where(self.sheet.labels(column).isna() & ~same, np.nan, same)


def _calculated(sheet: Sheet, name: str, text: str) -> Floats | None:
    """Return a formula's value in each row, or None if a column that it needs is absent."""
    formula, remedy = parse_formula(text), f"Correct the formula of {name}"
    inputs = {header: sheet.column(header, remedy) for header in formula.names}
    columns = {header: column for header, column in inputs.items() if column is not None}
    if len(columns) < len(inputs):
        return None
    values, undefined = evaluate(formula, _FileColumns(sheet, columns))
    sheet.fault(
        "' and '".join(formula.names) or name,
        np.broadcast_to(undefined, len(sheet)),
        f"the formula of {name} has no value, as with a division by zero or the log of zero",
        "Correct the row, or list its code under missing",
    )
    return np.broadcast_to(values, len(sheet)).copy()


def _joined(sheet: Sheet, names: list[str]) -> Column | None:
    """Return the text of the columns joined by spaces, or None if one of them is absent."""
    columns = [sheet.column(name, "Correct the name under join") for name in names]
    parts = [
        [_YEAR_WITH_DECIMALS.sub(r"\1", text) for text in column.texts_by_row()]
        for column in columns
        if column is not None
    ]
    if len(parts) < len(names):
        return None
    texts = [
        " ".join(filter(None, [first, *(part for part in rest if not is_missing(part))]))
        if first
        else ""
        for first, *rest in zip(*parts, strict=True)
    ]
    return Column.of("' and '".join(names), texts)


def source_column(sheet: Sheet, name: str, entry: ColumnEntry, remedy: str) -> Column | None:
    """Return the column that `from`, `formula`, `join` or two dates give, after any recode."""
    if entry.formula:
        values = _calculated(sheet, name, entry.formula)
        column = None if values is None else Column.of(name, values)
    elif entry.start and entry.end:
        start, end = sheet.column(entry.start), sheet.column(entry.end)
        column = Column.of(end.name, elapsed_days(sheet, start, end)) if start and end else None
    elif entry.join:
        column = _joined(sheet, entry.join)
    else:
        column = sheet.column(entry.source or name, remedy)
    if column is None or entry.recode is None:
        return column
    return _recoded(sheet, column, entry.recode)


def rescaled(sheet: Sheet, name: str, values: Floats, entry: ColumnEntry) -> Floats:
    """Apply the entry's `multiply` and `transform`. A value that has no transform is a fault."""
    with np.errstate(all="ignore"):
        values = values * (entry.multiply or 1)
        if entry.transform is None:
            return values
        result = FUNCTIONS[entry.transform](values)
    impossible = ~np.isnan(values) & ~np.isfinite(result)
    sheet.fault(
        name,
        impossible,
        f"{quoted(map(number_text, np.unique(values[impossible])))} has no {entry.transform}",
        "Correct it, list it under missing, or choose another transform",
    )
    return np.where(impossible, np.nan, result)


def banded(sheet: Sheet, column: Column, entry: ColumnEntry) -> Column:
    """Cut a column into the entry's bands. Its cells are the bands' labels in order, then None."""
    values = rescaled(sheet, column.name, sheet.numbers(column), entry)
    index = np.nan_to_num(band_of(values, tuple(entry.cut)), nan=len(entry.bands)).astype(int)
    return Column(column.name, [*entry.bands, None], index)


def made_column(sheet: Sheet, name: str, entry: ColumnEntry, remedy: str) -> Column | None:
    """Return the column after every step of its entry, or None if an input is absent."""
    column = source_column(sheet, name, entry, remedy)
    if column is not None and entry.cut:
        return banded(sheet, column, entry)
    if column is not None and (entry.multiply or entry.transform):
        return Column.of(column.name, rescaled(sheet, column.name, sheet.numbers(column), entry))
    return column

"""One variable from a participant file, by the rules of its `columns` entry."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from trialpool import limits
from trialpool.arrays import Floats
from trialpool.config.data import ColumnEntry, VariableEntry, VariableType
from trialpool.formats.numerals import is_missing, parse_number
from trialpool.formats.sheet import Sheet, is_blank, looks_numeric
from trialpool.formats.table import Cell, Column, cell_text
from trialpool.ingest.ingested import meant_by
from trialpool.text import label_key, number_text, quoted, yes_or_no

Values: TypeAlias = Floats | pd.Categorical
_TRANSFORMS = {"log": np.log, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt}


def _recoded(sheet: Sheet, column: Column, recode: dict[str, str | None]) -> Column:
    texts = column.texts()
    covered = [c is None or is_missing(t) for c, t in zip(column.cells, texts, strict=True)]
    cells: list[Cell] = [None] * len(texts)
    found = {old: meant_by(old, column) if old else [] for old in recode}
    # Declared missing codes and empty cells are all None, and only the key "" means those.
    found[""] = [i for i, cell in enumerate(column.cells) if cell is None] if "" in recode else []
    for old, positions in found.items():
        new = recode.get(old)
        for i in positions:
            number = None if new is None else parse_number(new, ".")
            cells[i], covered[i] = (new if number is None else number), True
    for old in filter(lambda old: yes_or_no(old) is not None, recode):  # "Y" typed among "Yes"
        for i, text in enumerate(texts):
            if not covered[i] and found[old] and yes_or_no(text) == yes_or_no(old):
                cells[i], covered[i] = cells[found[old][0]], True
    sheet.fault_cells(
        column,
        [not done for done in covered],
        "the recode does not cover {}",
        "Add the value to the recode (null makes it missing), or leave its rows out with keep",
    )
    return replace(column, cells=cells, value_labels={})


def source_column(sheet: Sheet, name: str, entry: ColumnEntry) -> Column | None:
    """The variable's column, after any recode."""
    remedy = f"Name its column under columns, or list {name} under not_measured"
    column = sheet.column(entry.source or name, remedy)
    if column is None or entry.recode is None:
        return column
    return _recoded(sheet, column, entry.recode)


def _answers(column: Column) -> list[float | None]:
    """1 and 0 by the value labels if they say yes and no, else by the cells themselves."""
    texts = column.texts()
    blank = [is_blank(c) or is_blank(t) for c, t in zip(column.cells, texts, strict=True)]
    for words in (texts, [cell_text(cell) for cell in column.cells]):
        values = [np.nan if b else yes_or_no(word) for word, b in zip(words, blank, strict=True)]
        if None not in values:
            break
    return values


def _binary(sheet: Sheet, column: Column) -> Floats:
    values = _answers(column)
    sheet.fault_cells(
        column,
        [value is None for value in values],
        "{} is neither 0 nor 1, nor yes or no, so it is unclear what counts as 1",
        "Say so under columns with a recode, such as recode: {1: 0, 2: 1}",
    )
    ones = [text for text, value in zip(column.texts(), values, strict=True) if value == 1]
    if any(yes_or_no(text) is None for text in ones):
        sheet.note(
            "yes_code",
            f"In column '{column.name}', {quoted(ones)} has the code 1, and counts as yes.",
        )
    return np.array(values, dtype=float)[column.index]


def _levelled(sheet: Sheet, column: Column, levels: list[str]) -> pd.Categorical:
    codes = np.full(len(column.cells), -1)
    for code, level in enumerate(levels):
        codes[meant_by(level, column)] = code
    sheet.fault_cells(
        column,
        [
            code < 0 and cell is not None and not is_missing(text)
            for code, cell, text in zip(codes, column.cells, column.texts(), strict=True)
        ],
        f"{{}} is not among the declared levels, {quoted(levels)}",
        "Recode it, add it to levels, or list it under missing",
    )
    return pd.Categorical.from_codes(codes[column.index], levels)


def _inferred(column: Column) -> VariableType:
    words = {label_key(text) for text in column.texts() if not is_blank(text)}
    # F alone is more likely a trial of women than a column of falsehoods.
    if all(yes_or_no(word) is not None for word in words) and words not in ({"f"}, {"t"}):
        return "binary"
    return "continuous" if looks_numeric(column) else "categorical"


def _rescaled(sheet: Sheet, name: str, values: Floats, entry: ColumnEntry) -> Floats:
    values = values * (entry.multiply or 1)
    if entry.transform is None:
        return values
    with np.errstate(all="ignore"):
        result = _TRANSFORMS[entry.transform](values)
    impossible = ~np.isnan(values) & ~np.isfinite(result)
    sheet.fault(
        name,
        impossible,
        f"{quoted(map(number_text, np.unique(values[impossible])))} has no {entry.transform}",
        "Correct it, list it under missing, or choose another transform",
    )
    return np.where(impossible, np.nan, result)


def _check_bounds(sheet: Sheet, name: str, values: Floats, declared: VariableEntry) -> None:
    for bound, sign, side in (
        (declared.min, -1, "below the min"),
        (declared.max, 1, "above the max"),
    ):
        if bound is not None:
            outside = sign * (values - bound) > 1e-12 * abs(bound)
            sheet.fault(
                name,
                outside,
                f"{quoted(map(number_text, np.unique(values[outside])))} is {side} of "
                f"{number_text(bound)} declared under variables",
                "Correct it, list it under missing, or convert its units with multiply",
            )


def derive(
    sheet: Sheet, name: str, entry: ColumnEntry, declared: VariableEntry, role: VariableType | None
) -> tuple[Values, VariableType] | None:
    """The variable's values and type. `role` is the type that an outcome must have."""
    kind = role or declared.type or ("categorical" if declared.levels else None)
    measured = entry.multiply or entry.transform or (declared.min, declared.max) != (None, None)
    if entry.start and entry.end:
        start, end = sheet.column(entry.start), sheet.column(entry.end)
        if start is None or end is None:
            return None
        values, shown = sheet.elapsed(start, end), end.name
        remedy = "Check the order of start and end, and write years with four digits"
        sheet.fault(
            shown,
            (values < -3653) & (role is None),
            "it is over ten years before the start",
            remedy,
        )
    else:
        column = source_column(sheet, name, entry)
        if column is None:
            return None
        kind, shown = kind or ("continuous" if measured else _inferred(column)), column.name
        if kind != "continuous" and (entry.multiply or entry.transform):
            sheet.problem(
                f"column '{shown}'", f"a {kind} variable cannot be rescaled", "Use recode"
            )
        if role == "binary" and len(declared.levels) == 2:
            codes = _levelled(sheet, column, declared.levels).codes
            return np.where(codes < 0, np.nan, codes), "binary"
        if role is None and declared.levels:
            return _levelled(sheet, column, declared.levels), "categorical"
        if kind == "binary":
            return _binary(sheet, column), kind
        if kind == "categorical":
            labels = sheet.labels(column)
            if len(labels.categories) > limits.LEVELS:
                sheet.problem(
                    f"column '{shown}'",
                    f"its text, such as {quoted(labels.categories[:3])}, makes more than the "
                    f"limit of {limits.LEVELS} categories",
                    "If it should be a number, correct the text; otherwise recode it into groups",
                )
            return labels, kind
        hint = f"; if these are categories, declare {name} as categorical under variables"
        values = sheet.numbers(column, "" if role else hint)
        if labelled := [column.value_labels[c] for c in column.cells if c in column.value_labels]:
            sheet.note(
                "labelled_numbers",
                f"Column '{shown}' was read as numbers, though some have labels "
                f"({quoted(labelled)}). List any that mean missing under missing.",
            )
    values = _rescaled(sheet, shown, values, entry)
    _check_bounds(sheet, shown, values, declared)
    return values, "continuous"

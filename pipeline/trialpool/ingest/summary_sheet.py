"""What the aggregate layouts share: named rows, checked numbers and further columns."""

import numpy as np
import pandas as pd

from trialpool import limits
from trialpool.arrays import Floats, Integers
from trialpool.formats.numerals import is_missing
from trialpool.formats.sheet import Sheet, looks_numeric
from trialpool.ingest.ingested import study_names
from trialpool.text import header_key


def rows_by_study(sheet: Sheet) -> dict[str, Integers]:
    """Also makes every later fault name its study."""
    column = sheet.column("study")
    if column is None:
        return {}
    names = study_names(sheet, column)
    sheet.row_names = ["no name" if pd.isna(name) else name for name in names]
    if len(names.categories) > limits.STUDIES:
        return {}
    return {name: np.flatnonzero(names.codes == i) for i, name in enumerate(names.categories)}


def numbers(sheet: Sheet, name: str, *, required: bool = False) -> Floats:
    """All NaN for an optional column that is absent."""
    column = sheet.column(name) if required or sheet.has(name) else None
    if column is None:
        return np.full(len(sheet), np.nan)
    before = len(sheet.problems)
    values = sheet.numbers(column)
    if required and len(sheet.problems) == before:
        sheet.fault(
            name, np.isnan(values), "the value is missing", "Fill it in or remove the study"
        )
    return values


def positives(sheet: Sheet, name: str, *, required: bool = False) -> Floats:
    values = numbers(sheet, name, required=required)
    sheet.fault(name, values <= 0, "the value must be above zero", "Correct it")
    return np.where(values > 0, values, np.nan)


def counts(sheet: Sheet, name: str, least: int, *, required: bool = False) -> Floats:
    values = numbers(sheet, name, required=required)
    sheet.fault(name, values % 1 > 0, "the count is a fraction", "Give a whole number of people")
    sheet.fault(name, values < least, f"the count is below {least}", "Correct it")
    sheet.fault(
        name, values > limits.ARM_SIZE, f"the count is past {limits.ARM_SIZE:,}", "Correct it"
    )
    return values


def optional_count(value: float) -> int | None:
    return None if np.isnan(value) else int(value)


def covariate_moments(sheet: Sheet, suffix: str, strict: list[str]) -> dict[str, Floats]:
    """The columns <covariate>_mean or _sd. Only those of the `strict` names can be at fault."""
    found = {}
    for key in dict.fromkeys(map(header_key, sheet.table.headers)):
        name = key.removesuffix(suffix)
        if name != key:
            before = len(sheet.problems)
            values = numbers(sheet, key)
            if suffix == "_sd":
                sheet.fault(key, values < 0, "the value is negative", "Correct it")
            if len(sheet.problems) == before:
                found[name] = values
            elif name not in map(header_key, strict):
                del sheet.problems[before:]
    return found


def traits(
    sheet: Sheet, studies: dict[str, Integers], used: tuple[str, ...]
) -> dict[str, dict[str, float | str]]:
    """For each study, the further columns that have one value there: possible moderators."""
    result: dict[str, dict[str, float | str]] = {name: {} for name in studies}
    for key in dict.fromkeys(map(header_key, sheet.table.headers)):
        if not key or key in used or len(sheet.table.positions(key)) != 1:
            continue
        column = sheet.column(key)
        assert column is not None
        before = len(sheet.problems)
        numeric = looks_numeric(column)
        values = sheet.numbers(column) if numeric else np.asarray(sheet.labels(column))
        if len(sheet.problems) > before:  # no fault unless a method asks for the column
            del sheet.problems[before:]
            continue
        for name, rows in studies.items():
            given = {v for v in values[rows] if not pd.isna(v) and not is_missing(str(v))}
            if len(given) == 1:
                result[name][key] = float(given.pop()) if numeric else given.pop()
    return result

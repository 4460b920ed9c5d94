"""Participant ids, and the columns that explain why an id stands on several rows."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialpool.config.data import FileEntry
from trialpool.core.arrays import Integers, Mask
from trialpool.core.text import header_key, label_key
from trialpool.formats.cells.numerals import is_missing
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Column

SURE_IDS = (
    *("id", "pid", "ptno", "patid", "patientid", "patient_id", "participant_id"),
    *("usubjid", "subjid", "subject_id"),
)
LIKELY_IDS = ("subject", "patient", "participant", "record_id", "patient_no", "patno", "subjectid")
"""A column with one of these names may also hold something other than ids."""
USUAL_IDS = (*SURE_IDS, *LIKELY_IDS)
_NUMBERED = r"(_?(id|n|no|nr|num|number|code|name))?"
_CENTRE = re.compile(
    r"((study|trial)_?)?(cent(re|er|ro)|zentrum|site|hospital|hosp|clinic|klinik|institution"
    r"|inst|ctr|unit|ward|practice|facility|school|village|city|region|location|cohort"
    rf"|country|study|trial|redcap_data_access_group){_NUMBERED}"
)
_VISIT = re.compile(
    r"(a?visit|event_name|redcap_event|redcap_repeat_(instance|instrument)|time_?point|wave|week"
    rf"|occasion|session|a?period|param(cd)?|eye){_NUMBERED}"
)
_PADDED = re.compile(r"0*([0-9]+)(?:\.0+)?")


def explaining_columns(headers: Sequence[str]) -> list[int]:
    """Return the positions of the columns of centres and of visits, judged by their names.

    A file with visits adds its first column, since REDCap puts the id there under any name.
    """
    keys = [header_key(header) for header in headers]
    visits = [i for i, key in enumerate(keys) if _VISIT.fullmatch(key)]
    centres = [i for i, key in enumerate(keys) if _CENTRE.fullmatch(key)]
    return [*centres, *visits, *([0] if visits else [])]


def _columns_named(sheet: Sheet, pattern: re.Pattern[str]) -> list[Column]:
    table = sheet.table
    return [
        table.column(i)
        for i, header in enumerate(table.headers)
        if table.values[i] is not None and pattern.fullmatch(header_key(header))
    ]


def centre_columns(sheet: Sheet) -> list[Column]:
    """Return the columns whose names suggest a centre."""
    return _columns_named(sheet, _CENTRE)


def visit_columns(sheet: Sheet) -> list[Column]:
    """Return the columns whose names suggest a visit."""
    return _columns_named(sheet, _VISIT)


def id_parts(entry: FileEntry, name: str) -> list[str]:
    """Return the file's columns that make up the id: one, or those that `columns` joins."""
    rule = entry.columns.get(name)
    return [name] if rule is None else rule.join or [rule.source or name]


def id_columns(sheet: Sheet, names: Sequence[str], remedy: str) -> list[Column] | None:
    """Return the named id columns, or record a fault and return None if one is absent or repeated.

    Declared missing codes, such as 99, stay valid ids.
    """
    positions = [sheet.position(name, remedy) for name in names]
    columns = [sheet.table.column(position) for position in positions if position is not None]
    return columns if len(columns) == len(names) else None


def id_texts(columns: Sequence[Column]) -> pd.DataFrame:
    """Return each row's id, with a column for each of its parts and "" for a blank."""
    parts = {}
    for i, column in enumerate(columns):
        texts = ["" if is_missing(text) else text.casefold() for text in column.texts()]
        parts[i] = np.array(texts, dtype=object)[column.index]
    return pd.DataFrame(parts, dtype=object)


def group_codes(keys: pd.DataFrame, known: Mask) -> Integers:
    """Number the distinct rows of `keys` in order of appearance, with -1 where not `known`."""
    codes = np.full(len(keys), -1)
    codes[known] = (
        keys[known].groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    )
    return codes


def value_codes(column: Column) -> Integers:
    """Number a column's values, with one code for all spellings of a value and -1 for a blank."""
    keys = [None if is_missing(text) else label_key(text) for text in column.texts()]
    return np.asarray(pd.factorize(np.array(keys, dtype=object))[0][column.index])


def differing_rows(person: Integers, values: Integers) -> Mask:
    """Mark the non-blank rows of each person who has more than one value.

    `person` and `values` have an integer code for each row, with -1 for a blank.
    """
    filled = (person >= 0) & (values >= 0)
    some_value = np.full(person.max(initial=0) + 1, -1)
    some_value[person[filled]] = values[filled]
    return filled & np.isin(person, person[filled & (values != some_value[person])])


def share_differing(person: Integers, values: Integers) -> float:
    """Return the share of the people with several rows who have more than one value."""
    recurring = int((np.bincount(person[person >= 0]) > 1).sum())
    return len(np.unique(person[differing_rows(person, values)])) / max(recurring, 1)


def _unpadded(text: str) -> str:
    return number[1] if (number := _PADDED.fullmatch(text)) else text


def match_ids(ours: pd.DataFrame, theirs: pd.DataFrame) -> Integers:
    """Return the position in `theirs`, whose ids are distinct, of each id in `ours`, or -1.

    A spreadsheet turns 007 into 7, so the two match unless one file has both.
    """
    unpadded = ours.map(_unpadded), theirs.map(_unpadded)
    if all(
        loose.duplicated().sum() == typed.duplicated().sum()
        for loose, typed in zip(unpadded, (ours, theirs), strict=True)
    ):
        ours, theirs = unpadded
    both = pd.DataFrame(np.vstack([theirs.to_numpy(), ours.to_numpy()]))
    codes = group_codes(both, np.ones(len(both), dtype=bool))[len(theirs) :]
    return np.where(codes < len(theirs), codes, -1)

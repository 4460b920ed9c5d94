"""Check columns of ones and zeros whose coding may not be what it is taken for."""

import re

import numpy as np
import pandas as pd

from trialpool.config.data import ColumnEntry
from trialpool.core.arrays import Floats
from trialpool.core.text import header_key, quoted
from trialpool.estimates.notes import OUTCOME
from trialpool.formats.cells.numerals import is_missing
from trialpool.formats.sheet import Sheet

_CENSORED = re.compile(r"(^|_)(cnsr|censored)($|_)")
_EITHER_WAY = re.compile(r"(^|_)(cens|censor|censoring|alive|survived)($|_)")
_MANY = 10


def check_censoring(sheet: Sheet, name: str, entry: ColumnEntry, studies: pd.Categorical) -> None:
    """Check that 1 in a survival outcome's event column means the event, and not censoring.

    Record a fault if its header or value label says censored, and a warning if the header only
    hints at it. A column with a recode, a formula or a cut is not checked, since those say what is
    meant.
    """
    positions = sheet.table.positions(entry.source or name)
    if entry.recode or entry.formula or entry.cut or len(positions) != 1:
        return
    header = sheet.table.headers[positions[0]]
    label = sheet.table.value_labels.get(header, {}).get(1.0, "")
    key, start = header_key(header), f"{name}: {{from: {header}, recode:"
    remedy = (
        f"{start} {{0: 1, 1: 0}}}} under columns if 1 is censored, or the recode {{0: 0, 1: 1}} "
        "if 1 is the event"
    )
    if re.match(r"censor|alive", header_key(label)) or (
        _CENSORED.search(key) and not re.search(r"(^|_)(not|un|non)_", key)
    ):
        cause = "its name or label says that 1 is censored, but as the event 1 would be the event"
        sheet.problem(f"column '{header}'", cause, f"Write {remedy}")
    elif _EITHER_WAY.search(key):
        sheet.warn(
            "censoring_flag",
            f"In {sheet.entry.file}, 1 in column '{header}' was taken as the event, though its "
            f"name suggests the opposite. Write {remedy}.",
            studies.categories,
            (
                OUTCOME,
                f"we took 1 in the column '{header}' to mean that the event happened. Could you "
                "confirm that it does not mean censored?",
            ),
        )


def check_blanks(
    sheet: Sheet, name: str, entry: ColumnEntry, values: Floats, studies: pd.Categorical, role: bool
) -> None:
    """Warn of studies in which a binary variable has only ones and many blanks, which may mean no.

    `role` is True for an outcome. A fault is then recorded instead if the whole file has only ones
    and blanks.
    """
    if entry.formula or entry.cut or any(map(is_missing, entry.recode or {})):
        return
    header, blank = entry.source or name, np.isnan(values)
    remedy = (
        f'under columns, give {name} a recode such as {{1: 1, "": 0}} if a blank means no, or '
        '{1: 1, "": null} if it means unknown'
    )
    if role and blank.any() and (values == 1).any() and not (values == 0).any():
        cause = "it holds only events and blanks, so a blank could mean no event, or unknown"
        sheet.fault(header, blank, cause, f"Say which: {remedy}")
        return
    size, codes = len(studies.categories) + 1, studies.codes.astype(int) + 1
    ones, zeros, blanks = (
        np.bincount(codes, m, size)[1:] for m in (values == 1, values == 0, blank)
    )
    if suspect := list(studies.categories[(ones > 0) & (zeros == 0) & (blanks >= _MANY)]):
        sheet.warn(
            "blank_for_no",
            f"In {quoted(suspect)}, column '{header}' holds only yes and blanks, and the blanks "
            f"were taken as missing. Say which is meant: {remedy}.",
            suspect,
            (
                OUTCOME if role else name,
                f"the column '{header}' holds only yes and blanks. Could you tell us whether a "
                "blank means no, or unknown?",
            ),
        )

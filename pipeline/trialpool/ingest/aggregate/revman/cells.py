"""Look at an export's cells, to tell what it holds, without recording faults in them.

A fault counts only in the figures of the analysis that is read, and is found then.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialpool.core.arrays import Floats, Integers
from trialpool.formats.sheet import Sheet
from trialpool.ingest.aggregate import summary_sheet as read


def texts(sheet: Sheet, header: str) -> NDArray[Any]:
    """Return each row's text. A column that is absent is blank."""
    return np.array(read.texts(sheet, header), dtype=object)


def numbers(sheet: Sheet, headers: Iterable[str]) -> dict[str, Floats]:
    """Return each column's numbers by its header, with NaN for whatever is no number."""
    scratch = Sheet(sheet.table, sheet.entry)
    positions = {header: sheet.table.positions(header) for header in headers}
    return {
        header: scratch.numbers(sheet.at(places[0])) if places else np.full(len(sheet), np.nan)
        for header, places in positions.items()
    }


def rows_by_key(keys: Iterable[Any]) -> dict[Any, Integers]:
    """Return the positions at which each key stands, in the order of first appearance."""
    positions: dict[Any, list[int]] = {}
    for position, key in enumerate(keys):
        positions.setdefault(key, []).append(position)
    return {key: np.array(rows) for key, rows in positions.items()}

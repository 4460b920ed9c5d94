"""What kind of values each column of a participant file holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Integers
from trialpool.drafting.tables import Opened
from trialpool.drafting.vocabulary import has, rank
from trialpool.formats.dates import parse_date
from trialpool.formats.numerals import is_missing, is_number
from trialpool.formats.table import Column, cell_text
from trialpool.text import header_key, label_key, yes_or_no

SMALLEST_GROUP = 5
_MOST_LEVELS = 5000
_SAMPLE = 200


@dataclass(frozen=True)
class Profile:
    name: str
    kind: str
    """number, date or text."""
    distinct: int
    levels: dict[str, int]
    """The rows with each value. Empty if the values are very many."""
    codes: Integers
    """Each row's place among the levels, or -1."""

    @property
    def shown(self) -> list[str]:
        """The values that may be written down: those of several people, and plain codes."""
        return [
            level
            for level, rows in self.levels.items()
            if rows >= SMALLEST_GROUP
            or yes_or_no(level) is not None
            or (len(level) == 1 and self.distinct <= 3)
        ]

    @property
    def is_measurement(self) -> bool:
        return self.kind == "number" and self.distinct > 2

    def share_mixed(self, arm: "Profile") -> float:
        """The share of its levels that have people of more than one arm."""
        known = (self.codes >= 0) & (arm.codes >= 0)
        pairs = np.unique(self.codes[known] * len(arm.levels) + arm.codes[known])
        arms = np.bincount(pairs // len(arm.levels), minlength=1)
        return float(np.mean(arms > 1))


def _kind(texts: Sequence[str]) -> str:
    if 2 * sum(map(is_number, texts)) > len(texts):
        return "number"
    dates = sum(any(parse_date(t, order) is not None for order in ("dmy", "mdy")) for t in texts)
    return "date" if 2 * dates > len(texts) else "text"


def _profile(column: Column) -> Profile:
    if len(column.cells) > _MOST_LEVELS:
        sample = [text for text in map(cell_text, column.cells[:_SAMPLE]) if text]
        return Profile(column.name, _kind(sample), len(column.cells), {}, np.zeros(0, dtype=int))
    texts, sizes = column.texts(), np.bincount(column.index, minlength=len(column.cells))
    spelling: dict[str, str] = {}
    keys = ["" if not text or is_missing(text) else label_key(text) for text in texts]
    for i in np.argsort(-sizes, kind="stable"):
        spelling.setdefault(keys[i], texts[i])
    order = sorted(filter(None, spelling), key=lambda key: (len(key) * key.isdigit(), key))
    places = {key: i for i, key in enumerate(order)}
    codes = np.array([places.get(key, -1) for key in keys])[column.index]
    rows = np.bincount(codes[codes >= 0], minlength=len(order)).tolist()
    levels = dict(zip((spelling[key] for key in order), rows, strict=True))
    return Profile(column.name, _kind(list(levels)[:_SAMPLE]), len(levels), levels, codes)


def profiles(opened: Opened) -> list[Profile]:
    """Of the columns that a config can name."""
    table = opened.table
    return [
        _profile(table.column(i))
        for i, name in enumerate(table.headers)
        if header_key(name) and table.positions(name) == [i]
    ]


def lacks_header(columns: Sequence[Profile], known: Sequence[str]) -> bool:
    """Then its headers are the first participant's values, which must not be written down."""
    numeric = [column for column in columns if column.kind != "text"]
    as_values = sum(_kind([column.name]) != "text" for column in numeric)
    if as_values and 2 * as_values >= len(numeric):
        return True
    named = sum(has(c.name, known) and c.name not in c.levels for c in columns)
    return not named and any(column.name in column.levels for column in columns)


def ranked(columns: Iterable[Profile], usual: Sequence[str]) -> list[Profile]:
    """Those with one of the usual words in their name, the likeliest first."""
    found = [(place, column) for column in columns if (place := rank(column.name, usual))]
    return [column for _, column in sorted(found, key=lambda pair: pair[0])]

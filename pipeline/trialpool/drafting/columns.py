"""Describe the values in each column of a table, and how two columns are related."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from trialpool.core.arrays import Floats, Integers
from trialpool.core.text import header_key, label_key, yes_or_no
from trialpool.drafting.vocabulary import HAPPENED, NOT_HAPPENED, has, has_only, rank
from trialpool.formats.cells.dates import parse_date
from trialpool.formats.cells.numerals import is_missing, is_number, parse_number
from trialpool.formats.table import Column, Table, cell_text

SMALLEST_GROUP = 5
_MOST_LEVELS = 5000
_SAMPLE = 200
Kind = Literal["number", "date", "text"]


@dataclass(frozen=True, eq=False)
class Profile:
    """The values of one column."""

    name: str
    kind: Kind
    distinct: int
    levels: dict[str, int]
    """The number of rows with each value. It is empty if there are very many values."""
    codes: Integers
    """Each row's position among the distinct values, or -1 if its value is missing."""
    numbers: Floats
    """Each row's value, or NaN if that is no number."""

    @property
    def shown(self) -> list[str]:
        """Return the values that a draft may quote: plain codes, and values on several rows."""
        return [
            level
            for level, rows in self.levels.items()
            if rows >= SMALLEST_GROUP
            or yes_or_no(level) is not None
            or has_only(level.lstrip("0123456789"), (*HAPPENED, *NOT_HAPPENED))
            or (len(level) == 1 and self.distinct <= 3)
        ]

    @property
    def known_numbers(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @property
    def holds_counts(self) -> bool:
        values = self.known_numbers
        return self.kind == "number" and bool(np.all((values >= 0) & (values % 1 == 0)))

    @property
    def numbers_the_rows(self) -> bool:
        """Return True if the column has serial numbers: distinct, and in order or with few gaps."""
        values = self.known_numbers
        if not (self.holds_counts and self.distinct == len(values) >= 10):
            return False
        return bool(np.ptp(values) < 1.2 * len(values) or np.all(np.diff(values) > 0))

    def at_rows(self, rows: Integers) -> Self:
        """Return the column with the values of these rows. The row -1 gives a missing value."""
        codes, numbers = np.append(self.codes, -1), np.append(self.numbers, np.nan)
        return replace(self, codes=codes[rows], numbers=numbers[rows])

    def share_varying(self, other: "Profile") -> float:
        """Return the share of this column's values whose rows differ in the other column."""
        known = (self.codes >= 0) & (other.codes >= 0)
        variety = pd.Series(other.codes[known]).groupby(self.codes[known]).nunique()
        return float((variety > 1).mean()) if known.any() else 0.0


def cells_of(*columns: Profile) -> Integers:
    """Number the combinations of the columns' values, and return each row's number."""
    cells = np.zeros(len(columns[0].codes), dtype=int)
    for column in columns:
        cells = pd.factorize(cells * (column.distinct + 1) + column.codes + 1)[0]
    return cells


def repeats(*columns: Profile) -> float:
    """Return the share of rows that repeat an earlier row's values in these columns."""
    return float(pd.Series(cells_of(*columns)).duplicated().mean())


def share_predicted(column: Profile, *predictors: Profile) -> float:
    """Return the share of rows that have the value commonest among rows with like predictors."""
    known = np.all([profile.codes >= 0 for profile in (column, *predictors)], axis=0)
    if not known.any():
        return 1.0
    rows = pd.DataFrame({"cell": cells_of(*predictors), "value": column.codes})[known]
    return float(rows.value_counts().groupby("cell").max().sum() / len(rows))


def _kind(texts: Sequence[str]) -> Kind:
    if 2 * sum(map(is_number, texts)) > len(texts):
        return "number"
    dates = sum(any(parse_date(t, order) is not None for order in ("dmy", "mdy")) for t in texts)
    return "date" if 2 * dates > len(texts) else "text"


def _profile(column: Column) -> Profile:
    if len(column.cells) > _MOST_LEVELS:
        kind = _kind([text for text in map(cell_text, column.cells[:_SAMPLE]) if text])
        blank = np.array([cell is None for cell in column.cells])[column.index]
        codes, numbers = np.where(blank, -1, column.index), column.plain[column.index]
        return Profile(column.name, kind, len(column.cells), {}, codes, numbers)
    texts, sizes = column.texts(), np.bincount(column.index, minlength=len(column.cells))
    keys = ["" if not text or is_missing(text) else label_key(text) for text in texts]
    spelling: dict[str, str] = {}
    for i in np.argsort(-sizes, kind="stable"):
        spelling.setdefault(keys[i], texts[i])
    order = sorted(filter(None, spelling), key=lambda key: (len(key) * key.isdigit(), key))
    positions = {key: i for i, key in enumerate(order)}
    codes = np.array([positions.get(key, -1) for key in keys])[column.index]
    rows = np.bincount(codes[codes >= 0], minlength=len(order)).tolist()
    levels = dict(zip((spelling[key] for key in order), rows, strict=True))
    numbers = np.array([*(parse_number(key, ".") for key in order), None], dtype=float)[codes]
    return Profile(column.name, _kind(list(levels)[:_SAMPLE]), len(levels), levels, codes, numbers)


def profiles(table: Table) -> list[Profile]:
    """Describe the columns that a config can name, which are those with a header of their own."""
    return [
        _profile(table.column(i))
        for i, name in enumerate(table.headers)
        if header_key(name) and table.positions(name) == [i]
    ]


def lacks_header(columns: Sequence[Profile], usual: Sequence[str]) -> bool:
    """Return True if the headers are a participant's values, which a draft must not quote."""
    numeric = [column for column in columns if column.kind != "text"]
    numeric_headers = sum(_kind([column.name]) != "text" for column in numeric)
    if numeric_headers and 2 * numeric_headers >= len(numeric):
        return True
    named = any(has(c.name, usual) and c.name not in c.levels for c in columns)
    return not named and any(column.name in column.levels for column in columns)


def ranked(columns: Iterable[Profile], usual: Sequence[str]) -> list[Profile]:
    """Return the columns with one of the usual words in their header, the likeliest first."""
    matches = [(key, column) for column in columns if (key := rank(column.name, usual))]
    return [column for _, column in sorted(matches, key=lambda match: match[0])]


def called(columns: Iterable[Profile], *names: str) -> Profile | None:
    """Return the column with the first of these headers that the table has."""
    by_key = {header_key(column.name): column for column in columns}
    return next((by_key[key] for key in map(header_key, names) if key in by_key), None)

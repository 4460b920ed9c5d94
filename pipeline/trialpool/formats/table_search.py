"""Find the table in a sheet or a text file, among the titles and footnotes that surround it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from trialpool.core import limits
from trialpool.core.text import count, header_key, listed
from trialpool.estimates.notes import Note, remark
from trialpool.formats.cells.numerals import is_number
from trialpool.formats.table import (
    ExpectedColumns,
    Table,
    Unreadable,
    as_cell,
    cell_text,
    check_size,
)

HEADER_SEARCH = 50
_FOOTNOTE = re.compile(r"[*†‡§¶#ᵃᵇᶜᵈ¹²³]|(foot)?notes?\b|source:|abbreviations?\b", re.IGNORECASE)
_SENTENCE = re.compile(r"[:=]|^[a-e1-9][.)] |(\S+ ){6}")


@dataclass(frozen=True)
class Header:
    """The column names of a table, and where they stand in the file."""

    names: list[str]
    first: int
    """The position of its first row."""
    end: int
    """The position of the first row below it."""
    hits: int
    """How many of the expected names it has."""


def _texts(row: Sequence[Any]) -> list[str]:
    return [cell_text(as_cell(value)) for value in row]


def _combined(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of headings into one. An upper heading spans the blanks to its right."""
    spans, names, span = [], [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        single = not below or above == below
        span = "" if single else above or span
        spans.append(span)
        names.append(below or above)
    seen = Counter(map(header_key, names))
    needed = {span for span, name in zip(spans, names, strict=True) if seen[header_key(name)] > 1}
    return [
        f"{span} {name}".strip() if span in needed else name
        for span, name in zip(spans, names, strict=True)
    ]


def find_header(rows: Sequence[Sequence[Any]], wanted: ExpectedColumns) -> Header:
    """Return the row, or the two adjacent rows, with most of the expected column names."""
    top = [_texts(row) for row in rows[:HEADER_SEARCH]] or [[]]
    hits = [wanted.hits(row) for row in top]
    at = hits.index(max(hits))
    if hits[at] < 2:
        widths = [sum(map(bool, row)) for row in top]
        at = next((i for i, width in enumerate(widths) if 2 * width > max(widths)), 0)
    best = Header(top[at], at, at + 1, hits[at])
    for first in range(max(at - 1, 0), min(at + 1, len(top) - 1)):
        upper, lower = top[first : first + 2]
        merged = len(set(filter(None, upper))) < len(lower) or not all(lower)
        if merged and sum(map(bool, lower)) > 1 and not any(map(is_number, lower)):
            names = _combined(upper, lower)
            if (joint_hits := wanted.hits(names)) > best.hits:
                best = Header(names, first, first + 2, joint_hits)
    return best


def sample_size(width: int) -> int:
    """Return how many rows to keep whole, from which to tell the file's decimal mark."""
    return min(5000, 500_000 // max(width, 1))


def _first_two_filled(row: Sequence[Any]) -> list[Any]:
    cells = []
    for value in row:
        if (cell := as_cell(value)) is not None:
            cells.append(cell)
            if len(cells) == 2:
                break
    return cells


def may_be_footnote(row: Sequence[Any]) -> bool:
    """Return True if the row has under two filled cells, or is a marked note without numbers."""
    cells = _first_two_filled(row)
    if len(cells) < 2:
        return True
    marked = isinstance(cells[0], str) and _FOOTNOTE.match(cells[0])
    return bool(marked) and not any(map(is_number, _texts(row)))


class _Body:
    """The rows below a header, taken one at a time, of which only some columns are held."""

    def __init__(self, header: Header, top: list[Sequence[Any]], wanted: ExpectedColumns) -> None:
        self.headers, self.held = header.names, wanted.held(header.names)
        self.named = max((i + 1 for i, name in enumerate(self.headers) if name), default=0)
        self.headings = [list(filter(None, map(header_key, _texts(row)))) for row in top]
        self.words = {text.casefold() for row in top for text in _texts(row) if text}
        self.rows: list[Sequence[Any]] = []
        self.sample: list[Sequence[Any]] = []
        self.lines: list[int] = []
        self.long: list[int] = []
        self.short: list[int] = []
        self.repeated: list[int] = []
        self.footnote: int | None = None
        """The position at which the text below the table starts, if nothing follows it."""
        self.after_gap = False

    def _is_heading(self, line: int, row: Sequence[Any]) -> bool:
        keys = list(filter(None, map(header_key, _texts(row))))
        if keys not in self.headings and sorted(keys) in map(sorted, self.headings):
            raise Unreadable(
                "the header comes again, with its columns in another order",
                "Put the columns of both tables in one order, or save them as two files",
                f"row {line}",
            )
        return keys in self.headings

    def add(self, line: int, row: Sequence[Any]) -> None:
        if not (cells := _first_two_filled(row)):
            self.after_gap = True
            return
        first = cells[0] if isinstance(cells[0], str) else ""
        if len(cells) > 1 and first.casefold() in self.words and self._is_heading(line, row):
            self.repeated.append(line)
            return
        marked = _FOOTNOTE.match(first)
        if len(cells) > 1 and not (marked and may_be_footnote(row)):
            self.footnote = None
        elif self.footnote is None and (self.after_gap or marked or _SENTENCE.search(first)):
            self.footnote = len(self.rows) if self.rows and len(self.headings[-1]) > 1 else None
        self.after_gap, width = False, len(self.headers)
        if len(row) > width and _first_two_filled(row[width:]):
            self.long.append(line)
        elif len(row) < width:
            if len(row) < self.named:
                self.short.append(line)
            row = [*row, *[""] * (width - len(row))]
        if len(self.held) < width and len(self.sample) < sample_size(width):
            self.sample.append(row)
        self.rows.append([row[i] for i in self.held])
        self.lines.append(line)

    def _drop_footnotes_and_note(self) -> list[Note]:
        """Remove the footnotes, and return notes on all that was skipped or filled in."""
        notes = []
        if self.footnote is not None:
            start = self.lines[self.footnote]
            text = f"The text below the table, from row {start}, was not read."
            notes.append(remark("footnote", text))
            del self.rows[self.footnote :], self.lines[self.footnote :]
            del self.sample[self.footnote :]
            self.long = [line for line in self.long if line < start]
            self.short = [line for line in self.short if line < start]
        if self.repeated:
            text = f"The header comes again in row {listed(self.repeated)}, which was skipped."
            notes.append(remark("repeated_header", text))
        if self.short:
            text = (
                f"{count(len(self.short), 'row')} ended before the last column (row "
                f"{listed(self.short)}); the absent cells were read as missing. Check that the "
                "file is whole."
            )
            notes.append(remark("short_rows", text))
        return notes

    def table(self) -> Table:
        notes = self._drop_footnotes_and_note()
        check_size(len(self.rows), len(self.headers))
        if self.long:
            raise Unreadable(
                f"there are more cells than the header's {len(self.headers)}",
                "Put quotes round values that hold the delimiter, or name every column",
                f"row {listed(self.long)}",
            )
        grid = np.array(self.rows, dtype=object).reshape(len(self.rows), len(self.held))
        columns = dict(zip(self.held, grid.T, strict=True))
        values = [columns.get(i) for i in range(len(self.headers))]
        lines = np.array(self.lines, dtype=int)
        return Table(self.headers, values, lines, notes=notes, sample=self.sample)


def from_grid(records: Iterable[tuple[int, Sequence[Any]]], wanted: ExpectedColumns) -> Table:
    """Return the table in `records`, each of which is a row number and that row's cells."""
    records = iter(records)
    head = list(islice(records, HEADER_SEARCH))
    rows = [row for _, row in head]
    if not any(map(_first_two_filled, rows)):
        raise Unreadable(
            f"it is empty, at least in its first {HEADER_SEARCH} rows",
            "Check that this is the right file",
        )
    header = find_header(rows, wanted)
    check_size(0, len(header.names))
    body = _Body(header, rows[header.first : header.end], wanted)
    for line, row in chain(head[header.end :], records):
        body.add(line, row)
        if len(body.rows) > limits.ROWS + HEADER_SEARCH:
            break
    table = body.table()
    if header.end - header.first > 1:
        text = (
            f"Rows {head[header.first][0]} and {head[header.end - 1][0]} were read as the header."
        )
        table = table.noting(remark("two_header_rows", text))
    return table

"""Columns gathered from other rows and files, which remember where each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialpool.core.arrays import Integers, Mask
from trialpool.core.text import label_key, listed
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Cell, Column, Table, cell_text
from trialpool.ingest.ipd.ids import value_codes
from trialpool.ingest.ipd.person_rows import PersonRows


@dataclass(frozen=True)
class Pick:
    """One column of one file, with the row from which each participant's value is taken."""

    file: PersonRows
    column: Column
    rows: Integers
    """Each participant's row in the file, or -1."""

    @cached_property
    def filled(self) -> Mask:
        """Mark the participants who have a non-blank cell in this column."""
        return (self.rows >= 0) & (value_codes(self.column)[self.rows] >= 0)

    @property
    def cells(self) -> Integers:
        """Return each participant's position among the column's distinct cells."""
        return self.column.index[self.rows]

    def file_rows(self, participants: Mask) -> Mask:
        """Mark the rows of the file that hold the marked participants' cells."""
        return np.isin(np.arange(len(self.file.sheet)), self.rows[participants])


def _agree(one: Pick, other: Pick) -> Mask:
    """Mark the participants whose cells agree in two files, by value label or by stored code.

    Either match counts, since a CSV file has only the labels or only the codes.
    """

    def keys(pick: Pick, texts: Sequence[str]) -> np.ndarray:
        return np.array([label_key(text) for text in texts], dtype=object)[pick.cells]

    same = keys(one, one.column.texts()) == keys(other, other.column.texts())
    if bool(one.column.value_labels) != bool(other.column.value_labels):
        codes = [keys(pick, list(map(cell_text, pick.column.cells))) for pick in (one, other)]
        same |= codes[0] == codes[1]
    numbers = one.column.plain[one.cells], other.column.plain[other.cells]
    return np.asarray(same | np.isclose(*numbers, rtol=1e-7, atol=0))


def _refuse_disagreement(one: Pick, other: Pick) -> None:
    """Record a fault where two files give one participant different values of a column."""
    if (differ := one.filled & other.filled & ~_agree(one, other)).any():
        name, lines = other.column.name, one.file.sheet.table.lines[one.file_rows(differ)]
        other.file.sheet.fault(
            name,
            other.file_rows(differ),
            f"it differs from the same people's '{one.column.name}' in {one.file.file}, row "
            f"{listed(lines)}",
            "Correct one file. Or give this column a name of its own in the entry under linked, "
            f"as in {{file: {other.file.file}, columns: {{linked_{name}: {name}}}}}, and use the "
            "name that you mean",
        )


def _without_overlap(picks: Sequence[Pick]) -> list[Pick]:
    """Return the picks so that each participant's cell comes from the first file that fills it.

    A fault is recorded where the files disagree.
    """
    for i, later in enumerate(picks):
        for earlier in picks[:i]:
            _refuse_disagreement(earlier, later)
    giver = np.argmax([pick.filled for pick in picks], axis=0)
    shares = [replace(p, rows=np.where(giver == i, p.rows, -1)) for i, p in enumerate(picks)]
    return [pick for pick in shares if pick.filled.any()] or shares[:1]


def _merged(picks: Sequence[Pick]) -> Column:
    """Merge the cells that several files give into one column, with a row for each participant.

    A missed visit becomes the cell "", so that a recode of blank cells cannot give it a value.
    """
    first = picks[0]
    cells: list[Cell] = [None if first.file.visits is None else ""]
    index = np.zeros(len(first.rows), dtype=int)
    for pick in picks:
        index = np.where(pick.rows >= 0, len(cells) + pick.cells, index)
        labels = {} if pick is first else pick.column.value_labels
        cells += [labels.get(cell, cell) for cell in pick.column.cells]
    used, index = np.unique(index, return_inverse=True)
    return replace(first.column, cells=[cells[i] for i in used], index=index)


class GatheredSheet(Sheet):
    """A sheet with a row for each participant, whose faults name the original file and row."""

    def __init__(self, participants: Sheet, columns: Sequence[Sequence[Pick]]) -> None:
        """Build the sheet. Each item of `columns` has one column's cells from each of its files."""
        self._participants = participants
        self._picks = {picks[0].column.name: picks for picks in map(_without_overlap, columns)}
        self._columns = [_merged(picks) for picks in self._picks.values()]
        table = Table(
            list(self._picks),
            [None] * len(self._picks),
            participants.table.lines,
            {column.name: column.value_labels for column in self._columns},
        )
        first_file = next(iter(self._picks.values()))[0].file.sheet
        super().__init__(table, first_file.entry.model_copy(update={"missing": []}))
        self.report_to(participants)

    def at(self, position: int) -> Column:
        return self._columns[position]

    def origin(self, column: Column) -> Sheet:
        picks = self._picks.get(column.name)
        return picks[0].file.sheet if picks else self

    def fault(self, column: str, rows: Mask, cause: str, remedy: str) -> None:
        """Record a fault for the marked participants, under the files and rows of their cells."""
        named = [self.table.headers[i] for i in self.table.positions(column)] or self._picks
        unplaced = rows.copy()
        for pick in (pick for name in named for pick in self._picks[name]):
            pick.file.sheet.fault(column, pick.file_rows(rows), cause, remedy)
            unplaced &= pick.rows < 0
        self._participants.fault(column, unplaced, cause, remedy)

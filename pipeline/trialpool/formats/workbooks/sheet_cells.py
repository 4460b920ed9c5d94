"""A worksheet's cells, with long stretches of empty rows and columns closed up.

A stray cell can lie a million rows from the table, so a sheet's full rectangle is never built.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from trialpool.core import limits
from trialpool.formats.table import Unreadable
from trialpool.formats.table_search import HEADER_SEARCH

Grid = list[list[Any]]
Place = tuple[int, int]
"""A row and a column, from 0."""
_SMALL = 200_000
"""A rectangle of this many cells costs little, however empty it is."""


def is_mostly_empty(area: int, used: int) -> bool:
    """Return True if a rectangle of `area` cells is too large to build for so few `used` ones."""
    return area > max(_SMALL, 10 * used)


def _closed_up(used: Iterable[int]) -> list[int]:
    """Return the used positions, and one empty position from each gap between them."""
    return sorted({near for position in used for near in (position - 1, position) if near >= 0})


@dataclass
class SheetCells:
    """A sheet's cells as a compact grid, with their original row and column numbers."""

    grid: Grid
    rows: Sequence[int]
    """The row number in the worksheet, from 0, for each row of the grid."""
    columns: Sequence[int]
    merged: list[tuple[Place, Place]] = field(default_factory=list)

    @classmethod
    def of(cls, cells: dict[Place, Any]) -> Self:
        """Build the grid from values by place, or raise `Unreadable` if too scattered."""
        rows, columns = (_closed_up({place[axis] for place in cells}) for axis in (0, 1))
        if len(rows) * len(columns) > max(limits.SCATTERED_CELLS, 100 * len(cells)):
            raise Unreadable(
                f"a sheet's {len(cells):,} cells lie scattered over too many rows and columns",
                "Copy the table to a sheet of its own, and name that with the key sheet",
            )
        row_at, column_at = ({n: i for i, n in enumerate(axis)} for axis in (rows, columns))
        grid: Grid = [[""] * len(columns) for _ in rows]
        for (row, column), value in cells.items():
            grid[row_at[row]][column_at[column]] = value
        return cls(grid, rows, columns)

    def locate(self, place: Place) -> Place | None:
        """Return where a cell of the sheet is in the grid, or None if it was closed up."""
        i, j = bisect_left(self.rows, place[0]), bisect_left(self.columns, place[1])
        inside = i < len(self.rows) and j < len(self.columns)
        return (i, j) if inside and (self.rows[i], self.columns[j]) == place else None

    def fill_merged(self) -> None:
        """Copy a label that is merged over several rows into each of them."""
        for first, (bottom, right) in self.merged:
            if first[1] == right and (place := self.locate(first)):
                top, column = place
                if isinstance(label := self.grid[top][column], str):
                    for row in self.grid[top + 1 : bisect_right(self.rows, bottom)]:
                        row[column] = label


def top_rows(cells: dict[Place, Any]) -> Grid:
    """Return the first rows of a sheet, in which a header is looked for."""
    rows = set(sorted({row for row, _ in cells})[:HEADER_SEARCH])
    return SheetCells.of({place: cells[place] for place in cells if place[0] in rows}).grid

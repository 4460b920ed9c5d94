"""Every column of effects that a sheet prints, whether or not the analysis uses it."""

from dataclasses import dataclass, replace

import numpy as np

from trialpool.core.arrays import Floats, Integers
from trialpool.core.text import header_key
from trialpool.formats.cells.compound_figures import parse_limits, parse_printed, without_marks
from trialpool.formats.sheet import Sheet
from trialpool.ingest.aggregate.headers.usual_headers import HeaderMeaning, meaning
from trialpool.ingest.aggregate.tidying.printed_cells import number_in


@dataclass(frozen=True)
class EffectColumn:
    """A column of effects with its limits. A cell that cannot be read is NaN, and no fault."""

    header: str
    meaning: HeaderMeaning
    lines: Integers
    """The number of each row in the file."""
    figures: Floats
    """The estimates, the lower limits and the upper limits, as three rows."""
    measures: list[str]
    """For each row, the measure that its cell or the header names, or nothing."""
    level: float


def _cell(text: str) -> tuple[list[float], str]:
    """Return the estimate and limits in one cell, and the measure that it names."""
    cell = parse_printed(without_marks(text))
    if cell is None:
        return [number_in(without_marks(text)), np.nan, np.nan], ""
    usual_interval = len(cell.beside) == 2 and cell.level in ("", "95")
    limits = cell.beside if usual_interval else ("", "")
    return [number_in(part) for part in (cell.value, *limits)], cell.measure


def _limits(sheet: Sheet, usual: dict[int, HeaderMeaning]) -> tuple[Floats, str]:
    """Return the limits that stand in separate columns, as two rows, and their level in per cent.

    They are NaN unless the sheet has just one pair of limits.
    """
    places = {
        name: [i for i, header in usual.items() if header.name == name]
        for name in ("lower", "upper", "interval")
    }
    if len(places["lower"]) == len(places["upper"]) == 1:
        positions = [*places["lower"], *places["upper"]]
        texts = [sheet.at(i).texts_by_row() for i in positions]
    elif len(positions := places["interval"]) == 1:
        pairs = [parse_limits(text) or ("", "") for text in sheet.at(positions[0]).texts_by_row()]
        texts = [[pair[side] for pair in pairs] for side in (0, 1)]
    else:
        return np.full((2, len(sheet)), np.nan), ""
    return np.array([list(map(number_in, side)) for side in texts]), usual[positions[0]].level


def _level(per_cent: str) -> float:
    return number_in(per_cent or "95") / 100


def _effect_column(sheet: Sheet, position: int, header: HeaderMeaning) -> EffectColumn:
    cells = [_cell(text) for text in sheet.at(position).texts_by_row()]
    return EffectColumn(
        sheet.table.headers[position],
        header,
        sheet.table.lines,
        np.array([numbers for numbers, _ in cells]).T,
        [measure or header.measure for _, measure in cells],
        _level(header.level),
    )


def effect_columns(sheet: Sheet) -> list[EffectColumn]:
    """Return every column of printed effects in the sheet, each with its limits.

    Call it after the config's `columns` is applied, and before `name_columns` renames the others.
    """
    sources = {header_key(s) for name, e in sheet.entry.columns.items() for s in e.inputs(name)}
    usual = {
        i: header
        for i, text in enumerate(sheet.table.headers)
        if (header := meaning(text))
        and not header.side
        and (text in sheet.entry.columns or header_key(text) not in sources)
    }
    effects = [i for i, header in usual.items() if header.name in ("estimate", "ratio", "effect")]
    columns = [_effect_column(sheet, position, usual[position]) for position in effects]
    (lower, upper), level = _limits(sheet, usual)
    # Limits in separate columns belong to the one column of effects that they surround.
    within = [c for c in columns if not ((c.figures[0] < lower) | (c.figures[0] > upper)).any()]
    if len(within) == 1 and np.isnan(within[0].figures[1:]).all():
        figures = np.array([within[0].figures[0], lower, upper])
        with_limits = replace(within[0], figures=figures, level=_level(level))
        return [with_limits if column is within[0] else column for column in columns]
    return columns

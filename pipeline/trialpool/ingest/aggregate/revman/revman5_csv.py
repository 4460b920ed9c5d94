"""RevMan 5's CSV export, where comparisons, outcomes and subgroups are rows among the studies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialpool.core.arrays import Mask
from trialpool.formats.revman import columns as columns
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Column
from trialpool.ingest.aggregate.revman.cells import numbers, texts

HEADERS = {
    "Name": columns.STUDY,
    "Events 1": columns.FIGURES["events_treatment"],
    "Mean 1": columns.FIGURES["mean_treatment"],
    "SD 1": columns.FIGURES["sd_treatment"],
    "Total 1": columns.FIGURES["n_treatment"],
    "Events 2": columns.FIGURES["events_control"],
    "Mean 2": columns.FIGURES["mean_control"],
    "SD 2": columns.FIGURES["sd_control"],
    "Total 2": columns.FIGURES["n_control"],
    "Var": columns.FIGURES["variance"],
    "SE": columns.FIGURES["se"],
    "Effect Estimate": columns.EFFECT,
    "Year of study": columns.YEAR,
}
"""The headers of a study's cells that RevMan Web spells otherwise."""
_OUTCOME_HEADERS = {
    "Name": columns.TITLE,
    "Data Type": columns.DATA_TYPE,
    "Effect Measure": columns.MEASURE,
    "Statistical Method": columns.METHOD,
    "Analysis Model": columns.MODEL,
    "Group Label 1": columns.ARM_LABELS[0],
    "Group Label 2": columns.ARM_LABELS[1],
}
_COMPARISON, _OUTCOME, _SUBGROUP = columns.REVMAN5_NUMBERS


def is_revman5_csv(sheet: Sheet) -> bool:
    """Return True if the sheet has RevMan 5's headers, with or without its columns of numbers."""
    has = sheet.has
    numbered = has(_COMPARISON) and has(_OUTCOME)
    return has("Name") and (numbered or (has("Data Type") and (has("Total 1") or has("CI Start"))))


@dataclass
class _OpenOutcome:
    """The outcome whose rows are being numbered."""

    settings: tuple[str, str]
    total: float
    """Its people under treatment, or NaN if it has no total."""
    people: float = 0
    """The people under treatment in its studies so far."""
    studies: int = 0
    subgroups: int = 0
    has_subtotals: bool = False

    def takes_subgroup(self, settings: tuple[str, str], has_figures: bool, bare: bool) -> bool:
        """Return True if a heading with a blank Qint is a subgroup, and not the next outcome.

        An outcome without a total has a blank Qint too. `bare` means that no study follows.
        """
        if settings != self.settings or (self.studies and not self.subgroups):
            return False
        if not self.subgroups or self.people < self.total:
            return True
        if self.people == self.total > 0:  # all its people are accounted for
            return has_figures and bare
        return has_figures or not (bare or self.has_subtotals)


def _number_rows(sheet: Sheet) -> Mask:
    """Add columns of comparison, outcome and subgroup numbers, and mark the heading rows."""
    data_types, qint = texts(sheet, "Data Type"), texts(sheet, "Qint")
    settings = list(zip(data_types, texts(sheet, "Effect Measure"), strict=True))
    totals = numbers(sheet, ["Total 1"])["Total 1"]
    has_figures = ~np.isnan(totals) | (texts(sheet, "Effect Estimate") != "")
    filled_cells = sum(texts(sheet, header) != "" for header in filter(None, sheet.table.headers))
    is_comparison = (filled_cells == 1) & (texts(sheet, "Name") != "")
    is_heading = is_comparison | (data_types != "")
    bare = np.append(is_heading[1:], True)
    comparison, number, outcome, numbered = int(not is_comparison[0]), 0, None, []
    for row in range(len(sheet)):
        if is_comparison[row]:
            comparison, number, outcome = comparison + 1, 0, None
        elif not is_heading[row]:
            if outcome is None:  # rows that were cut out of an export, without their heading
                number, outcome = number + 1, _OpenOutcome(settings[row], np.nan)
            outcome.studies += 1
            outcome.people += np.nan_to_num(totals[row])
        elif (
            outcome
            and not qint[row]
            and outcome.takes_subgroup(settings[row], has_figures[row], bare[row])
        ):
            outcome.subgroups += 1
            outcome.has_subtotals |= has_figures[row]
        else:
            number, outcome = number + 1, _OpenOutcome(settings[row], totals[row])
        numbered.append((comparison, number, outcome.subgroups if outcome else 0))
    for header, values in zip(columns.REVMAN5_NUMBERS, zip(*numbered, strict=True), strict=True):
        sheet.define(header, Column.of(header, list(values)))
    return np.asarray(is_heading)


def _numbered_headings(sheet: Sheet) -> Mask:
    """Mark the heading rows of an export that has comparison, outcome and subgroup numbers.

    A heading without a Data Type is known by its pooled statistics or its total.
    """
    figures = pd.DataFrame(numbers(sheet, ["Total 1", "SE", "Var"])).fillna(0)
    totals = figures["Total 1"]
    blocks = totals.groupby([texts(sheet, header) for header in columns.REVMAN5_NUMBERS])
    is_pooled = np.any([texts(sheet, name) != "" for name in ("Data Type", "Q", "Z", "df")], axis=0)
    is_blank = (figures == 0).all(axis=1)
    is_sum = (totals > 0) & (2 * totals == blocks.transform("sum"))
    opens_block = (blocks.cumcount() == 0) & (is_blank | is_sum)
    return np.asarray((texts(sheet, _OUTCOME) == "0") | is_pooled | opens_block)


def flatten(sheet: Sheet) -> None:
    """Rewrite a RevMan 5 CSV sheet in place as study rows under RevMan Web's headers.

    The heading rows are dropped, and their titles and settings are copied to their studies' rows.
    """
    is_heading = _numbered_headings(sheet) if sheet.has(_OUTCOME) else _number_rows(sheet)
    comparisons, outcomes, subgroups = (texts(sheet, name) for name in columns.REVMAN5_NUMBERS)
    is_outcome = is_heading & np.isin(subgroups, ["0", ""])
    totals = np.nan_to_num(list(numbers(sheet, ["Total 1", "Effect Estimate"]).values()))
    inherited = {new: texts(sheet, old) for old, new in _OUTCOME_HEADERS.items()}
    inherited |= {header: texts(sheet, header) for header in ("Group Label 1", "Group Label 2")}
    inherited[columns.HAS_TOTAL] = np.where(totals.any(axis=0), "true", "false")
    for header, cells in inherited.items():
        by_outcome = pd.Series(cells).where(is_outcome).groupby([comparisons, outcomes])
        sheet.define(header, Column.of(header, by_outcome.transform("first").to_numpy()))
    titles = pd.Series(texts(sheet, "Name")).where(is_heading & ~is_outcome)
    titles = titles.groupby([comparisons, outcomes, subgroups]).transform("first")
    sheet.define(columns.SUBGROUP, Column.of(columns.SUBGROUP, titles.to_numpy()))
    for old, new in (HEADERS | {_COMPARISON: columns.GROUP, _OUTCOME: columns.NUMBER}).items():
        if sheet.has(old) and (column := sheet.column(old)):
            sheet.define(new, column)
    sheet.take(~is_heading)

"""Share out an aggregate file among the outcomes of an analysis."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from trialpool.config.request import RowsOfOutcome
from trialpool.core.arrays import Mask
from trialpool.core.text import alike, header_key, listed, quoted
from trialpool.estimates.notes import Note, alarm, caution
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Column
from trialpool.ingest.aggregate import summary_sheet as read
from trialpool.ingest.file_contents import FileReport
from trialpool.ingest.made_columns import made_column


def _names_outcome(texts: Iterable[str], share: RowsOfOutcome) -> Mask:
    return np.array([header_key(text) == header_key(share.name) for text in texts])


def _outcome_column(sheet: Sheet) -> Column | None:
    if entry := sheet.entry.columns.get("outcome"):
        return made_column(sheet, "outcome", entry, "Correct the name under columns")
    return sheet.column("outcome") if sheet.has("outcome") else None


def filled_cells(sheet: Sheet, positions: Iterable[int]) -> Mask:
    """Return a mask of the filled cells, with a row for each column. A dash or NA is not filled."""
    columns = [sheet.at(i) for i in positions]
    return np.array([[not is_blank(cell) for cell in column.by_row()] for column in columns])


def _drop_other_columns(sheet: Sheet, others: Mask) -> None:
    """Drop the columns that only other outcomes fill, which would pass for another layout."""
    unused, entry = set(np.flatnonzero(others).tolist()), sheet.entry

    def places(names: Iterable[str]) -> set[int]:
        return {i for name in names for i in sheet.table.positions(name)}

    inputs = {name: places(rule.inputs(name)) for name, rule in entry.columns.items()}
    rules = {n: r for n, r in entry.columns.items() if not inputs[n] or inputs[n] - unused}
    sheet.entry = entry.model_copy(update={"columns": rules})
    sheet.table = sheet.table.without(unused.difference(*(inputs[name] for name in rules)))


def _warn_of_several_outcomes(sheet: Sheet) -> None:
    """Warn if the file names several outcomes, since an analysis of one outcome takes every row."""
    positions = sheet.table.positions("outcome")
    texts = {
        header_key(text): text for i in positions[:1] for text in sheet.at(i).texts_by_row() if text
    }
    if len(texts) > 1 and "outcome" not in map(header_key, sheet.entry.keep):
        sheet.warn(
            "several_outcomes",
            f"The rows of {quoted(texts.values())} in {sheet.entry.file} were taken as one "
            "outcome. If they are several, choose with keep, or list them under outcomes.",
        )


def take_outcome(sheet: Sheet, share: RowsOfOutcome | None, report: FileReport) -> bool:
    """Cut the sheet down to one outcome's rows, and return True if there are any."""
    if share is None:
        _warn_of_several_outcomes(sheet)
        return True
    column = _outcome_column(sheet)
    texts = np.array(column.texts_by_row() if column else [""] * len(sheet), dtype=object)
    named, distinct = _names_outcome(texts, share), list(dict.fromkeys(filter(None, texts)))
    if column is None or not distinct:
        report.outcomes[""] = share.default
        return share.default
    if share.own and not named.any():
        if "outcome" in map(header_key, sheet.entry.keep):
            return True
        if len(distinct) == 1:
            report.outcomes[distinct[0]] = True
            return True
        cause = f"no row is of the outcome '{share.name}'; it has {quoted(distinct)}"
        sheet.problem(f"column '{column.name}'", cause, "Choose its rows with keep")
    filled = filled_cells(sheet, range(len(sheet.table.headers)))
    unnamed = (texts == "") & (filled.sum(axis=0) > 1)  # a footnote fills one cell
    sheet.fault(column.name, unnamed, "the outcome is not named", "Name it on every row")
    if not share.own:
        report.outcomes = {text: text in texts[named] for text in distinct}
    if not named.any() or sheet.problems:
        return False
    sheet.take(named)
    _drop_other_columns(sheet, np.asarray(filled.any(axis=1) & ~filled[:, named].any(axis=1)))
    return True


def take_titled(
    sheet: Sheet, share: RowsOfOutcome, report: FileReport, titles: Sequence[str]
) -> bool:
    """Cut a RevMan sheet down to the rows titled as the outcome; return True if it is to be read.

    RevMan's titles need not name any outcome, and then the whole sheet goes to the default outcome.
    """
    if (named := _names_outcome(titles, share)).any():
        sheet.take(named)
        return True
    report.outcomes[""] = share.default
    return share.default


def name_measure(sheet: Sheet, measure: str) -> None:
    """Fill the column measure on the rows that do not say which measure their effect is."""
    texts = read.texts(sheet, "measure")
    sheet.define("measure", Column.of("measure", [text or measure for text in texts]))


def outcome_sharing_warnings(reports: Mapping[str, Sequence[FileReport]]) -> Iterator[Note]:
    """Warn of figures that no outcome took, or that named none. `reports` are by outcome."""
    takers: dict[str, dict[str, list[str]]] = {}
    passed: dict[str, list[str]] = {}
    for outcome, outcome_reports in reports.items():
        for report in outcome_reports:
            for text, taken in report.outcomes.items():
                users = takers.setdefault(report.file, {}).setdefault(text, [])
                users += [outcome] if taken else []
            if report.outcomes == {"": False}:
                passed.setdefault(report.file, []).append(outcome)
    for file, by_text in takers.items():
        if unused := [text for text, users in by_text.items() if text and not users]:
            likely_typo = not any(by_text.values()) or any(
                alike(t, o) for t in unused for o in reports
            )
            text = (
                f"The rows of {quoted(unused)} in {file} were not used, as the outcomes are "
                f"{quoted(reports, 20)}. Rename them if they are among these."
            )
            yield (alarm if likely_typo else caution)("outcome_not_listed", text)
        for name, users in by_text.items():
            wrong = [user for user in users if header_key(user) != header_key(name)]
            if name and wrong and header_key(name) in map(header_key, reports):
                text = (
                    f"The rows of '{name}' in {file} were taken as {listed(wrong)}, under which "
                    "the file is listed. If that is meant, choose them with keep."
                )
                yield alarm("other_outcome", text)
        if file in passed and by_text.get(""):
            text = (
                f"{file} names no outcome, so it was taken as {listed(by_text[''])} and not as "
                f"{listed(passed[file])}. List it under its outcome, or add a column outcome."
            )
            yield alarm("outcome_not_named", text)

"""Share out an aggregate file among the outcomes of an analysis."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trialpool.config.request import Share
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Column
from trialpool.ingest.ingested import FileReport
from trialpool.ingest.made_columns import made_column
from trialpool.results.notes import Note, alarm, caution
from trialpool.text import alike, header_key, listed, quoted


def outcome_column(sheet: Sheet) -> Column | None:
    if entry := sheet.entry.columns.get("outcome"):
        return made_column(sheet, "outcome", entry, "Correct the name under columns")
    return sheet.column("outcome") if sheet.has("outcome") else None


def take_outcome(
    sheet: Sheet, share: Share, report: FileReport, column: Column | None, *, titles: bool = False
) -> bool:
    """Cut the sheet down to one outcome's rows, and say whether there are any.

    `titles` says that the column describes outcomes, and so need not hold their names.
    """
    texts = np.array(column.texts_by_row() if column else [""] * len(sheet), dtype=object)
    named = np.isin([header_key(text) for text in texts], [header_key(n) for n in share.names])
    distinct = list(dict.fromkeys(filter(None, texts)))
    chosen = "outcome" in map(header_key, sheet.entry.keep)
    if not named.any() and (not distinct or titles or (share.own and (chosen or not distinct[1:]))):
        report.outcomes[""] = share.default
        return share.default
    assert column is not None
    if not named.any() and share.own:
        cause = f"no row is of the outcome '{share.names[0]}'; it has {quoted(distinct)}"
        sheet.problem(f"column '{column.name}'", cause, "Choose its rows with keep")
    cells = [sheet.at(i).texts_by_row() for i in range(len(sheet.table.headers))]
    filled = np.array(cells, dtype=object) != ""
    unnamed = (texts == "") & (filled.sum(axis=0) > 1)  # a footnote fills one cell
    if not titles:
        sheet.fault(column.name, unnamed, "the outcome is not named", "Name it on every row")
    if not (share.own or titles):
        report.outcomes = {text: text in texts[named] for text in distinct}
    if not named.any() or sheet.problems:
        return False
    sheet.take(named)
    if not titles:  # the other outcomes' columns would pass for another layout
        mapped = [n for name, rule in sheet.entry.columns.items() for n in rule.inputs(name)]
        asked = {i for name in (*mapped, *sheet.entry.keep) for i in sheet.table.positions(name)}
        blank = set(np.flatnonzero(~filled[:, named].any(axis=1)).tolist())
        sheet.table = sheet.table.without(blank - asked)
    return True


def unshared(reports: Mapping[str, Sequence[FileReport]]) -> Iterator[Note]:
    """Warn of figures that no outcome took, or that named none. `reports` are by outcome."""
    takers: dict[str, dict[str, list[str]]] = {}
    passed: dict[str, list[str]] = {}
    for outcome, own in reports.items():
        for report in own:
            for text, taken in report.outcomes.items():
                users = takers.setdefault(report.file, {}).setdefault(text, [])
                users += [outcome] if taken else []
            if report.outcomes == {"": False}:
                passed.setdefault(report.file, []).append(outcome)
    for file, by_text in takers.items():
        if unused := [text for text, users in by_text.items() if text and not users]:
            slip = not any(by_text.values()) or any(alike(t, o) for t in unused for o in reports)
            text = (
                f"The rows of {quoted(unused)} in {file} were not used, as the outcomes are "
                f"{quoted(reports, 20)}. Rename them if they are among these."
            )
            yield (alarm if slip else caution)("outcome_not_listed", text)
        if file in passed and by_text[""]:
            text = (
                f"{file} names no outcome, so it was taken as {listed(by_text[''])} and not as "
                f"{listed(passed[file])}. List it under its outcome, or add a column outcome."
            )
            yield alarm("outcome_not_named", text)

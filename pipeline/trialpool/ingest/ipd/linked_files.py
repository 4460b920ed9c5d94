"""A source's linked files: which of its keys apply to each, and whose rows they hold."""

from collections.abc import Sequence

import numpy as np

from trialpool.config.data import FileEntry, Source
from trialpool.core.arrays import Integers, Mask
from trialpool.core.text import count, header_key, listed
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Table
from trialpool.ingest.file_contents import matching_cells
from trialpool.ingest.ipd.ids import match_ids
from trialpool.ingest.ipd.person_rows import PersonRows


def _holds(table: Table, name: str, values: Sequence[str]) -> bool:
    columns = map(table.column, table.positions(name))
    return any(matching_cells(value, column) for column in columns for value in values)


def _entry_of(source: Source, tables: Sequence[Table], position: int) -> FileEntry:
    """Return the config entry of one file, with the source's `keep` and `missing` for it."""
    entry, table = source.files[position], tables[position]

    def is_home(name: str) -> bool:
        """Return True if this is the first file with the column, or the main file if none is."""
        return position == next((i for i, t in enumerate(tables) if t.positions(name)), 0)

    def applies(name: str, values: Sequence[str]) -> bool:
        if header_key(name) == header_key(source.visit or "") and table.positions(name):
            return True
        return is_home(name) or _holds(table, name, values)

    keep = {name: values for name, values in source.keep.items() if applies(name, values)}
    missing = source.missing
    if isinstance(missing, dict):
        missing = {n: codes for n, codes in missing.items() if is_home(n) or table.positions(n)}
    if position > 0:
        overruled = set(map(header_key, entry.keep))
        keep = {n: values for n, values in keep.items() if header_key(n) not in overruled}
        keep, missing = keep | entry.keep, entry.missing or missing
    return entry.model_copy(update={"keep": keep, "missing": missing})


def sheets_of(source: Source, tables: Sequence[Table]) -> list[Sheet]:
    """Return a sheet for each of the source's files. All record their faults in the first."""
    main, *linked = (Sheet(table, _entry_of(source, tables, i)) for i, table in enumerate(tables))
    for sheet in linked:
        sheet.report_to(main)
    return [main, *linked]


def matched_people(main: PersonRows, linked: PersonRows) -> Integers:
    """Return, for each person of the main file, their number in the linked file, or -1.

    The result has one more item, -1, so that the person -1 matches nobody. If ids recur across
    studies and only the linked file names the study, a fault is recorded and nobody matches.
    """
    present = linked.first_rows(np.ones(len(linked.sheet), dtype=bool))[:-1] >= 0
    if main.people.shape[1] == linked.people.shape[1]:
        matches = match_ids(main.people, linked.people)
    elif linked.ids.duplicated().any():
        cause = f"ids start again in each study, and {main.file} does not name the study"
        remedy = f"Add the column of studies to {main.file}"
        linked.sheet.problem(f"column '{linked.id_name}'", cause, remedy)
        return np.full(len(main.people) + 1, -1)
    else:
        matches = match_ids(main.ids, linked.ids)
    return np.append(np.where(np.append(present, False)[matches], matches, -1), -1)


def _rows(file: PersonRows, rows: Mask) -> str:
    """Describe the marked rows for a message, by their count and their row numbers."""
    return f"{count(int(rows.sum()), 'row')} (row {listed(file.sheet.table.lines[rows])})"


def check_match(main: PersonRows, linked: PersonRows, matches: Integers, rows: Integers) -> None:
    """Record a fault for an empty or ambiguous join, and warn of ids that only one file has.

    `matches` comes from `matched_people`, and `rows` has each participant's row in the main file.
    """
    place, people = f"column '{linked.id_name}'", np.unique(main.person[rows])
    matched = matches[people][matches[people] >= 0]
    if not len(matched):
        cause = f"none of its ids is that of a participant in {main.file}"
        remedy = "Write ids and studies alike in both files, or give its entry its own key id"
        linked.sheet.problem(place, cause, remedy)
        return
    if len(np.unique(matched)) < len(matched):
        cause = f"ids start again in each study of {main.file}, and this file names no study"
        linked.sheet.problem(place, cause, "Add the column of studies to it, under the same name")
        return
    absent = np.isin(np.arange(len(main.sheet)), rows[matches[main.person[rows]] < 0])
    if absent.any():
        text = (
            f"{linked.file} lacks the id of {_rows(main, absent)} of {main.file}, so what it "
            "holds is missing for those people."
        )
        main.sheet.warn("unmatched_ids", text)
    if (extra := linked.kept & ~linked.rows_of(matches)).any():
        text = (
            f"{main.file} lacks the id of {_rows(linked, extra)} of {linked.file}, so those "
            "people are not counted. If they were never randomised, leave them out with keep."
        )
        main.sheet.warn("unmatched_ids", text)

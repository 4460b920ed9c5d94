"""A file with a row for each study: its year, its setting, its risk of bias and the like."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialpool.config.data import ColumnEntry, Question
from trialpool.evidence.review import Evidence
from trialpool.formats.printed import without_marks
from trialpool.formats.sheet import Sheet, looks_numeric
from trialpool.ingest.ingested import FileReport, Ingested, keep_rows
from trialpool.ingest.made_columns import made_column
from trialpool.ingest.naming import map_columns, usual_name
from trialpool.ingest.summary_sheet import rows_by_study
from trialpool.ingest.usual_headers import meaning
from trialpool.results.notes import caution
from trialpool.text import as_text, header_key, label_key, name_key, quoted, suggestion


def _values(sheet: Sheet, position: int, strict: Sequence[str]) -> np.ndarray:
    """Numbers if it holds nothing else. A moderator that is meant as numbers must."""
    column, before = sheet.at(position), len(sheet.problems)
    if looks_numeric(column):
        values = sheet.numbers(column)
        if len(sheet.problems) == before or header_key(column.name) in map(header_key, strict):
            return values
        del sheet.problems[before:]
    return np.asarray(sheet.labels(column, blanks_only=True))


def _name_studies(sheet: Sheet, question: Question) -> None:
    """By a usual header, or by author and year, as in an aggregate file."""
    if sheet.has("study"):
        return
    headers = sheet.table.headers
    usual = [usual_name(header, question=question) for header in headers]
    if usual.count("study") == 1:
        sheet.define("study", sheet.at(usual.index("study")))
    elif "author" in usual and "study" not in usual:
        parts = [headers[usual.index(name)] for name in ("author", "year") if name in usual]
        if column := made_column(sheet, "study", ColumnEntry(join=parts), ""):
            sheet.define("study", column)


def read_details(sheet: Sheet, question: Question, moderators: Sequence[str]) -> Ingested:
    result = Ingested(FileReport(sheet.entry.file))
    keep_rows(sheet)
    map_columns(sheet, sheet.entry.columns)
    _name_studies(sheet, question)
    studies = rows_by_study(sheet)
    for rows in (rows for rows in studies.values() if len(rows) > 1):
        twice = np.isin(np.arange(len(sheet)), rows)
        sheet.fault("study", twice, "the study has several rows", "Give each study one row")
    if sheet.problems:
        return result
    result.details = {name: {} for name in studies}
    naming = {"study", header_key(sheet.called.get("study", ""))}
    for header in dict.fromkeys(
        h for h in sheet.table.headers if h and header_key(h) not in naming
    ):
        position, *again = sheet.table.positions(header)
        if again:
            text = f"{sheet.entry.file} has several columns '{header}', so none of them was read."
            sheet.warn("header_twice", text)
            continue
        values = _values(sheet, position, moderators)
        for name, (row,) in studies.items():
            if not pd.isna(value := values[row]):
                result.details[name][header] = value if isinstance(value, str) else float(value)
    return result


def _other_names(name: str, own: dict[str, float | str]) -> set[str]:
    """Smith* of 2004 may be Smith or Smith 2004 elsewhere, and a workbook makes 7 of 007."""
    usual = {found.column: as_text(v) for header, v in own.items() if (found := meaning(header))}
    bare = without_marks(name)
    names = [bare, f"{bare} {usual.get('year', '')}", usual.get("author", bare)]
    return set(map(label_key, names))


def _spellings(details: dict[str, dict[str, float | str]], studies: list[str]) -> dict[str, str]:
    """By each row's name, its study's. A second-best match must be the only one of both."""
    spelling = {name_key(study): study for study in studies}
    found = {name: spelling[name_key(name)] for name in details if name_key(name) in spelling}
    free = set(studies) - set(found.values())
    others = {name: _other_names(name, own) for name, own in details.items() if name not in found}
    pairs = [(name, s) for name, keys in others.items() for s in free if label_key(s) in keys]
    rows, taken = Counter(name for name, _ in pairs), Counter(study for _, study in pairs)
    return found | {name: study for name, study in pairs if rows[name] == taken[study] == 1}


def with_details(evidence: Evidence, files: Sequence[Ingested]) -> Evidence:
    """The details under the studies' own spelling of their names."""
    file = next((file for file in files if file.details), None)
    if file is None:
        return evidence
    studies = [study.name for study in evidence.studies]
    spelling = _spellings(file.details, studies)
    details = {spelling.get(name, name): own for name, own in file.details.items()}
    warnings = list(evidence.warnings)
    if lacking := [name for name in studies if name not in details]:
        hint = suggestion(lacking[0], sorted(details.keys() - set(studies)))
        text = f"{file.report.file} has no row for {quoted(lacking)}{hint}. Add or rename it there."
        warnings.append(caution("no_details", text, lacking))
    return replace(evidence, details=details, warnings=warnings)

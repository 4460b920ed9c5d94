"""A file with a row for each study: its year, its setting, its risk of bias and the like."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialpool.config.data import Question
from trialpool.evidence.review import Evidence
from trialpool.formats.sheet import Sheet, looks_numeric
from trialpool.ingest.ingested import FileReport, Ingested, keep_rows
from trialpool.ingest.naming import map_columns, usual_name
from trialpool.ingest.summary_sheet import rows_by_study
from trialpool.results.notes import caution
from trialpool.text import header_key, name_key, quoted, suggestion


def _values(sheet: Sheet, position: int, strict: Sequence[str]) -> np.ndarray:
    """Numbers if it holds nothing else. A moderator that is meant as numbers must."""
    column, before = sheet.at(position), len(sheet.problems)
    if looks_numeric(column):
        values = sheet.numbers(column)
        if len(sheet.problems) == before or header_key(column.name) in map(header_key, strict):
            return values
        del sheet.problems[before:]
    return np.asarray(sheet.labels(column, blanks_only=True))


def read_details(sheet: Sheet, question: Question, moderators: Sequence[str]) -> Ingested:
    result = Ingested(FileReport(sheet.entry.file))
    keep_rows(sheet)
    map_columns(sheet, sheet.entry.columns)
    usual = [h for h in sheet.table.headers if usual_name(h, question=question) == "study"]
    if not sheet.has("study") and len(usual) == 1:
        sheet.define("study", sheet.at(sheet.table.positions(usual[0])[0]))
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
        if (position := sheet.position(header, "")) is not None:
            values = _values(sheet, position, moderators)
            for name, (row,) in studies.items():
                if not pd.isna(value := values[row]):
                    result.details[name][header] = value if isinstance(value, str) else float(value)
    return result


def with_details(evidence: Evidence, files: Sequence[Ingested]) -> Evidence:
    """The details under the studies' own spelling of their names."""
    file = next((file for file in files if file.details), None)
    if file is None:
        return evidence
    spelling = {name_key(study.name): study.name for study in evidence.studies}
    details = {spelling.get(name_key(name), name): own for name, own in file.details.items()}
    warnings = list(evidence.warnings)
    if lacking := [name for name in spelling.values() if name not in details]:
        hint = suggestion(lacking[0], sorted(details.keys() - set(spelling.values())))
        text = f"{file.report.file} has no row for {quoted(lacking)}{hint}. Add or rename it there."
        warnings.append(caution("no_details", text, lacking))
    return replace(evidence, details=details, warnings=warnings)

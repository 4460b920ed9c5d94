"""A file with a row for each participant."""

import numpy as np
import pandas as pd

from trialpool.config.data import ColumnEntry, Question, Source, VariableEntry, VariableType
from trialpool.evidence.study import Study
from trialpool.formats.sheet import Sheet
from trialpool.ingest.ingested import (
    FileReport,
    Ingested,
    arm_labels,
    covariate_column,
    meant_by,
    reference_first,
    study_names,
)
from trialpool.ingest.variables import Values, derive, source_column
from trialpool.outcomes import FAMILIES
from trialpool.results.notes import Note, alarm, remark
from trialpool.text import count, listed, name_key, quoted

_USUAL_IDS = (
    "id",
    "pid",
    "ptno",
    "patid",
    "patientid",
    "patient_id",
    "participant_id",
    "usubjid",
    "subjid",
    "subject_id",
)


def wanted_columns(source: Source, question: Question) -> list[str]:
    wanted = [*source.keep, *filter(None, [source.study_column])]
    for name in question.needed:
        entry = source.columns.get(name, ColumnEntry())
        wanted += [entry.start, entry.end] if entry.start and entry.end else [entry.source or name]
    return wanted


def _keep(sheet: Sheet, source: Source) -> int:
    """Cut the sheet down to the rows asked for, and count the others."""
    keep = np.ones(len(sheet), dtype=bool)
    for name, values in source.keep.items():
        if (column := sheet.column(name, "Correct the name under keep")) is None:
            continue
        found = {value: meant_by(value, column) for value in values}
        keep &= np.isin(column.index, [i for cells in found.values() for i in cells])
        if absent := [value for value, cells in found.items() if not cells]:
            sheet.note("keep", f"keep lists {quoted(absent)}, which column '{name}' never holds.")
    if not keep.any():
        sheet.problem(f"column {quoted(source.keep)}", "keep leaves no rows", "Correct its values")
    elif not keep.all():
        sheet.table = sheet.table.take(keep)
        sheet.note("keep", f"keep left out {count(int((~keep).sum()), 'row')}.")
    return int((~keep).sum())


def _duplicates(sheet: Sheet, source: Source, studies: pd.Categorical) -> list[Note]:
    name = source.id or next(filter(sheet.has, _USUAL_IDS), None)
    if name is None or (source.id is None and len(sheet.table.positions(name)) > 1):
        return []
    if (column := sheet.column(name, "Correct the key id")) is None:
        return []
    keys = pd.Series([name_key(text) or None for text in column.texts()], dtype=object)
    ids = pd.DataFrame({"study": studies, "id": pd.factorize(keys)[0][column.index]})
    repeated = (ids.duplicated() & (ids["id"] >= 0)).to_numpy()
    return [
        alarm(
            "duplicate_ids",
            f"Duplicate participant ids in '{study}' ({source.file}, column '{column.name}'): "
            "an earlier id comes again in row "
            f"{listed(sheet.table.lines[repeated & (studies == study)])}. "
            "Each row was counted as a participant.",
            [study],
        )
        for study in ids["study"][repeated].unique()
    ]


def _check_counts(
    sheet: Sheet, source: Source, question: Question, columns: dict[str, Values]
) -> None:
    """Those who were never at risk have no outcome."""
    events, exposure = (np.asarray(columns[key], dtype=float) for key in ("outcome", "exposure"))
    counted, timed = (
        (entry := source.columns.get(name or "", ColumnEntry())).end or entry.source or name or ""
        for name in (question.outcome.variable, question.outcome.exposure)
    )
    remedy = "Correct it, or list the code under missing"
    uncountable = (events < 0) | (np.abs(events - events.round()) > 1e-9)
    sheet.fault(counted, uncountable, "a count must be a whole number, zero or more", remedy)
    sheet.fault(timed, exposure < 0, "the exposure is negative", remedy)
    sheet.fault(timed, (exposure == 0) & (events > 0), "there are events but no exposure", remedy)
    columns["outcome"] = np.where(exposure > 0, events.round(), np.nan)


def _columns(
    sheet: Sheet, source: Source, variables: dict[str, VariableEntry], question: Question
) -> tuple[dict[str, Values], dict[str, VariableType]]:
    outcome = question.outcome
    roles: dict[str | None, tuple[str, VariableType | None]] = {
        outcome.variables[key]: (role.column, role.kind)
        for key, role in FAMILIES[outcome.type].roles.items()
    }
    roles[question.treatment.variable] = ("arm", None)
    columns: dict[str, Values] = {}
    kinds = {}
    for name in question.needed:
        target, role = roles.get(name, (covariate_column(name), None))
        entry = source.columns.get(name, ColumnEntry())
        columns[target] = np.full(len(sheet), np.nan)
        if name in source.not_measured:
            continue
        if target == "arm":
            if (column := source_column(sheet, name, entry)) is not None:
                columns[target] = arm_labels(sheet, column, question)
        elif derived := derive(sheet, name, entry, variables.get(name, VariableEntry()), role):
            values, kind = derived
            if not pd.isna(values).all():
                columns[target] = values
                kinds[name] = kind
            if target == "time":
                sheet.fault(
                    entry.end or entry.source or name,
                    np.asarray(values) < 0,
                    "the follow-up time is negative",
                    "Correct it, check the order of start and end, or list the code under missing",
                )
    if "exposure" in columns:
        _check_counts(sheet, source, question, columns)
    return columns, {name: kinds[name] for name in question.baseline_variables if name in kinds}


def _study(name: str, rows: pd.DataFrame, source: Source, question: Question) -> Study:
    dropped = {
        "without a treatment": int(rows["arm"].isna().sum()),
        "without an outcome": int((rows["arm"].notna() & ~rows["usable"]).sum()),
    }
    dropped = {reason: n for reason, n in dropped.items() if n}
    notes = [
        remark("people_left_out", f"Left out {count(n, 'participant')} {reason}.")
        for reason, n in dropped.items()
    ]
    rows = rows[rows["usable"]]
    if "time" in rows and (zeros := int((rows["time"] == 0).sum())):
        text = f"Kept {count(zeros, 'participant')} with zero follow-up time, at risk at 0."
        notes.append(remark("zero_time", text))
    return Study(
        name,
        source.file,
        "participants",
        reference_first(rows["arm"].unique(), question),
        dropped=dropped,
        notes=tuple(notes),
        left_out="" if len(rows) else "no participant has both an outcome and a treatment",
    )


def read_participants(
    sheet: Sheet, source: Source, variables: dict[str, VariableEntry], question: Question
) -> Ingested:
    report = FileReport(source.file, not_kept=_keep(sheet, source))
    studies = pd.Categorical.from_codes(np.zeros(len(sheet), dtype=int), [source.study or ""])
    if source.study_column and (column := sheet.column(source.study_column)) is not None:
        studies = study_names(sheet, column)
    columns, report.kinds = _columns(sheet, source, variables, question)
    report.warnings = _duplicates(sheet, source, studies)
    if sheet.problems:
        return Ingested(
            report, [Study(source.study, source.file, "participants")] if source.study else []
        )
    rows = pd.DataFrame({"study": studies, **columns})
    usable = rows[[name for name in ("arm", "outcome", "time") if name in rows]].notna().all(axis=1)
    groups = rows.assign(usable=usable).groupby("study", observed=True)
    found = [_study(str(name), group, source, question) for name, group in groups]
    randomised = rows.assign(outcome=rows["outcome"].where(usable))[rows["arm"].notna()]
    return Ingested(report, found, randomised.reset_index(drop=True))

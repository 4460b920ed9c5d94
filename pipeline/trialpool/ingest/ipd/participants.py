"""Read a source of IPD into one row for each participant, and describe its studies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialpool.config.data import ColumnEntry, Question, Source, VariableEntry, VariableType
from trialpool.core.text import count
from trialpool.estimates.notes import OUTCOME, remark
from trialpool.evidence.study import Study
from trialpool.formats.sheet import Sheet
from trialpool.ingest.checks.typos import stray_codes
from trialpool.ingest.file_contents import (
    FileReport,
    Ingested,
    arm_labels,
    condition_column,
    covariate_column,
    reference_first,
    study_names,
)
from trialpool.ingest.ipd.clusters import read_clusters
from trialpool.ingest.ipd.copied_rows import check_duplicates
from trialpool.ingest.ipd.derived_covariates import derivations
from trialpool.ingest.ipd.event_flags import check_blanks, check_censoring
from trialpool.ingest.ipd.source_people import SourcePeople, read_people, study_rule
from trialpool.ingest.ipd.variables import Values, absent_remedy, derive
from trialpool.ingest.made_columns import made_column, source_column
from trialpool.outcomes import FAMILIES


def wanted_columns(source: Source, question: Question) -> list[str]:
    """Return the names of the columns that the question needs from any of the source's files."""
    wanted = [name for file in source.files for name in file.keep]
    if source.study_column:
        wanted += study_rule(source).inputs(source.study_column)
    for name in [*question.needed, *filter(None, [source.cluster, source.visit])]:
        wanted += source.rule(name).inputs(name)
    return wanted


def _check_counts(
    sheets: dict[str, Sheet], source: Source, question: Question, columns: dict[str, Values]
) -> None:
    """Record faults for impossible counts and exposures, and update `columns["outcome"]`.

    The outcome becomes missing for people without a positive exposure.
    """
    events, exposure = (np.asarray(columns[key], dtype=float) for key in ("outcome", "exposure"))
    counted, timed = (
        (entry := source.rule(name or "")).end or entry.source or name or ""
        for name in (question.outcome.variable, question.outcome.exposure)
    )
    remedy = "Correct it, or list the code under missing"
    uncountable = (events < 0) | (np.abs(events - events.round()) > 1e-9)
    cause = "a count must be a whole number, zero or more"
    sheets["outcome"].fault(counted, uncountable, cause, remedy)
    sheet = sheets["exposure"]
    sheet.fault(timed, exposure < 0, "the exposure is negative", remedy)
    sheet.fault(timed, (exposure == 0) & (events > 0), "there are events but no exposure", remedy)
    columns["outcome"] = np.where(exposure > 0, events.round(), np.nan)


def _check_follow_up(sheet: Sheet, name: str, entry: ColumnEntry, times: Values) -> None:
    sheet.fault(
        entry.end or entry.source or name,
        np.asarray(times) < 0,
        "the follow-up time is negative",
        "Correct it, check the order of start and end, or list the code under missing",
    )


def _check_codes_before_rescaling(
    sheet: Sheet, name: str, entry: ColumnEntry, studies: pd.Categorical, is_outcome: bool
) -> None:
    """Warn of missing-value codes such as 9999, which cannot be recognised after rescaling."""
    if entry.start or not (entry.multiply or entry.transform or entry.cut):
        return
    if (column := source_column(sheet, name, entry, "")) is None:
        return
    item, subject = (OUTCOME, "the outcome, before it is rescaled,") if is_outcome else (name, "")
    for study, values in pd.Series(sheet.numbers(column)).groupby(studies, observed=True):
        sheet.warnings += stray_codes(item, str(study), values.to_numpy(), subject)


def _columns(
    people: SourcePeople,
    variables: dict[str, VariableEntry],
    question: Question,
    studies: pd.Categorical,
) -> tuple[dict[str, Values], dict[str, VariableType]]:
    """Return the question's variables as checked columns, and the type of each covariate."""
    source, outcome = people.source, question.outcome
    roles: dict[str | None, tuple[str, VariableType | None]] = {
        outcome.variables[key]: (role.column, role.kind)
        for key, role in FAMILIES[outcome.type].roles.items()
    }
    roles[question.treatment.variable] = ("arm", None)
    columns: dict[str, Values] = {}
    kinds, sheets = {}, {}
    unusable = any(name in source.not_measured for name in outcome.variables.values())
    for name in question.needed:
        target, role = roles.get(name, (covariate_column(name), None))
        entry, sheets[target] = source.rule(name), people.sheet
        columns[target] = np.full(len(people.sheet), np.nan)
        if name in source.not_measured or (unusable and target != "arm"):
            continue
        faults_before, declared = len(people.sheet.problems), variables.get(name, VariableEntry())
        is_outcome = role is not None
        sheet = sheets[target] = people.sheet_for(name, entry, outcome=is_outcome)
        if name == outcome.event and not declared.levels:
            check_censoring(sheet, name, entry, studies)
        if target == "arm":
            if (column := made_column(sheet, name, entry, absent_remedy(name))) is not None:
                columns[target] = arm_labels(sheet, column, question)
        elif derived := derive(sheet, name, entry, declared, role):
            values, kind = derived
            if not pd.isna(values).all():
                columns[target] = values
                kinds[name] = kind
            if kind == "binary" and len(sheet.problems) == faults_before:
                check_blanks(sheet, name, entry, np.asarray(values), studies, is_outcome)
            if len(sheet.problems) == faults_before:
                _check_codes_before_rescaling(sheet, name, entry, studies, is_outcome)
            if target == "time":
                _check_follow_up(sheet, name, entry, values)
    if "exposure" in columns:
        _check_counts(sheets, source, question, columns)
    return columns, {name: kinds[name] for name in question.baseline_variables if name in kinds}


def _study(name: str, rows: pd.DataFrame, source: Source, question: Question) -> Study:
    """Return the `Study` that describes these rows, with counts of the participants left out.

    The rows themselves are not attached to it.
    """
    without_cluster = rows["usable"] & (rows.get("cluster", 0) < 0)
    dropped = {
        "without a treatment": int(rows["arm"].isna().sum()),
        "without an outcome": int((rows["arm"].notna() & ~rows["usable"]).sum()),
        "without a cluster": int(without_cluster.sum()),
    }
    dropped = {reason: n for reason, n in dropped.items() if n}
    notes = [
        remark("people_left_out", f"Left out {count(n, 'participant')} {reason}.")
        for reason, n in dropped.items()
    ]
    rows = rows[rows["usable"] & ~without_cluster]
    if "time" in rows and (zeros := int((rows["time"] == 0).sum())):
        text = f"Kept {count(zeros, 'participant')} with zero follow-up time, at risk at 0."
        ask = f"the follow-up time is zero for {count(zeros, 'participant')}. Is that right?"
        notes.append(remark("zero_time", text).asking(OUTCOME, ask))
    return Study(
        name,
        source.file,
        "participants",
        reference_first(rows["arm"].unique(), question),
        dropped=dropped,
        notes=tuple(notes),
        left_out="" if len(rows) else "no participant has both an outcome and a treatment",
    )


def _study_of_each_row(people: SourcePeople) -> pd.Categorical:
    source = people.source
    if name := source.study_column:
        sheet = people.sheet_for(name, study_rule(source))
        if column := made_column(sheet, name, study_rule(source), "Correct study_column"):
            return study_names(sheet, column)
    return pd.Categorical.from_codes(np.zeros(len(people.sheet), dtype=int), [source.study or ""])


def _refused(source: Source, report: FileReport) -> Ingested:
    """Return the result for a source with faults: no rows, and its study if the config names it."""
    studies = [Study(source.study, source.file, "participants")] if source.study else []
    return Ingested(report, studies)


def read_participants(
    sheets: Sequence[Sheet],
    source: Source,
    variables: dict[str, VariableEntry],
    question: Question,
    conditions: Sequence[str] = (),
) -> Ingested:
    """Return an IPD source's report, its studies, and a row for each randomised participant.

    `sheets` are the main file and then the linked files. `conditions` names further variables to
    read for selecting participants. Faults are recorded on the first sheet, and no rows are then
    returned.
    """
    if (people := read_people(sheets, source, question.treatment.variable or "")) is None:
        return _refused(source, FileReport(source.file))
    sheet, studies = people.sheet, _study_of_each_row(people)
    report = FileReport(source.file, not_kept=people.not_kept)
    columns, report.kinds = _columns(people, variables, question, studies)
    report.derivations = derivations(source, question.adjustment)
    report.bands = {name: entry.bands for name, entry in source.all_columns.items() if entry.cut}
    rows = pd.DataFrame({"study": studies, **columns})
    if source.cluster:
        clusters = people.sheet_for(source.cluster, source.rule(source.cluster))
        rows["cluster"] = read_clusters(clusters, source, rows)
    check_duplicates(sheet, source, rows)
    for name in conditions:
        before, entry = len(sheet.problems), source.rule(name)
        declared = variables.get(name, VariableEntry())
        if name in source.not_measured:
            rows[condition_column(name)] = np.nan
        elif derived := derive(
            people.sheet_for(name, entry), name, entry, declared, None, modelled=False
        ):
            rows[condition_column(name)] = derived[0]
        else:
            report.unread[name] = sheet.problems[before:]
            del sheet.problems[before:]
    if sheet.problems:
        return _refused(source, report)
    report.categories = sheet.categories
    usable = rows[[name for name in ("arm", "outcome", "time") if name in rows]].notna().all(axis=1)
    groups = rows.assign(usable=usable).groupby("study", observed=True)
    described = [_study(str(name), group, source, question) for name, group in groups]
    kept = rows["arm"].notna() & ~(usable & (rows.get("cluster", 0) < 0))
    # A row without an arm may be blank in every column that is read, and then be skipped.
    rows.insert(0, "person", rows["arm"].notna().groupby(rows["study"], observed=True).cumsum())
    randomised = rows.assign(outcome=rows["outcome"].where(usable))[kept]
    return Ingested(report, described, randomised.reset_index(drop=True))

"""Put the files of one analysis together, and find the faults that lie between files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialpool.arrays import Floats
from trialpool.config.data import Question, VariableEntry
from trialpool.errors import Problem
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Arm, Rows, Study, Variable, expand
from trialpool.ingest.ingested import Ingested, covariate_column
from trialpool.text import label_key, listed, matching, name_key, quoted, suggestion


def _variable(name: str, declared: VariableEntry, files: Sequence[Ingested]) -> Variable:
    having = [file for file in files if name in file.report.kinds and len(file.rows)]
    kinds = {file.report.kinds[name] for file in having} or {declared.type or "continuous"}
    variable = Variable(name, "continuous", (), declared.min, declared.max, declared.label or name)
    if "categorical" not in kinds:
        return replace(variable, kind="binary" if kinds == {"binary"} else "continuous")
    seen: dict[str, str] = {}
    for file in having:
        analysed = file.rows["outcome"].notna()
        for level in file.rows[covariate_column(name)][analysed].dropna().unique():
            seen.setdefault(label_key(str(level)), str(level))
    levels = [level for level in declared.levels if label_key(level) in seen]
    levels = levels or [
        seen[key] for key in sorted(seen, key=lambda key: (len(key) * key.isdigit(), key))
    ]
    return replace(
        variable, kind="binary" if len(levels) <= 2 else "categorical", levels=tuple(levels)
    )


def _coded(column: pd.Series, levels: Sequence[str]) -> Floats:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float)
    positions = {label_key(level): i for i, level in enumerate(levels)}
    codes = [positions.get(label_key(level), np.nan) for level in column.cat.categories]
    return np.array([*codes, np.nan])[column.cat.codes]


def _without_outcome(values: Floats, variables: list[Variable]) -> Arm:
    terms = [term for variable in variables for term in variable.terms]
    columns = zip(terms, expand(values, variables).T, strict=True)
    means = {term: float(np.nanmean(c)) for term, c in columns if not np.isnan(c).all()}
    return Arm(len(values), means=means)


def _with_rows(study: Study, frame: pd.DataFrame, variables: list[Variable]) -> Study:
    values = np.full((len(frame), len(variables)), np.nan)
    for j, variable in enumerate(variables):
        if covariate_column(variable.name) in frame:
            values[:, j] = _coded(frame[covariate_column(variable.name)], variable.levels)
    arm, outcome = _coded(frame["arm"], study.labels), frame["outcome"].to_numpy()
    seen = ~np.isnan(outcome)
    if not seen.any():
        return study
    time = frame["time"].to_numpy()[seen] if "time" in frame else None
    rows = Rows(arm[seen].astype(int), outcome[seen], time, values[seen]).in_order()
    if seen.all():
        return replace(study, rows=rows)
    arms = range(len(study.labels))
    lost = tuple(_without_outcome(values[~seen & (arm == i)], variables) for i in arms)
    return replace(study, rows=rows, without_outcome=lost)


def assemble(
    files: Sequence[Ingested], question: Question, declared: dict[str, VariableEntry], seed: int = 1
) -> Evidence:
    variables = [
        _variable(name, declared.get(name, VariableEntry()), files) for name in question.adjustment
    ]
    named = [*filter(None, [question.treatment.reference]), *question.treatment.active]
    spelling = {label_key(label): label for label in named}
    studies = []
    for file in files:
        groups = dict(list(file.rows.groupby("study", observed=True))) if len(file.rows) else {}
        for study in file.studies:
            labels = tuple(spelling.setdefault(label_key(arm), arm) for arm in study.labels)
            if study.name in groups:
                study = _with_rows(study, groups[study.name], variables)
            studies.append(replace(study, labels=labels))
    warnings = [warning for file in files for warning in file.report.warnings]
    return Evidence(question, variables, studies, seed, warnings)


def chosen_studies(evidence: Evidence, names: Sequence[str]) -> dict[str, str | None]:
    """For each name in `participants_from`, the study with rows that it means."""
    known = [study.name for study in evidence.studies if study.source == "participants"]
    found = {name: matching(name, known, exact_first=True) for name in names}
    return {name: known[hits[0]] if len(hits) == 1 else None for name, hits in found.items()}


def _entered_twice(evidence: Evidence) -> Iterator[Problem]:
    first: dict[str, Study] = {}
    for study in evidence.studies:
        earlier = first.setdefault(name_key(study.name), study)
        if earlier is not study:
            yield Problem(
                study.file,
                f"study '{study.name}'",
                f"the study is entered twice, here and in {earlier.file}",
                "Keep one entry, or give different studies different names",
            )


def _mixed_types(files: Sequence[Ingested], question: Question) -> Iterator[Problem]:
    for name in question.adjustment:
        kinds = {f.report.file: f.report.kinds[name] for f in files if name in f.report.kinds}
        text = [file for file, kind in kinds.items() if kind == "categorical"]
        if 0 < len(text) < len(kinds):
            yield Problem(
                text[0],
                f"variable '{name}'",
                "it holds text, but numbers or yes and no in "
                f"{listed(f for f in kinds if f not in text)}",
                "Recode the files to the same values, or declare its type under variables",
            )


def _against_config(evidence: Evidence, chosen: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Place, cause and remedy for what the config names and the data lack."""
    treatment, studies = evidence.question.treatment, evidence.studies
    labels = list(dict.fromkeys(label for study in studies for label in study.labels))
    files = listed(dict.fromkeys(study.file for study in studies))
    if labels and treatment.reference is None:
        yield (
            "treatment.reference",
            f"it is not set, and {files} names arms",
            f"Set it to one of {quoted(labels)}",
        )
    for key, names in (("reference", [treatment.reference]), ("active", treatment.active)):
        for name in names:
            if labels and name is not None and name not in labels:
                cause = f"no study in {files} has the arm '{name}'{suggestion(name, labels)}"
                yield f"treatment.{key}", cause, f"Choose from {quoted(labels)}, or recode"
    for name, found in chosen_studies(evidence, chosen).items():
        if found is None:
            known = [study.name for study in studies if study.source == "participants"]
            cause = f"no study with rows is called '{name}'{suggestion(name, known)}"
            yield "participants_from", cause, f"Choose from {quoted(known)}"
    with_rows = [study.rows for study in studies if study.rows and study.source == "participants"]
    for j, variable in enumerate(evidence.variables):
        name, is_modifier = variable.name, j == evidence.modifier
        if is_modifier and variable.kind == "categorical":
            cause = f"'{name}' has more than two levels, {quoted(variable.levels)}"
            yield "modifier", cause, "Recode it into two groups, or into numbers"
        known_somewhere = (
            any(rows.measured[j] for rows in with_rows)
            or any(study.published_mean(name) is not None for study in studies)
            or any(name in (c.adjusted_for or ()) for study in studies for c in study.contrasts)
        )
        if with_rows and not known_somewhere:
            cause = f"no study in {files} measured '{name}', so it cannot be imputed"
            yield "covariates", cause, "Remove it from the analysis"
        elif is_modifier and not known_somewhere:
            headers = {key for study in studies for key in study.traits}
            headers |= {
                f"{key}_mean" for study in studies for arm in study.arms for key in arm.means
            }
            cause = f"{files} has no column '{name}_mean'{suggestion(name, sorted(headers))}"
            yield "modifier", cause, "Add the column, or remove the modifier"


def problems_between(
    files: Sequence[Ingested], evidence: Evidence, chosen: Sequence[str], config: str, place: str
) -> list[Problem]:
    """Every fault of an analysis. `config` and `place` say where its keys stand."""
    problems = [problem for file in files for problem in file.report.problems]
    whole = not problems  # a file that failed to load would cause false complaints
    problems += [*_entered_twice(evidence), *_mixed_types(files, evidence.question)]
    if whole:
        found = _against_config(evidence, chosen)
        problems += [Problem(config, place + key, cause, remedy) for key, cause, remedy in found]
    return problems

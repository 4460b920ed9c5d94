"""Aggregate files with a row for each arm, or that were brought to that form."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialpool.arrays import Floats
from trialpool.config.data import Question, Treatment
from trialpool.evidence.study import Study
from trialpool.formats.sheet import Sheet
from trialpool.ingest import summary_sheet as read
from trialpool.ingest.ingested import arm_labels, reference_first
from trialpool.ingest.spreads import means_and_sds
from trialpool.outcomes import FAMILIES
from trialpool.outcomes.data import Arm, design_effects
from trialpool.outcomes.family import Family
from trialpool.results.notes import remark
from trialpool.text import label_key, quoted

COLUMNS = ("study", "arm", "n", "events", "mean", "sd")
_TOTAL = re.compile(
    r"(total|all|overall|both|combined|sum)( (arms|groups|patients))?", re.IGNORECASE
)


def named_arms(sheet: Sheet, name: str, question: Question) -> list[str]:
    column = sheet.column(name)
    if column is None:
        return []
    labels = arm_labels(sheet, column, question, blanks_only=True)
    sheet.fault(name, labels.isna(), "the arm is not named", "Name it on every row")
    return list(labels)


def _given(columns: dict[str, Floats], row: int) -> dict[str, float]:
    return {key: float(values[row]) for key, values in columns.items() if not np.isnan(values[row])}


def _figures(sheet: Sheet, family: Family) -> dict[str, Floats]:
    """By the field of `Arm`. NaN where the study does not give it."""
    exposed = "exposure" in family.arm_figures
    n = read.counts(sheet, "n", 1)
    if not exposed:
        sheet.column("n")
    if "events" not in family.arm_figures:
        return {"n": n, **means_and_sds(sheet, n)}
    sheet.column("events")
    events = read.counts(sheet, "events", 0)
    if exposed:
        sheet.column("exposure")
        exposure = read.positives(sheet, "exposure")
        return {"n": np.nan_to_num(n), "events": events, "exposure": exposure}
    sheet.fault("events", events > n, "there are more events than n", "Correct events or n")
    return {"n": n, "events": events}


def _is_total(label: str, arms: dict[str, Arm]) -> bool:
    """Whether the arm's figures are those of the others together."""
    own, others = arms[label], [arm for name, arm in arms.items() if name != label]
    return (
        len(others) > 1
        and own.n == sum(arm.n for arm in others)
        and (own.events or 0) == sum(arm.events or 0 for arm in others)
    )


def _without_totals(sheet: Sheet, study: Study, arms: dict[str, Arm], question: Question) -> Study:
    """Takes a row for all the arms together out of `arms`."""
    asked = [question.treatment.reference, *question.treatment.active]
    for label in [label for label in arms if _TOTAL.fullmatch(label) and label not in asked]:
        if _is_total(label, arms):
            del arms[label]
            text = f"Its row '{label}' sums up its arms, and is no arm."
            study = study.noting(remark("total_arm", text))
        elif len(arms) > 2 and label_key(label) != "combined":
            text = (
                f"In '{study.name}', '{label}' is not the sum of the arms, and was taken as one. "
                "If it is their total, remove it."
            )
            sheet.warn("total_row", text, [study.name])
    return study


def read_arms(sheet: Sheet, question: Question, *, named: bool = True) -> list[Study]:
    """Arms that are not `named` are called treatment and control in the sheet."""
    studies = read.rows_by_study(sheet)
    labels = named_arms(sheet, "arm", question if named else _unnamed(question))
    figures = _figures(sheet, FAMILIES[question.outcome.type])
    inflations = read.design_effects(sheet, studies)
    means = read.covariate_moments(sheet, "_mean", question.adjustment)
    sds = read.covariate_moments(sheet, "_sd", question.adjustment)
    if studies and labels:
        twice = pd.DataFrame({"study": sheet.row_names, "arm": labels}).duplicated().to_numpy()
        cause = "this arm of the study is entered twice" if named else "the study is entered twice"
        sheet.fault("arm" if named else "study", twice, cause, read.TWICE)
    blank = read.blank_studies(sheet, studies, COLUMNS, "arms")
    if sheet.problems:
        return []
    result = []
    for name, rows in studies.items():
        study, arms = blank[name].noting(*read.notes_of(sheet, rows)), {}
        lacking: dict[str, list[str]] = {}
        for i in rows.tolist():
            own: dict[str, Any] = _given(figures, i)
            if len(own) < len(figures):
                lacking[labels[i]] = [key for key in figures if key not in own]
                continue
            own |= {key: int(own[key]) for key in ("n", "events") if key in own}
            own |= _given({"design_effect": inflations}, i)
            arms[labels[i]] = Arm(**own, means=_given(means, i), sds=_given(sds, i))
        absent = " or ".join(dict.fromkeys(key for keys in lacking.values() for key in keys))
        if lacking and len(arms) < 2:
            which = f" for {quoted(lacking)}" if arms else ""
            result.append(replace(study, left_out=f"it gives no {absent}{which}"))
            continue
        if lacking:
            text = f"The arm {quoted(lacking)} gives no {absent}, and was left out."
            study = study.noting(remark("arm_left_out", text))
        study = _without_totals(sheet, study, arms, question)
        order = reference_first(arms, question) if named else ("control", "treatment")
        ordered = tuple(arms[label] for label in order)
        if not np.isnan(inflations[rows]).all():
            study = replace(study, design_effect=float(design_effects(ordered).mean()))
        result.append(replace(study, labels=order if named else (), arms=ordered))
    return result


def _unnamed(question: Question) -> Question:
    return question.model_copy(update={"treatment": Treatment()})

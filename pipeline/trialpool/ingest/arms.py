"""Aggregate files with a row for each arm."""

import numpy as np
import pandas as pd

from trialpool.arrays import Floats
from trialpool.config.data import Question
from trialpool.evidence.study import Study
from trialpool.formats.sheet import Sheet
from trialpool.ingest import summary_sheet as read
from trialpool.ingest.ingested import arm_labels, reference_first
from trialpool.outcomes import FAMILIES
from trialpool.outcomes.data import Arm

COLUMNS = ("study", "arm", "n", "events", "mean", "sd")


def named_arms(sheet: Sheet, name: str, question: Question) -> list[str]:
    column = sheet.column(name)
    if column is None:
        return []
    labels = arm_labels(sheet, column, question, blanks_only=True)
    sheet.fault(name, labels.isna(), "the arm is not named", "Name it on every row")
    return list(labels)


def _given(columns: dict[str, Floats], row: int) -> dict[str, float]:
    return {key: float(values[row]) for key, values in columns.items() if not np.isnan(values[row])}


def read_arms(sheet: Sheet, question: Question) -> list[Study]:
    studies = read.rows_by_study(sheet)
    labels = named_arms(sheet, "arm", question)
    n = read.counts(sheet, "n", 1, required=True)
    counted = "events" in FAMILIES[question.outcome.type].arm_figures
    if counted:
        events = read.counts(sheet, "events", 0, required=True)
        sheet.fault("events", events > n, "there are more events than n", "Correct events or n")
    else:
        mean = read.numbers(sheet, "mean", required=True)
        sd = read.numbers(sheet, "sd", required=not (n == 1).any())
        bad = ~(sd > 0) & (n > 1) if (n == 1).any() else sd <= 0
        sheet.fault("sd", bad, "the value must be above zero", "Correct it")
    means = read.covariate_moments(sheet, "_mean", question.adjustment)
    sds = read.covariate_moments(sheet, "_sd", question.adjustment)
    if studies and labels:
        twice = pd.DataFrame({"study": sheet.row_names, "arm": labels}).duplicated().to_numpy()
        sheet.fault(
            "arm",
            twice,
            "this arm of the study is entered twice",
            "Remove the duplicate, or give different studies different names",
        )
    traits = read.traits(sheet, studies, COLUMNS)
    if sheet.problems:
        return []

    def arm(i: int) -> Arm:
        if counted:
            return Arm(int(n[i]), int(events[i]), None, None, _given(means, i), _given(sds, i))
        spread = float(np.nan_to_num(sd[i]))
        return Arm(int(n[i]), None, float(mean[i]), spread, _given(means, i), _given(sds, i))

    result = []
    for name, rows in studies.items():
        arms = {labels[i]: arm(int(i)) for i in rows}
        order = reference_first(arms, question)
        ordered = tuple(arms[label] for label in order)
        result.append(Study(name, sheet.entry.file, "arms", order, ordered, traits=traits[name]))
    return result

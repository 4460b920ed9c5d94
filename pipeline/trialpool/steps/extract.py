"""Summarise the studies with rows in the aggregate layouts."""

import pandas as pd

from trialpool.fitting.summaries import extract, layout_rows
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    summaries = extract(task.evidence())
    rows = [{"layout": study.source, **row} for study in summaries for row in layout_rows(study)]
    table, reference = pd.DataFrame(rows), task.question.treatment.reference
    contrasts = [row for row in rows if "comparator" in row]
    names = [row["study"] for row in contrasts]
    if len(set(names)) == len(names) and all(row["comparator"] == reference for row in contrasts):
        table = table.drop(columns=["treatment", "comparator"], errors="ignore")  # no network
    store.write(task.output, summaries, table)

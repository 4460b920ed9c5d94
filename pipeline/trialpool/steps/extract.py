"""Summarise the studies with rows in the aggregate layouts."""

import pandas as pd

from trialpool.fitting.summaries import extract, layout_rows
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    summaries = extract(task.evidence())
    rows = [{"layout": study.source, **row} for study in summaries for row in layout_rows(study)]
    store.write(task.output, summaries, pd.DataFrame(rows))

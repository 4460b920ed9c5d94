"""Summarise the studies with rows in the aggregate layouts."""

from trialpool.project import store
from trialpool.steps.task import Task
from trialpool.study_fits.summaries import extract, layout_tables


def run(task: Task) -> None:
    evidence = task.observed()
    summaries = extract(evidence)
    tables = layout_tables(evidence, summaries)
    store.write(task.output, {"summaries": summaries, "tables": tables})

"""Summarise the studies with rows in the aggregate layouts."""

from trialpool.study_fits.summaries import extract, layout_tables
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    evidence = task.observed()
    summaries = extract(evidence)
    tables = layout_tables(evidence, summaries)
    store.write(task.output, {"summaries": summaries, "tables": tables})

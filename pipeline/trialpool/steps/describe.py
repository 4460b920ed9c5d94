"""Describe and check the data of one analysis."""

from trialpool.project import store
from trialpool.report.description import describe
from trialpool.steps.task import Task


def run(task: Task) -> None:
    files = task.files()
    chains = [*task.chains(), *task.chains("other_chains")]
    outcome = task.question.outcome
    label = task.spec["labels"].get(outcome.variable or outcome.event, "")
    description = describe(task.evidence(files), [file.report for file in files], chains, label)
    store.write(task.output, description)

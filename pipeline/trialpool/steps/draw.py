"""Make one analysis's section of the report, figures included."""

from typing import Any

from trialpool.evidence.result import Result
from trialpool.project import store
from trialpool.report.description import describe
from trialpool.report.own import OwnFits
from trialpool.report.section import Run, build_section
from trialpool.steps.task import Task


def run(task: Task) -> None:
    runs, ranks = {}, {}
    kind: Any = tuple[int, Result, OwnFits] | None  # none for a default method that did not suit
    for asked, path in zip(task.spec["methods"], task.paths("results"), strict=True):
        if (found := store.details(path, kind)) is not None:
            ranks[asked["label"]] = found[0]
            runs[asked["label"]] = Run(
                asked["method"], asked["options"], asked["imputation"], *found[1:]
            )
    runs = {label: runs[label] for label in sorted(runs, key=ranks.__getitem__)}
    files, outcome = task.files(), task.question.outcome
    label = task.spec["labels"].get(outcome.variable or outcome.event, "")
    description = describe(task.evidence(files), [file.report for file in files], label)
    section = build_section(task.spec["name"], description, runs, task.spec["benefit"])
    store.write(task.output, section)

"""Describe one outcome's data, query them, try how robust its effect is, or check assumptions."""

from dataclasses import replace

from trialpool.diagnostics.checks import run_checks
from trialpool.diagnostics.description import describe
from trialpool.diagnostics.influence import Pooler, influence
from trialpool.diagnostics.queries import compared, queries
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    spec, found = task.spec, object()
    if spec["part"] == "data":
        observed = task.observed()
        if task.paths("examined"):
            observed = replace(observed, examined=task.value("examined", "evidence"))
        variants = {name: task.selected(task.imputed(observed, name)) for name in spec["variants"]}
        found = describe(
            variants, task.value("evidence", "reports"), spec["labels"], spec["horizon"]
        )
    elif spec["part"] == "influence":
        found = influence(task.value("description"), Pooler(**spec["pooling"]))
    elif spec["part"] == "queries":
        evidence, *examined = task.values("evidence", "evidence")
        evidence = replace(evidence, examined=next(iter(examined), None))
        printed = [study for file in task.files() for study in file.studies]
        found = {
            "queries": queries(evidence, printed, spec["outcome"]),
            "compared": compared(evidence, printed),
        }
    else:
        chains = [*task.values("chains"), *task.values("other_chains")]
        found = run_checks(task.imputed(task.observed()), chains)
    store.write(task.output, found)

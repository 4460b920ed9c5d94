"""Describe one analysis's data, try how robust its effect is, or check its assumptions."""

from trialpool.diagnostics.checks import run_checks
from trialpool.diagnostics.description import describe
from trialpool.diagnostics.influence import Pooler, influence
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    spec, found = task.spec, object()
    if spec["part"] == "data":
        observed = task.observed()
        variants = {name: task.imputed(observed, name) for name in spec["variants"]}
        found = describe(
            variants, task.value("evidence", "reports"), spec["labels"], spec["horizon"]
        )
    elif spec["part"] == "influence":
        found = influence(task.value("description"), Pooler(**spec["pooling"]))
    else:
        chains = [*task.values("chains"), *task.values("other_chains")]
        found = run_checks(task.imputed(task.observed()), chains)
    store.write(task.output, found)

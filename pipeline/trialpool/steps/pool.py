"""Run one method."""

from typing import Any

from trialpool.methods.base import lookup
from trialpool.project import store
from trialpool.report.own import own_fits
from trialpool.steps.task import Task


def run(task: Task) -> None:
    method, evidence = lookup(task.spec["method"]), task.evidence()
    rank = method.rank(evidence) if task.spec["if_suited"] else 0
    if rank is None:
        return store.write(task.output)
    kind: Any = Any
    stages = [store.details(path, kind) for path in task.paths("simulated")]
    result = method.run(evidence, *stages, **task.spec["options"])
    return store.write(task.output, (rank, result, own_fits(evidence)), result.table())

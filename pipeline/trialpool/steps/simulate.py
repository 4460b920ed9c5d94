"""Simulate participant data for the studies that have only summaries."""

from trialpool.errors import NotEstimable
from trialpool.methods.base import lookup
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    method, evidence = lookup(task.spec["method"]), task.evidence()
    assert method.simulate is not None
    if task.spec["if_suited"] and method.rank(evidence) is None:
        return store.write(task.output)
    try:
        simulated, rows = method.simulate(evidence, **dict(method.options(**task.spec["options"])))
    except NotEstimable:
        return store.write(task.output)  # pooling meets the same reason, and reports it
    return store.write(task.output, simulated, rows)

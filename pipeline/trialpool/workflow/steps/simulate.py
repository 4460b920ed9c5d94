"""Simulate participant data for the studies that have only summaries."""

import contextlib

from trialpool.errors import NotEstimable
from trialpool.methods import lookup
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    method, evidence = lookup(task.spec["method"]), task.observed()
    assert method.simulate is not None
    unsuited = task.spec["if_suited"] and method.rank(evidence) is None
    evidence, simulated, rows = task.selected(evidence), None, None
    if not unsuited and not method.objection(evidence):
        options = dict(method.options(**task.spec["options"]))
        with contextlib.suppress(NotEstimable):  # pooling meets the same reason, and reports it
            simulated, rows = method.simulate(method.taken(evidence), **options)
    store.write(task.output, {"simulated": simulated, "rows": rows})

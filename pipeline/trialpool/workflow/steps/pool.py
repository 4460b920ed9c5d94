"""Run one method."""

from trialpool.evidence.disclosure import withhold_coefficients
from trialpool.methods import lookup
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    method, evidence = lookup(task.spec["method"]), task.imputed(task.observed())
    whole, evidence = evidence, task.selected(evidence)  # a subset has the whole data's methods
    if task.spec.get("modifiers"):
        examine = method.of_modifiers_unasked if task.spec["if_suited"] else method.of_modifiers
        return store.write(task.output, examine(evidence, **task.spec["options"]))
    rank = method.rank(whole) if task.spec["if_suited"] else 0
    result = None
    if rank is not None:
        stages = task.values("simulated", "simulated")
        result = method.run(evidence, *stages, **task.spec["options"])
        withhold_coefficients(result, evidence)
        for examined in result.modifiers.values() if task.spec["if_suited"] else ():
            examined.give_way_if_sparse()
    return store.write(task.output, (rank, result))

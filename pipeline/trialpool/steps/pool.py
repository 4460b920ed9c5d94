"""Run one method."""

from trialpool.evidence.disclosure import withhold_coefficients
from trialpool.methods import lookup
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    method, evidence = lookup(task.spec["method"]), task.imputed(task.observed())
    whole, evidence = evidence, task.selected(evidence)  # a subset has the whole data's methods
    if task.spec.get("modifiers"):
        wanted = not task.spec["if_suited"] or method.suits_modifiers(whole)
        found = method.of_modifiers(evidence, **task.spec["options"]) if wanted else {}
        return store.write(task.output, found)
    rank = method.rank(whole) if task.spec["if_suited"] else 0
    result = None
    if rank is not None:
        stages = task.values("simulated", "simulated")
        result = method.run(evidence, *stages, **task.spec["options"])
        withhold_coefficients(result, evidence)
    return store.write(task.output, (rank, result))

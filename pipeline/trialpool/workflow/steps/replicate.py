"""Run one chunk of a simulation study's replicates."""

from trialpool.simulation_studies.base import design_named
from trialpool.simulation_studies.performance import run_replicates
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    design = design_named(task.spec["design"])(**task.spec["settings"])
    store.write(task.output, run_replicates(design, task.spec["seed"], *task.spec["range"]))

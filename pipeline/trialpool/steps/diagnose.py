"""Check one analysis's imputation and proportional hazards, and draw the checks."""

from trialpool.project import store
from trialpool.report.checks import checks_section
from trialpool.steps.task import Task


def run(task: Task) -> None:
    chains = [*task.chains(), *task.chains("other_chains")]
    store.write(task.output, checks_section(task.spec["name"], task.evidence(), chains))

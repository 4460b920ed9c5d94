"""Run one chain of imputations."""

from dataclasses import replace

from trialpool.config.data import Imputation
from trialpool.imputation.chains import run_chain
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    evidence = task.observed()
    if (names := task.spec["participants_from"]) is not None:
        keeping = evidence.studies_called(names).values()
        evidence = replace(evidence, studies=[s for s in evidence.studies if s.name in keeping])
    settings = Imputation(**task.spec["imputation"])
    store.write(task.output, run_chain(evidence, settings, task.spec["chain"]))

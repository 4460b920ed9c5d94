"""Sum up the simulation studies, and make their section of the report."""

import pandas as pd

from trialpool.report.simulations import simulation_section
from trialpool.simulation_studies.performance import summarise
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    studies = {
        name: (design, summarise(pd.concat(task.values(name), ignore_index=True)))
        for name, design in task.spec["designs"].items()
    }
    store.write(task.output, simulation_section(studies))

"""Sum up the simulation studies, and make their section of the report."""

import pandas as pd

from trialpool.project import store
from trialpool.report.simulations import simulation_section
from trialpool.steps.task import Task


def run(task: Task) -> None:
    studies = {
        name: (design, pd.concat(map(store.table, task.paths(name)), ignore_index=True))
        for name, design in task.spec["designs"].items()
    }
    store.write(task.output, simulation_section(studies))

"""Run one chain of imputations."""

import pandas as pd

from trialpool.config.data import Imputation
from trialpool.imputation.chains import run_chain
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    chain = run_chain(task.evidence(), Imputation(**task.spec["imputation"]), task.spec["chain"])
    store.write(task.output, chain.report, pd.DataFrame(chain.draws.T).add_prefix("imputation_"))

"""Fit the studies of one file as observed, or all incomplete studies under each imputation."""

from dataclasses import replace

import pandas as pd

from trialpool.fitting.effects import all_comparisons
from trialpool.project import store
from trialpool.steps.task import Task


def run(task: Task) -> None:
    evidence = task.evidence()
    if task.paths("chains"):
        imputed = [s for s in evidence.studies if s.rows and s.rows.draws is not None]
        evidence = replace(evidence, studies=imputed)
    effects = all_comparisons(evidence)
    rows = [
        (effect.study, effect.compared, effect.term, estimate, variance)
        for effect in effects
        for estimate, variance in zip(effect.estimates, effect.variances, strict=True)
    ]
    columns = ["study", "arm", "term", "estimate", "variance"]
    store.write(task.output, effects, pd.DataFrame(rows, columns=columns))

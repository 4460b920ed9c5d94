"""Imputation and a frailty fit on 20 trials, beside smcfcs and coxph."""

from made import SURVIVAL, node_trials, project, trialpool_seconds
from timing import beside_r, r_figures, seconds

from trialpool import prepare


def measure(folder):
    rows, imputation = node_trials(20), {"count": 20, "sweeps": 10, "baseline": "proportional"}
    project(
        folder,
        rows,
        imputation=imputation,
        methods={"one_stage": {"baseline": "gamma", "effect": "common"}},
    )
    theirs = r_figures("imputation.R", folder / "rows.csv")
    ours = seconds(lambda: prepare(rows, imputation=imputation, **SURVIVAL), 1)
    yield beside_r(
        "One imputation of 10 sweeps, against smcfcs", ours / 20, theirs["imputing"] / 20, 20
    )
    yield beside_r(
        "The whole workflow, against smcfcs and coxph",
        trialpool_seconds("run", folder),
        theirs["whole"],
        5,
    )

"""One-stage models beside nlme, lme4 and survival."""

import numpy as np
import pandas as pd
from made import SURVIVAL, node_trials
from scipy import special
from timing import beside, r_figures, seconds

from trialpool import one_stage, prepare

SIZES = [1530, 349, 172, 4798, 6991, 2651, 4736, 268, 2391, 4695]
"""As in Table 1 of Riley et al. (2017)."""


def measure(folder, releases):
    folder.mkdir()
    generator, study = np.random.default_rng(1), np.repeat(np.arange(10), SIZES)
    arm, before = generator.integers(2, size=len(study)), generator.normal(size=len(study))
    eta = 0.1 * study + 0.4 * before + arm * generator.normal(-0.5, 0.2, 10)[study]
    outcomes = {
        "y": generator.normal(eta, 1 + study / 20),
        "event": 1 * (generator.random(len(eta)) < special.expit(eta - 2)),
    }
    rows, times = (
        pd.DataFrame({"study": study, "arm": arm, "before": before, **outcomes}),
        node_trials(20, (350, 350), gaps=False),
    )
    rows.to_csv(folder / "rows.csv", index=False)
    times.to_csv(folder / "times.csv", index=False)
    keys = {"treatment": SURVIVAL["treatment"], "covariates": ["before"]}
    linear = prepare(rows, outcome={"type": "continuous", "variable": "y"}, **keys)
    logistic = prepare(rows, outcome={"type": "binary", "variable": "event"}, **keys)
    cox, theirs = prepare(times, **SURVIVAL), r_figures("models.R", folder)
    for what, name, target, work in [
        (
            "Linear mixed model, against lme",
            "lme",
            50,
            lambda: one_stage(linear, slopes="per_study"),
        ),
        ("Logistic mixed model, against glmer", "glmer", 5, lambda: one_stage(logistic)),
        (
            "Stratified Cox model, against coxph",
            "strata",
            1,
            lambda: one_stage(cox, effect="common"),
        ),
        (
            "Gamma frailty, against coxph",
            "frailty",
            1,
            lambda: one_stage(cox, effect="common", baseline="gamma"),
        ),
    ]:
        yield beside(what, seconds(work, 9), theirs[name], target)

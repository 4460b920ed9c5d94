"""Made reviews for the benchmarks."""

import numpy as np
import pandas as pd
import yaml

from trialpool.simulations.designs.missing_covariates import Design

COVARIATES = ["age", "size", "receptor", "nodes"]
SURVIVAL = {
    "outcome": {"type": "survival", "time": "time", "event": "died"},
    "treatment": {"variable": "arm", "reference": 0},
    "covariates": COVARIATES,
}


def node_trials(trials, people=(100, 500), *, gaps=True):
    """The design of Yuan (2009), with severe missingness or none."""
    design, generator = Design(trials=trials, people=people), np.random.default_rng(1)
    made = [design.trial(generator) for _ in range(trials)]
    return pd.concat(
        pd.DataFrame(rows.values, columns=COVARIATES).assign(
            study=i, arm=rows.arm, time=rows.time, died=rows.outcome
        )
        for i, rows in enumerate(design.hidden(made) if gaps else made, 1)
    )


def project(folder, rows, **keys):
    (folder / "config").mkdir(parents=True)
    rows.to_csv(folder / "rows.csv", index=False)
    datasets = {"d": {"sources": [{"file": "rows.csv", "study_column": "study"}]}}
    config = {"datasets": datasets, "analyses": {"a": {"dataset": "d", **SURVIVAL, **keys}}}
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder

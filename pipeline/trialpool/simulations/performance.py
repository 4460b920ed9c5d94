"""Run replicates, and summarise performance with Monte Carlo errors (Morris et al. 2019)."""

from typing import Any

import numpy as np
import pandas as pd

from trialpool.core.progress import range_with_progress
from trialpool.simulations.base import BaseDesign, ReplicateEstimate


def run_replicates(design: BaseDesign, seed: int, start: int, stop: int) -> pd.DataFrame:
    """Run the replicates from `start` up to `stop`, and return a row for each finding.

    Each replicate has its own random stream, so the split into chunks cannot matter.
    """
    rows = [
        {"replicate": start + i, **vars(finding)}
        for i in range_with_progress(stop - start, f"Replicates from {start + 1}")
        for finding in design.replicate(np.random.default_rng([seed, start + i]))
    ]
    return pd.DataFrame(rows, columns=["replicate", *vars(ReplicateEstimate("", ""))])


def _performance(group: pd.DataFrame) -> dict[str, Any]:
    given = group[group["estimate"].notna() | group["p"].notna()]  # a test has no estimate
    errors = given["estimate"] - given["truth"]
    bounded = given.dropna(subset=["truth", "lower", "upper"])
    measures = {
        "mean": given["estimate"],
        "bias": errors,
        "mse": errors**2,
        "coverage": bounded["truth"].between(bounded["lower"], bounded["upper"]).astype(float),
        "power": (given["p"].dropna() < 0.05).astype(float),
    }
    row = {"replicates": len(group), "failed": len(group) - len(given)}
    row["truth"] = group["truth"].mean()
    for name, values in measures.items():
        row |= {name: values.mean(), f"{name}_mcse": values.sem()}
    return row | {
        "empirical_se": given["estimate"].std(),
        "mean_se": given["se"].mean(),
        "median_width": (bounded["upper"] - bounded["lower"]).median(),
        "warned": given["warned"].astype(float).mean(),
        "libraries": " ".join(filter(None, group["libraries"].unique())),
    }


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return bias, coverage, power and other measures, with a row for each method and term."""
    return pd.DataFrame(
        {"method": method, "term": term, **_performance(group)}
        for (method, term), group in replicates.groupby(["method", "term"], sort=False)
    )

"""Simulated rows, and the choice among many studies."""

from pathlib import Path

import numpy as np
import pandas as pd
from timing import Timing, seconds

from trialpool import ipd_selection, prepare, sipd

CONTINUOUS = {"type": "continuous"}


def measure(folder, releases):
    arms = pd.read_csv(Path(__file__).parents[2] / "resources/hypertension_5_trials.csv")

    def simulating(times):
        keys = {"outcome": CONTINUOUS, "treatment": {"reference": "control"}, "modifier": "age"}
        evidence = prepare(aggregate=arms.assign(n=times * arms.n), **keys)
        return seconds(lambda: sipd(evidence, sets=500))

    once = simulating(1)
    yield Timing("500 simulated sets of 12,603 people", once, "s", at_most=2)
    yield Timing("Ten times the people", simulating(10) / once, "times as long", at_most=2)
    control, treated = np.random.default_rng(1).integers(10, 200, (2, 1000))
    table = {"study": range(1000), "estimate": 1, "variance": 1 / control + 1 / treated}
    many = prepare(
        aggregate=pd.DataFrame(table).assign(n_control=control, n_treatment=treated),
        outcome=CONTINUOUS,
    )
    yield Timing(
        "Selection among 1,000 studies",
        seconds(lambda: ipd_selection(many, study_variance=0.01), 1),
        "s",
        at_most=5,
    )

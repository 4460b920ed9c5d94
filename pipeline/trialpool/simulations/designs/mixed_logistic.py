"""Section 3.2 of Agarwala et al.: a binary outcome, with IPD from a growing share of trials."""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from trialpool.core import limits
from trialpool.outcomes.data import Rows
from trialpool.simulations.base import (
    BaseDesign,
    MethodList,
    ReplicateEstimate,
    replicate_estimates,
)
from trialpool.simulations.reviews import review_of, with_aggregate_trials


class Design(BaseDesign):
    trials: int = Field(50, ge=2, le=limits.STUDIES)
    """Number of trials. Each treats a share of its people that is uniform from 0 to 1."""
    people: int = Field(500, ge=10, le=100_000)
    """The number of people in each trial."""
    intercept: float = 0.5
    """Mean log odds in the control arm."""
    intercept_variance: float = Field(0.5, ge=0)
    """The variance of the intercept between trials."""
    treatment: float = 0.5
    """The mean log odds ratio."""
    tau2: float = Field(0.5, ge=0)
    """The variance of the log odds ratio between trials."""
    per_cent_with_rows: list[Annotated[int, Field(ge=0, le=100)]] = Field(
        [0, 20, 40, 60, 80, 100], min_length=1
    )
    """Each replicate is analysed with IPD from each of these percentages of the trials."""
    methods: MethodList = {"efficient": {}}
    """The methods to run, as labels with their options, as in an analysis."""

    def _trial(self, generator: np.random.Generator) -> Rows:
        arm = (np.arange(self.people) < generator.integers(1, self.people)).astype(int)
        intercept, effect = generator.normal(
            [self.intercept, self.treatment], np.sqrt([self.intercept_variance, self.tau2])
        )
        events = generator.random(self.people) < scipy.special.expit(intercept + effect * arm)
        return Rows(arm, events.astype(float), None, np.empty((self.people, 0)))

    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        all_ipd = review_of(
            "binary", [], [self._trial(generator) for _ in range(self.trials)], generator
        )
        return [
            finding
            for share in self.per_cent_with_rows
            for finding in replicate_estimates(
                with_aggregate_trials(all_ipd, round(self.trials * share / 100)),
                self.methods,
                {"treatment": self.treatment},
                f" ({share}% rows)",
            )
        ]

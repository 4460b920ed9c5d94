"""Simulation 4 of Yamaguchi (2013): a binary outcome and a binary modifier."""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from trialpool.estimates.terms import ROWS_ONLY
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Variable
from trialpool.outcomes.data import Rows
from trialpool.simulations.base import (
    BaseDesign,
    MethodList,
    ReplicateEstimate,
    replicate_estimates,
)
from trialpool.simulations.reviews import (
    alternating_arms,
    draw_trial_value,
    review_of,
    with_aggregate_trials,
)


class Design(BaseDesign):
    proportions: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.3, 0.4, 0.5, 0.6, 0.7] * 2, min_length=2
    )
    """The proportion of people with the modifier in each trial."""
    with_rows: int = Field(1, ge=0)
    """The number of trials that give IPD. They are the first ones."""
    shuffled: bool = False
    """Whether the trials are put in a random order first."""
    people: int = Field(400, ge=10, le=100_000)
    """The number of people in each trial."""
    intercept: float = -2
    """The log odds of an event in the control arm without the modifier."""
    intercept_variance: float = Field(0, ge=0)
    """The variance of the intercept between trials."""
    intercept_trend: float = 0
    """The rise in a trial's intercept for each unit of its proportion above a half."""
    treatment: float = -0.5
    """The log odds ratio at a proportion of zero."""
    curvature: float = 0
    """The rise in the log odds ratio per unit of the proportion's squared distance from a half."""
    slope: float = 0.5
    """The modifier's log odds ratio in the control arm."""
    slope_variance: float = Field(0, ge=0)
    """The variance of the slope between trials."""
    across: float = 2
    """The interaction across trials."""
    within: float = 1
    """The interaction within trials."""
    within_variance: float = Field(0, ge=0)
    """The variance of the interaction between trials."""
    methods: MethodList = {"combined": {}, "sipd": {}}
    """The methods to run, as labels with their options, as in an analysis."""

    def _trial(self, proportion: float, generator: np.random.Generator) -> Rows:
        arm = alternating_arms(self.people)
        z = (generator.random(self.people) < proportion).astype(float)
        slope = draw_trial_value(self.slope, self.slope_variance, generator)
        within = draw_trial_value(self.within, self.within_variance, generator)
        effect = self.treatment + self.across * z.mean() + within * (z - z.mean())
        effect += self.curvature * (z.mean() - 0.5) ** 2
        intercept = generator.normal(self.intercept, self.intercept_variance**0.5)
        intercept += self.intercept_trend * (z.mean() - 0.5)
        risk = scipy.special.expit(intercept + slope * z + effect * arm)
        return Rows(arm, (generator.random(self.people) < risk).astype(float), None, z[:, None])

    def review(self, generator: np.random.Generator) -> Evidence:
        """Simulate one review, with IPD from every trial."""
        order = generator.permutation(self.proportions) if self.shuffled else self.proportions
        trials = [self._trial(proportion, generator) for proportion in order]
        return review_of("binary", [Variable("z", "binary")], trials, generator, "z")

    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        evidence = with_aggregate_trials(self.review(generator), self.with_rows)
        return replicate_estimates(
            evidence,
            self.methods,
            {"within": self.within, ROWS_ONLY: self.within, "across": self.across},
        )

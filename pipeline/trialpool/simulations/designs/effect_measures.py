"""Simulate reviews whose true effect is known on the scale of each effect measure."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, model_validator

from trialpool.config.question import Imputation, Outcome
from trialpool.config.section import short_for
from trialpool.core import limits
from trialpool.core.arrays import Floats, Integers
from trialpool.core.roots import find_root
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Variable
from trialpool.imputation.prepared import impute
from trialpool.outcomes.continuous import CONTINUOUS
from trialpool.outcomes.count import COUNT
from trialpool.outcomes.data import Rows
from trialpool.outcomes.measures import all_measures
from trialpool.outcomes.survival import SURVIVAL
from trialpool.simulations.base import (
    BaseDesign,
    MethodList,
    ReplicateEstimate,
    main_method,
    replicate_estimates,
)
from trialpool.simulations.reviews import People, review_of, trial_sizes, with_aggregate_trials

_HORIZON = 1.0


class Design(BaseDesign):
    measure: Literal[
        "risk_ratio",
        "risk_difference",
        "standardised_mean_difference",
        "rate_ratio",
        "restricted_mean",
    ] = "risk_ratio"
    """The effect measure. A restricted mean is taken up to time 1."""
    trials: int = Field(10, ge=2, le=limits.STUDIES)
    """Number of trials."""
    people: tuple[People, People] = (100, 600)
    """The sizes of the smallest and the largest trial. The others are spaced by equal ratios."""
    control: PositiveFloat = 0.3
    """The controls' typical risk, rate, SD, or mean time lost before time 1."""
    control_spread: float = Field(0.3, ge=0, lt=1)
    """Each trial's value of `control` is uniform within this share of the typical value."""
    treatment: float = -0.3
    """The mean effect: a difference, or the logarithm of a ratio."""
    treatment_sd: float = Field(0, ge=0)
    """The SD of the treatment effect between trials."""
    overdispersion: float = Field(0, ge=0)
    """For a count, the variance of people's own rates over their squared mean."""
    slope: float | None = None
    """If given, a standard normal covariate x has this slope in the outcome's usual model."""
    missing: float = Field(0, ge=0, lt=1)
    """The share of people who lack x."""
    summaries: int = Field(0, ge=0)
    """The number of trials that give only aggregate data by arm."""
    imputation: Annotated[Imputation, short_for("method")] = Imputation(count=5)
    """The settings of the imputation, as in an analysis."""
    methods: MethodList = {}
    """The methods to run, as labels with their options.

    By default an analysis's usual main method runs, under the label `default`.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.summaries and not all_measures()[self.measure].family.arm_figures:
            raise ValueError(f"arm summaries give no {self.measure}")
        if self.summaries > self.trials:
            raise ValueError("there are more summaries than trials")
        return self

    def _risks_or_hazards(self, means: Floats, arm: Integers, x: Floats, *, timed: bool) -> Floats:
        """Return each person's risk or hazard, given the arms' mean risks or times lost."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(20)
        slope = self.slope or 0

        def excess(level: float, mean: float) -> float:
            predictor = level + slope * nodes
            hazard = np.exp(predictor)
            outcomes = 1 + np.expm1(-hazard) / hazard if timed else scipy.special.expit(predictor)
            return float(np.average(outcomes, weights=weights)) - mean

        means = np.clip(means, 1e-5, 0.99)
        levels = np.array([find_root(partial(excess, mean=mean), -25, 25) for mean in means])
        predictor = levels[arm] + slope * x
        return np.exp(predictor) if timed else scipy.special.expit(predictor)

    def _trial(self, size: int, generator: np.random.Generator) -> Rows:
        measure = all_measures()[self.measure]
        arm, x = np.arange(size) % 2, generator.normal(size=size)
        values = np.where(generator.random(size) < self.missing, np.nan, x)[:, None]
        values, slope = values[:, : int(self.slope is not None)], self.slope or 0
        control = self.control * (1 + self.control_spread * generator.uniform(-1, 1))
        effects = np.array([0, generator.normal(self.treatment, self.treatment_sd)])
        if measure.family is CONTINUOUS:
            noise = (slope * x + generator.normal(size=size)) / np.hypot(slope, 1)
            return Rows(arm, control * (effects[arm] + noise), None, values)
        if measure.family is COUNT:
            exposure = generator.uniform(0.2, 1.8, size)
            rates = control * np.exp(effects[arm] + slope * x - slope**2 / 2)
            if self.overdispersion:
                rates *= generator.gamma(1 / self.overdispersion, self.overdispersion, size)
            counts = generator.poisson(rates * exposure) * 1.0
            return Rows(arm, counts, None, values, exposure=exposure)
        if measure.family is SURVIVAL:
            time = generator.exponential(
                1 / self._risks_or_hazards(control - effects, arm, x, timed=True)
            )
            end = generator.uniform(0.5, 3, size) * _HORIZON
            return Rows(arm, (time <= end) * 1.0, np.minimum(time, end), values)
        means = control * np.exp(effects) if measure.ratio else control + effects
        risks = self._risks_or_hazards(means, arm, x, timed=False)
        return Rows(arm, (generator.random(size) < risks) * 1.0, None, values)

    def review(self, generator: np.random.Generator) -> Evidence:
        """Simulate one review, before imputation."""
        measure = all_measures()[self.measure]
        sizes = generator.permutation(trial_sizes(self.people, self.trials))
        trials = [self._trial(size, generator).in_order() for size in sizes]
        keys = {"type": measure.family.name, "measure": self.measure}
        outcome = Outcome.model_validate(
            keys | {"horizon": _HORIZON if measure.needs_horizon else None}
        )
        variables = [] if self.slope is None else [Variable("x")]
        evidence = review_of(outcome.type, variables, trials, generator)
        evidence = replace(
            evidence, question=evidence.question.model_copy(update={"outcome": outcome})
        )
        return with_aggregate_trials(evidence, self.trials - self.summaries)

    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        evidence = impute(self.review(generator), self.imputation)
        methods = self.methods or {"default": {"method": main_method(evidence)}}
        return replicate_estimates(evidence, methods, {"treatment": self.treatment})

"""Section 2.3.4 of Agarwala et al.: whether estimated variances lead to the best set of trials."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from trialpool.core.arrays import Floats
from trialpool.engines.best_subsets import SubsetSearch
from trialpool.engines.meta.blocks import scalar_blocks
from trialpool.engines.meta.random_effects import estimate_tau2
from trialpool.simulations.base import BaseDesign, ReplicateEstimate


class Design(BaseDesign):
    treated: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.1, 0.1, 0.1, 0.1, 0.2, 0.8, 0.9, 0.9, 0.9, 0.9], min_length=3, max_length=20
    )
    """The share treated in each trial."""
    people: int = Field(50, ge=10, le=100_000)
    """The number of people in each trial."""
    chosen: int = Field(5, ge=2)
    """The number of trials to choose for IPD."""
    pilots: int = Field(5, ge=2)
    """How many trials, chosen at random, give rows to estimate the intercepts' variance."""
    study_variance: float = Field(0.025, ge=0)
    """The variance of the study intercepts."""
    equal_variances: bool = False
    """Whether the trials share one residual variance, which is then pooled."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if max(self.chosen, self.pilots) > len(self.treated):
            raise ValueError("chosen or pilots is above the number of trials")
        return self

    def _subsets(self, residual: Floats, between: float) -> SubsetSearch:
        precisions = 1 / (between + residual / self.people)
        return SubsetSearch(np.array(self.treated), precisions, np.zeros(len(residual), dtype=bool))

    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        """Report whether the chosen set matches the best one, and the ratio of their variances."""
        count, df = len(self.treated), self.people - 2
        residual = (
            5 / generator.gamma(2, size=1 if self.equal_variances else count) * np.ones(count)
        )
        estimated = residual * generator.chisquare(df, count) / df
        if self.equal_variances:
            estimated[:] = estimated.mean()
        intercepts = generator.normal(0, np.sqrt(self.study_variance + residual / self.people))
        pilots = generator.permutation(count)[: self.pilots]
        blocks = scalar_blocks(
            intercepts[pilots], estimated[pilots] / self.people, np.ones((self.pilots, 1))
        )
        known = self._subsets(residual, self.study_variance)
        best = known.choose().best[self.chosen]
        selected = self._subsets(estimated, estimate_tau2(blocks)).sequential()[self.chosen]
        shares = np.array(self.treated)
        base = (self.people * shares * (1 - shares) / residual).sum()
        ratio = (base + known.gain(best)) / (base + known.gain(selected))
        # Trials that are alike in share and variance can stand for each other.
        shared = self.chosen if ratio < 1 + 1e-9 else int((best & selected).sum())
        sizes = range(max(self.chosen - 2, 0), self.chosen + 1)
        return [
            *(
                ReplicateEstimate("sequential", f"{n} match", estimate=float(shared == n))
                for n in sizes
            ),
            ReplicateEstimate("sequential", "variance ratio", estimate=ratio),
        ]

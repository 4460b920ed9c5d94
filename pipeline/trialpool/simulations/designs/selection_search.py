"""Section 2.3 of Agarwala et al.: how often the sequential algorithm finds the best set."""

import numpy as np
from pydantic import Field

from trialpool.engines.best_subsets import MAX_BRANCH_AND_BOUND, SubsetSearch
from trialpool.simulations.base import BaseDesign, ReplicateEstimate


class Design(BaseDesign):
    trials: int = Field(30, ge=3, le=MAX_BRANCH_AND_BOUND)
    """Number of trials."""
    largest: int = Field(10, ge=2)
    """The largest number of trials to choose for IPD."""
    people: int = Field(10, ge=2)
    """The number of people in each trial."""
    study_variance: float = Field(0.025, ge=0)
    """The variance of the study intercepts."""

    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        """Report whether each search finds the best set, and the ratio of the sets' variances."""
        shares = generator.beta(2, 9, self.trials)
        shares = np.where(generator.random(self.trials) < 0.5, shares, 1 - shares)
        sampling = 5 / generator.gamma(2, size=self.trials) / self.people
        base = (shares * (1 - shares) / sampling).sum()
        subsets = SubsetSearch(
            shares, 1 / (self.study_variance + sampling), np.zeros(self.trials, dtype=bool)
        )
        searches = {"sequential": subsets.sequential(), "with swaps": subsets.with_swaps()}
        choices, results = subsets.choose(), []
        exact, proved = choices.best, 1.0 if choices.search == "exact" else np.nan
        for label, sets in searches.items():
            for size in range(2, min(self.largest, self.trials) + 1):
                ratio = (base + subsets.gain(exact[size])) / (base + subsets.gain(sets[size]))
                results.append(
                    ReplicateEstimate(
                        label,
                        f"match of {size}",
                        estimate=proved * (sets[size] == exact[size]).all(),
                    )
                )
                results.append(
                    ReplicateEstimate(label, f"variance ratio of {size}", estimate=proved * ratio)
                )
        return results

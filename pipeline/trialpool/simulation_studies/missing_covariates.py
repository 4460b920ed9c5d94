"""Section 4.1.2 of Yuan (2009): trials with rows, some of which lack a covariate."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from trialpool.config.data import Imputation, Name, short_for
from trialpool.imputation.prepared import impute
from trialpool.outcomes.data import Rows
from trialpool.simulation_studies.base import Finding, MethodList, findings
from trialpool.simulation_studies.node_trials import VARIABLES, NodeTrials
from trialpool.simulation_studies.reviews import review_of

_LACKING = {"mild": [3], "moderate": [1, 3, 3], "severe": [2, 1, 1, 3, 3, 3]}
"""The covariate that each of the first trials lacks."""


class Design(NodeTrials):
    missingness: Literal["severe", "moderate", "mild"] = "severe"
    """Trials that lack nodes, size and receptor: 3, 2, 1 (`severe`); 2, 1, 0; or 1, 0, 0."""
    imputations: dict[Name, Annotated[Imputation, short_for("method")]] = {
        "compatible": Imputation(count=10)
    }
    """Label: the keys of an imputation."""
    methods: MethodList = {
        "frailty": {"method": "one_stage", "baseline": "gamma", "effect": "common"}
    }
    """Label: options. Each runs on the full data and under each imputation."""
    methods_without_imputation: MethodList = {}
    """These run once, on the incomplete data."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.trials < len(_LACKING[self.missingness]):
            raise ValueError(f"{self.missingness} missingness needs more trials")
        return self

    def hidden(self, trials: list[Rows]) -> list[Rows]:
        lacking = dict(enumerate(_LACKING[self.missingness]))
        return [
            replace(rows, values=np.where(np.arange(4) == lacking.get(i), np.nan, rows.values))
            for i, rows in enumerate(trials)
        ]

    def replicate(self, generator: np.random.Generator) -> list[Finding]:
        trials = [self.trial(generator) for _ in range(self.trials)]
        whole, gaps = (
            review_of("survival", VARIABLES, each, generator)
            for each in (trials, self.hidden(trials))
        )
        found = findings(whole, self.methods, self.truths, " (full data)")
        for label, settings in self.imputations.items():
            found += findings(impute(gaps, settings), self.methods, self.truths, f" ({label})")
        return found + findings(gaps, self.methods_without_imputation, self.truths)

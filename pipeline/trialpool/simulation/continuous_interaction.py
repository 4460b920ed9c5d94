"""Simulations 1 to 3 (the default) of Yamaguchi (2013), and both of Yamaguchi et al."""

from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from trialpool import limits
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Rows, Variable
from trialpool.methods.borrowing import ROWS_ONLY, Borrowing
from trialpool.simulated_ipd.marginal import Marginal
from trialpool.simulated_ipd.trials import CONTRASTS
from trialpool.simulation.base import BaseDesign, Finding, MethodList, findings
from trialpool.simulation.reviews import halves, review_of, summarised


class Design(BaseDesign):
    trials: int = Field(10, ge=2, le=limits.STUDIES)
    """Number of trials."""
    with_rows: int = Field(1, ge=0)
    """How many of them give rows."""
    people: int = Field(633, ge=10, le=100_000)
    """In each summarised trial."""
    people_with_rows: int = Field(300, ge=10, le=100_000)
    """In each trial with rows."""
    modifier_mean: float = 62.69
    """Over all trials."""
    variance_of_means: float = Field(180.8, ge=0)
    """Of the modifier's mean between trials."""
    modifier_variance: float = Field(100, gt=0)
    """Within a summarised trial."""
    modifier_variance_with_rows: float = Field(25, gt=0)
    """Within a trial with rows."""
    residual_variance: float = Field(200, gt=0)
    """Of the outcome."""
    residual_sds: tuple[PositiveFloat, PositiveFloat] | None = None
    """A range from which each trial draws its residual SD, in place of one variance."""
    modifier_sds: tuple[PositiveFloat, PositiveFloat] | None = None
    """A range from which each summarised trial draws its modifier's SD."""
    treatment: float = -4.958
    """The effect at a modifier of zero."""
    tau2: float = Field(0, ge=0)
    """Its variance between trials."""
    slope: float = -0.042
    """Of the modifier in the control arm."""
    across: float = -0.079
    """The interaction across trials."""
    within: float = -0.2
    """The interaction within trials."""
    methods: MethodList = {"combined": {}, "sipd": {}}
    """Label: options, as in an analysis. They get the mixture of rows and summaries."""
    methods_with_all_rows: MethodList = {}
    """These get every trial's rows."""

    search_from_truth: bool = False
    """Also give the marginal likelihood's mode that a search from the true values reaches."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.with_rows > self.trials:
            raise ValueError("with_rows is above trials")
        return self

    def _trial(self, has_rows: bool, generator: np.random.Generator) -> Rows:
        arm = halves(self.people_with_rows if has_rows else self.people)
        spread = (self.modifier_variance_with_rows if has_rows else self.modifier_variance) ** 0.5
        if self.modifier_sds and not has_rows:
            spread = generator.uniform(min(self.modifier_sds), max(self.modifier_sds))
        error = self.residual_variance**0.5
        if self.residual_sds:
            error = generator.uniform(min(self.residual_sds), max(self.residual_sds))
        z = generator.normal(
            generator.normal(self.modifier_mean, self.variance_of_means**0.5), spread, len(arm)
        )
        effect = generator.normal(self.treatment, self.tau2**0.5)
        effect += self.across * z.mean() + self.within * (z - z.mean())
        return Rows(arm, generator.normal(self.slope * z + effect * arm, error), None, z[:, None])

    def review(self, generator: np.random.Generator) -> Evidence:
        trials = [self._trial(i < self.with_rows, generator) for i in range(self.trials)]
        return review_of("continuous", [Variable("z")], trials, generator, "z")

    def _nearest_mode(self, evidence: Evidence) -> Finding:
        borrowing = Borrowing(evidence, "common", "common")
        trials = borrowing.trials
        marginal = Marginal(trials, borrowing.members, trials.model("separated"))
        effect = self.treatment + self.across * trials.centres.mean()
        truth = np.array([effect, self.across, self.slope, self.slope + self.within])
        found = CONTRASTS["within"] @ marginal.climb(truth, marginal.axes)[1]
        return Finding("search from the truth", "within", self.within, float(found))

    def replicate(self, generator: np.random.Generator) -> list[Finding]:
        whole = self.review(generator)
        truths = {"within": self.within, "across": self.across, "amalgamated": self.within}
        truths[ROWS_ONLY] = self.within
        mixed = summarised(whole, self.with_rows)
        found = findings(mixed, self.methods, truths)
        found += [self._nearest_mode(mixed)] if self.search_from_truth else []
        return found + findings(whole, self.methods_with_all_rows, truths)

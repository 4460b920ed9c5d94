"""Time-to-event outcomes, and their Cox model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.design import ModelDesign
from trialpool.engines.likelihoods.kernels import Cox, RiskSets
from trialpool.engines.mixed.common_effects import cox_likelihood
from trialpool.engines.newton import Maximum, regress
from trialpool.engines.sandwich import with_intercept_column
from trialpool.engines.survival.cumulative_incidence import CumulativeIncidence
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients, Family, Role, stacked_fits
from trialpool.outcomes.stacked import StackedOutcomes
from trialpool.outcomes.working_model import Derivatives, WorkingModel, summed_by_study

SHARED_BASELINES = ("proportional", "lognormal", "gamma", "marginal")
COMPETING_UNKNOWN = "its data do not say who had the competing event"
"""The reason for leaving a study out of a measure that rests on cumulative incidence."""


class SurvivalFamily(Family):
    """The time to an event, which may be censored, modelled by Cox regression.

    A competing event counts as censoring in that model, whose hazard is then cause-specific.
    """

    name = "survival"
    roles = {"time": Role("time", "continuous"), "event": Role("outcome", "binary")}
    default_measure = "hazard_ratio"
    baselines: tuple[str, ...] = ("stratified", *SHARED_BASELINES)
    model = "Cox"
    regression = "Cox regression (Efron's method for ties)"
    fitted_by = "partial likelihood"
    default_coding = "indicator"

    def risk(self, rows: Rows, horizon: float | None) -> float:
        if rows.time is None or horizon is None:
            return math.nan
        curve = CumulativeIncidence(rows.time, rows.outcome, rows.competing, horizon)
        return curve.risk if curve.event_free.reaches_horizon else math.nan

    def design(self, rows: Rows, columns: Floats, contrasts: int) -> ModelDesign:
        return ModelDesign.of_outcomes(
            rows.outcome,
            intercept=False,
            time=rows.time,
            likelihood=cox_likelihood,
            absorbs_level=True,
        )

    def kernel(self, rows: Rows, design: Floats) -> Cox:
        """Return the partial likelihood of one study."""
        assert rows.time is not None
        return Cox(design, RiskSets(rows.time, rows.outcome))

    def _independent_fit(self, rows: Rows, kernel: Cox, maximum: Maximum) -> Coefficients:
        """Return the coefficients, with the covariance that holds for independent people."""
        return Coefficients(maximum.point, inverse(maximum.information), maximum.notes)

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        kernel = self.kernel(rows, design)
        maximum = regress(kernel, design.shape[1])
        fit = self._independent_fit(rows, kernel, maximum)
        if rows.cluster is None:
            return fit
        # The level of the baseline hazard adds to each cluster's leverage, as an intercept would.
        columns, expected = kernel.as_poisson(maximum.point)
        scores = np.column_stack([kernel.scores(maximum.point), rows.outcome - expected])
        bread = np.pad(inverse(maximum.information), ((0, 0), (0, 1)))
        return fit.by_cluster(rows, with_intercept_column(columns), expected, scores, bread)

    def regress_together(self, rows: Rows, designs: Sequence[Floats]) -> list[Coefficients] | None:
        return stacked_fits(partial(self.kernel, rows), designs, designs[0].shape[1])

    def influence(self, rows: Rows, design: Floats, fit: Coefficients) -> Floats:
        return self.kernel(rows, design).contributions(fit.values, fit.covariance[:1])[0][0]

    def log_likelihood(self, outcome: Floats, predictor: Floats, scale: Floats) -> Floats:
        return outcome * predictor - scale * np.exp(np.minimum(predictor, 300))

    def derivatives(
        self, outcome: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        expected = scale * np.exp(predictor)
        return outcome - expected, expected

    def working_models(
        self, people: StackedOutcomes, baseline: str | None, scale_by_arm: bool
    ) -> list[WorkingModel]:
        """Return a model of the events, and one of each other way in which follow-up ended.

        Competing events and censoring may depend on a missing value too (Bartlett and Taylor 2016).
        Their baseline hazards are always specific to the study.
        """
        model = _ProportionalBaselines if baseline == "proportional" else _SeparateBaselines
        causes = _causes(people)
        others = [ended for ended in (*causes[1:], 1 - np.sum(causes, axis=0)) if ended.any()]
        return [
            model(people, self.derivatives),
            *(_SeparateBaselines(replace(people, outcome=e), self.derivatives) for e in others),
        ]

    def outcome_predictors(self, people: StackedOutcomes) -> tuple[list[Floats], list[Floats]]:
        """Return each kind of event and its study's cumulative hazard (White and Royston 2009)."""
        causes = _causes(people)
        return causes, [_cumulative_hazard(people, events) for events in causes]


def _causes(people: StackedOutcomes) -> list[Floats]:
    """Return the indicator of the event, and that of the competing event if there is one."""
    return [people.outcome] if people.competing is None else [people.outcome, people.competing]


def _cumulative_hazard(people: StackedOutcomes, events: Floats) -> Floats:
    """Return the Nelson-Aalen hazard of these events in each person's study, at their own time."""
    assert people.time is not None
    hazard = np.zeros(len(people))
    for study in people.slices:
        if events[study].any():
            sets = RiskSets(people.time[study], events[study])
            hazard[study][sets.order] = sets.accumulated(1 / (sets.last + 1.0))
    return hazard


def _drawn_hazard(sets: RiskSets, risk: Floats, generator: np.random.Generator) -> Floats:
    """Draw each person's cumulative baseline hazard, in the order of the risk sets."""
    totals = sets.totals(risk)
    return sets.accumulated(generator.exponential(size=len(totals)) / totals)


class _SeparateBaselines(WorkingModel):
    """A Cox model whose scale, each study's cumulative baseline hazard, replaces the intercept."""

    scale_needs_everyone = False

    def study_columns(self) -> Floats:
        return np.empty((0, len(self.people)))

    def score_and_information(
        self, people: StackedOutcomes, design: Floats, predictor: Floats
    ) -> tuple[Floats, Floats]:
        """Return each study's score and information from its partial likelihood."""
        sets, risk = people.risk_sets, np.exp(predictor)
        totals = sets.totals(risk)
        expected, means = risk * sets.accumulated(1 / totals), sets.totals(design * risk) / totals
        scores, information = summed_by_study(people, design, people.outcome - expected, expected)
        return scores, information - [means[:, cases] @ means[:, cases].T for cases in sets.events]

    def draw_scale(
        self, changing: StackedOutcomes, predictor: Floats, generator: np.random.Generator
    ) -> None:
        risk = np.exp(predictor[changing.places])
        self.scale[changing.places] = _drawn_hazard(changing.risk_sets, risk, generator)


class _ProportionalBaselines(_SeparateBaselines):
    """Each study's baseline hazard is a multiple of one that all studies share."""

    scale_needs_everyone = True

    def __init__(self, people: StackedOutcomes, derivatives: Derivatives) -> None:
        super().__init__(people, derivatives)
        assert people.time is not None
        self._sets = RiskSets(people.time, people.outcome)
        self._multiples = np.ones(len(people.slices))

    def draw_scale(
        self, changing: StackedOutcomes, predictor: Floats, generator: np.random.Generator
    ) -> None:
        study, risk, order = self.people.study, np.exp(predictor), self._sets.order
        events = np.bincount(study, self.people.outcome) + 0.5
        for _ in range(2):  # the shared hazard, then each study's multiple of it
            multiplied = (risk * self._multiples[study])[order]
            self.scale[order] = _drawn_hazard(self._sets, multiplied, generator)
            expected = np.bincount(study, risk * self.scale) + 0.5
            self._multiples = generator.gamma(events) / expected
        self.scale *= self._multiples[study]


SURVIVAL = SurvivalFamily()

"""Imputation that is compatible with the analysis model (Bartlett et al. 2015).

Each gap is redrawn from its covariate model times the likelihood of the person's outcome.
"""

from collections.abc import Iterator

import numpy as np

from trialpool.config.question import Imputation
from trialpool.core.arrays import Floats, Integers
from trialpool.imputation.covariate_models import ContinuousModel, DiscreteModel, Predictors
from trialpool.imputation.derived import Derived, find_derived
from trialpool.imputation.model_columns import model_columns
from trialpool.imputation.outcome_model import OutcomeModel
from trialpool.imputation.panel import Panel, Trace
from trialpool.imputation.random_draws import choose

_PEOPLE_AT_ONCE = 4096
_WARM_UP = 5
"""The number of imputations that are thrown away at the start."""


class _GibbsSampler:
    """The state of one chain. `values` holds the covariates, with the current draw in each gap."""

    def __init__(self, panel: Panel, settings: Imputation, generator: np.random.Generator) -> None:
        self.panel, self.generator = panel, generator
        self.values = np.asfortranarray(panel.filled_at_random(generator))
        self.derived = [d for d in find_derived(panel) if d.tied] if settings.derive else []
        for derived in self.derived:
            derived.fill(self.values, panel)
        children = {derived.child for derived in self.derived}
        self.gaps = {
            j: np.flatnonzero(panel.missing[:, j]) for j in panel.incomplete if j not in children
        }
        self.columns = model_columns(panel, self.values)
        self.covariate_models = {
            j: self._covariate_model(j, settings)
            for j in range(len(panel.variables))
            if j in self.gaps or not (panel.levels(j) or j in children)
        }
        self.outcome_models = self._outcome_models(settings)
        self._start_matrices()

    def _covariate_model(self, j: int, settings: Imputation) -> ContinuousModel | DiscreteModel:
        panel, values = self.panel, self.values[:, j]
        # A covariate is not predicted from itself, nor from those that are derived from it.
        usable = np.ones(self.columns[-1].standard_rows.stop + 1, dtype=bool)
        for column in (j, *(derived.child for derived in self._children(j))):
            usable[self.columns[column].standard_rows] = False
        if panel.levels(j):
            return DiscreteModel(panel, j, values, usable, self.generator)
        by_study = settings.heterogeneity
        return ContinuousModel(panel, j, values, usable, self.generator, by_study=by_study)

    def _outcome_models(self, settings: Imputation) -> list[OutcomeModel]:
        panel, heterogeneity = self.panel, settings.heterogeneity
        binary_or_linear = [j for j in panel.modifiers if len(self.columns[j].main_rows) == 1]
        varying = [j for j in binary_or_linear if j in panel.incomplete and heterogeneity]
        models = panel.family.working_models(panel.people, settings.baseline, heterogeneity)
        return [OutcomeModel(panel, m, self.columns, varying, self.generator) for m in models]

    def _start_matrices(self) -> None:
        standard, people = self.columns[-1].standard_rows.stop, len(self.values)
        self.design = np.zeros((standard + sum(c.extra_rows for c in self.columns), people))
        """A row for each of the outcome model's common coefficients."""
        self.predictors = Predictors(self.panel.people, standard + 1)
        """The covariates' normal scores and indicators, and last the arm."""
        self.predictors.set(slice(standard, None), self.panel.treated)
        for column in range(len(self.columns)):
            self._refresh(column, slice(None))

    def _children(self, column: int) -> list[Derived]:
        return [derived for derived in self.derived if column in derived.parents]

    def _refresh(self, column: int, people: slice | Integers) -> None:
        """Update the matrices and any derived covariates from these people's new values."""
        self.columns[column].write(self.design, self.values[people, column], people)
        rows, model = self.columns[column].standard_rows, self.covariate_models.get(column)
        scores = model.scores if isinstance(model, ContinuousModel) else self.design[rows]
        self.predictors.set(rows, scores)
        for derived in self._children(column):
            derived.fill(self.values, self.panel)
            self._refresh(derived.child, people)

    def _pick(
        self, column: int, people: Integers, offers: Floats, log_prior: Floats | float
    ) -> Integers:
        """Impute one candidate value for each person, drawn by its prior times its likelihood.

        Return the position of each person's drawn value in `offers`.
        """
        offered = {column: offers}
        for derived in self._children(column):
            offered[derived.child] = derived.offered(
                self.values, self.panel, people, column, offers
            )
        changes, log_weights = [], log_prior
        for model in self.outcome_models:
            parts = [model.change(j, people, self.values[people, j], offered[j]) for j in offered]
            changes.append(sum(parts[1:], parts[0]))
            log_weights = log_weights + model.log_likelihood(people, changes[-1])
        picked, person = choose(np.asarray(log_weights), self.generator), np.arange(len(people))
        for model, change in zip(self.outcome_models, changes, strict=True):
            model.predictor[people] += change[picked, person]
        self.values[people, column] = offers[picked, person]
        return picked

    def _redraw(self, column: int) -> None:
        """Redraw the parameters of one covariate's model, and then its missing values."""
        model, gaps = self.covariate_models[column], self.gaps[column]
        if isinstance(model, DiscreteModel):
            log_prior = model.update(self.predictors, self.values[:, column])
            self._pick(column, gaps, np.indices(log_prior.shape)[0].astype(float), log_prior)
            return
        expected = model.update(self.predictors)
        for start in range(0, len(gaps), _PEOPLE_AT_ONCE):
            people = gaps[start : start + _PEOPLE_AT_ONCE]
            scores = model.candidate_scores(people, expected[people])
            picked = self._pick(column, people, model.scale.value(scores), 0.0)
            model.scores[people] = scores[picked, np.arange(len(people))]

    def sweep(self) -> None:
        """Redraw the outcome models' parameters, and then each incomplete covariate in turn."""
        for model in self.outcome_models:
            model.update(self.design)
        for column, gaps in self.gaps.items():
            self._redraw(column)
            self._refresh(column, gaps)

    def renew(self) -> None:
        """Redraw the means and slopes of the studies that have few or no values of a covariate."""
        for outcome_model in self.outcome_models:
            outcome_model.renew()
        for column, gaps in self.gaps.items():
            model = self.covariate_models[column]
            if isinstance(model, DiscreteModel):
                model.renew()
            else:
                model.scores[gaps] += model.renew()[self.panel.study[gaps]]
                self.values[gaps, column] = model.scale.value(model.scores[gaps])
                self._refresh(column, gaps)

    def record_coefficients(self, trace: Trace) -> None:
        """Append to `trace` the current draw of each incomplete covariate's coefficients."""
        for j in sorted(self.panel.incomplete):
            variable, columns = self.panel.variables[j], self.columns[j]
            slopes = self.outcome_models[0].coefficients[columns.standard_rows] / columns.unit
            for term, slope in zip(variable.terms, slopes, strict=True):
                trace.setdefault(f"Coefficient of {term}", []).append(float(slope))


def sample(
    panel: Panel, settings: Imputation, generator: np.random.Generator, trace: Trace
) -> Iterator[Floats]:
    """Yield the completed covariates of one imputation after another, from the Gibbs sampler.

    The same array is yielded each time, and the next imputation overwrites it.
    """
    sampler = _GibbsSampler(panel, settings, generator)
    for _ in range(_WARM_UP):
        for _ in range(settings.sweeps):
            sampler.sweep()
        sampler.renew()
    while True:
        for _ in range(settings.sweeps):
            sampler.sweep()
            sampler.record_coefficients(trace)
        yield sampler.values
        sampler.renew()

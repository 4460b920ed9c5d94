"""Imputation that is compatible with the analysis model (Bartlett et al. 2015).

Each gap is redrawn from its covariate model times the likelihood of the person's outcome.
"""

from collections.abc import Iterator

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.config.data import Imputation
from trialpool.evidence.study import terms_of
from trialpool.imputation.covariate_models import Continuous, Discrete
from trialpool.imputation.derived import Derived, find_derived
from trialpool.imputation.model_columns import Interactions
from trialpool.imputation.outcome_model import OutcomeModel
from trialpool.imputation.panel import Panel, Trace, choose

_CANDIDATES = 8
_NEAR = 0.95
_AT_ONCE = 4096
_WARM_UP = 5
"""Imputations thrown away at the start."""


class _Gibbs:
    def __init__(self, panel: Panel, settings: Imputation, generator: np.random.Generator) -> None:
        self.panel, self.generator = panel, generator
        self.values = np.asfortranarray(panel.filled_at_random(generator))
        self.derived = (
            [each for each in find_derived(panel) if each.tied] if settings.derive else []
        )
        for each in self.derived:
            each.fill(self.values, panel)
        children, columns = [each.child for each in self.derived], range(len(panel.variables))
        self.gaps = {
            j: np.flatnonzero(panel.missing[:, j]) for j in panel.incomplete if j not in children
        }
        self.models: dict[int, Continuous | Discrete] = {}
        for j in columns:
            if not panel.levels(j):
                self.models[j] = Continuous(
                    panel, j, self.values[:, j], settings.heterogeneity, generator
                )
            elif j in self.gaps:
                self.models[j] = Discrete(panel, j, self.values[:, j], generator)
        for j in children:
            self.models.pop(j, None)
        self.owner = np.repeat(columns, [max(panel.levels(j) - 1, 1) for j in columns])
        plain = np.vstack([self._expanded(j) for j in columns])
        self.centres, self.units = plain.mean(axis=1), plain.std(axis=1)
        self.units[[bool(panel.levels(j)) for j in self.owner] | (self.units == 0)] = 1
        extra = 0 if panel.modifier is None else len(panel.exposures)
        self.crossed = slice(len(plain), len(plain) + extra)
        """The places of the `modifier`'s interactions."""
        self.interactions: dict[int, Interactions] = {}
        size = self.crossed.stop
        for j, modifier in panel.modifiers.items():
            self.interactions[j] = Interactions(panel, modifier, size)
            size = self.interactions[j].rows.stop
        self.design = np.empty((size, len(self.values)))
        """The outcome model's common columns: covariates, then any interactions."""
        self.predictors = np.vstack([plain, panel.centred(panel.treated)])
        """What the covariate models regress on: normal scores, indicators and the arm."""
        for j in columns:
            self._refresh(j)
        rows = []
        if panel.modifier is not None:
            rows = [
                int(np.argmax(self.owner == panel.modifier)),
                *range(len(plain), self.crossed.stop),
            ]
        self.outcomes = [OutcomeModel(panel, panel.outcome, rows, settings, generator)]
        if panel.time is not None and not panel.outcome.all():
            # Censoring may depend on the missing value too (Bartlett and Taylor 2016). Its
            # pattern over time is always a study's own.
            apart = settings.model_copy(update={"baseline": "stratified"})
            self.outcomes.append(OutcomeModel(panel, 1 - panel.outcome, rows, apart, generator))

    def _expanded(self, column: int, people: slice | Integers = slice(None)) -> Floats:
        values, levels = self.values[people, column], self.panel.levels(column)
        return (values == np.arange(1, levels)[:, None]).astype(float) if levels else values[None]

    def _refresh(self, column: int, people: slice | Integers = slice(None)) -> None:
        """After these people's values have changed."""
        at, model = np.flatnonzero(self.owner == column), self.models.get(column)
        rows = slice(at[0], at[-1] + 1)
        standard = (self._expanded(column, people) - self.centres[rows, None]) / self.units[
            rows, None
        ]
        self.design[rows, people] = standard
        scores = model.scores if isinstance(model, Continuous) else self.design[rows]
        self.predictors[rows] = self.panel.centred(scores)
        if column == self.panel.modifier:
            self.design[self.crossed, people] = standard * self.panel.exposures[:, people]
        if terms := self.interactions.get(column):
            self.design[terms.rows, people] = terms.columns(self.values[people, column], people)
        for each in self._children(column):
            each.fill(self.values, self.panel)
            self._refresh(each.child, people)

    def _children(self, column: int) -> list[Derived]:
        return [each for each in self.derived if column in each.parents]

    def _changes(
        self, model: OutcomeModel, column: int, people: Integers, offers: Floats
    ) -> Floats:
        """How each offered value would move the linear predictor."""
        at, now = np.flatnonzero(self.owner == column), self.values[people, column]
        terms = self.interactions.get(column)
        further = terms.change(model.slopes, people, now, offers) if terms else 0.0
        if len(at) > 1:
            effects = np.append(0, model.slopes[at])
            return effects[offers.astype(int)] - effects[now.astype(int)] + further
        slope = model.slopes[at[0]]
        if column == self.panel.modifier:
            slope = model.modifier_slopes[self.panel.study[people], self.panel.compared[people]]
        return (offers - now) * (slope / self.units[at[0]]) + further

    def _pick(
        self, column: int, people: Integers, offers: Floats, prior: Floats | float
    ) -> Integers:
        changes = [self._changes(model, column, people, offers) for model in self.outcomes]
        for derived in self._children(column):
            made = derived.offered(self.values, self.panel, people, column, offers)
            for change, model in zip(changes, self.outcomes, strict=True):
                change += self._changes(model, derived.child, people, made)
        pairs = list(zip(self.outcomes, changes, strict=True))
        logs = sum((model.log_likelihood(people, change) for model, change in pairs), prior)
        picked, each = choose(np.asarray(logs), self.generator), np.arange(len(people))
        for model, change in pairs:
            model.predictor[people] += change[picked, each]
        self.values[people, column] = offers[picked, each]
        return picked

    def _redraw(self, column: int) -> None:
        model, gaps = self.models[column], self.gaps[column]
        family = [column, *(each.child for each in self._children(column))]
        others = self.predictors[np.append(~np.isin(self.owner, family), True)]
        if isinstance(model, Discrete):
            logs = model.update(others, self.values[:, column])
            self._pick(column, gaps, np.indices(logs.shape)[0].astype(float), logs)
            return
        expected = model.update(others)
        for start in range(0, len(gaps), _AT_ONCE):
            people = gaps[start : start + _AT_ONCE]
            noise = model.model.sd * self.generator.standard_normal((_CANDIDATES, len(people)))
            # Half look near their current value, or those in a tail would seldom move. They step
            # out and back by a move that leaves the covariate model as it is.
            near = _NEAR * (self.generator.random(len(people)) < 0.5)
            noise *= np.sqrt(1 - near**2)
            centre = near * (model.scores[people] - expected[people]) + noise[0]
            scores = expected[people] + near * centre + noise
            scores[0] = model.scores[people]  # with the current value among them, the step is exact
            picked = self._pick(column, people, model.scale.value(scores), 0.0)
            model.scores[people] = scores[picked, np.arange(len(people))]

    def renew(self) -> None:
        """Draw anew what a study that barely measured a covariate cannot tell about it."""
        for outcome in self.outcomes:
            outcome.renew()
        for column, gaps in self.gaps.items():
            model = self.models[column]
            if isinstance(model, Discrete):
                for split in model.models:
                    split.renew()
            else:
                model.scores[gaps] += model.renew()[self.panel.study[gaps]]
                self.values[gaps, column] = model.scale.value(model.scores[gaps])
                self._refresh(column, gaps)

    def sweep(self) -> None:
        for model in self.outcomes:
            model.update(self.design)
        for column, gaps in self.gaps.items():
            self._redraw(column)
            self._refresh(column, gaps)

    def coefficients(self) -> dict[str, float]:
        slopes = self.outcomes[0].slopes[: len(self.units)] / self.units
        terms = terms_of(self.panel.variables)
        rows = zip(terms, slopes, self.owner, strict=True)
        shown = [j for j in self.panel.incomplete if not self.panel.variables[j].rare]
        return {f"Coefficient of {term}": float(b) for term, b, j in rows if j in shown}


def sample(
    panel: Panel, settings: Imputation, generator: np.random.Generator, trace: Trace
) -> Iterator[Floats]:
    gibbs = _Gibbs(panel, settings, generator)
    for _ in range(_WARM_UP):
        for _ in range(settings.sweeps):
            gibbs.sweep()
        gibbs.renew()
    while True:
        for _ in range(settings.sweeps):
            gibbs.sweep()
            for name, value in gibbs.coefficients().items():
                trace.setdefault(name, []).append(value)
        yield gibbs.values
        gibbs.renew()

"""The analysis model as the imputation sees it: common slopes, all else a study's own."""

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.config.data import Imputation
from trialpool.engines.kernels import RiskSets
from trialpool.imputation.modifier import ModifierEffects
from trialpool.imputation.overdispersion import NegativeBinomial
from trialpool.imputation.panel import Panel

_PRIOR = 1 / 2.5**2
"""Precision of each standardised coefficient: enough to keep a sparse study's draws finite."""
_SHARED_DF = 5


class OutcomeModel:
    """For survival, the panel must hold each study's people from the longest time down.

    `modifier_rows` are the places of the modifier and its interactions among the common columns.
    """

    def __init__(
        self,
        panel: Panel,
        outcome: Floats,
        modifier_rows: list[int],
        settings: Imputation,
        generator: np.random.Generator,
    ) -> None:
        self.panel, self.generator, self.y = panel, generator, outcome
        self.linear = panel.family.linear
        if self.linear:
            centred = panel.centred(outcome)
            self.y = centred / (centred.std() or 1)
        self._sets = None if panel.time is None else RiskSets(panel.time, outcome, panel.study)
        assert self._sets is None or (np.diff(self._sets.order) == 1).all()
        shared = settings.baseline == "proportional" and panel.time is not None
        self._shared = RiskSets(np.asarray(panel.time), outcome) if shared else None
        self._counts = NegativeBinomial(panel) if panel.family.rates else None
        self._levels = np.ones(len(panel.names))
        self._rows, self._by_arm, self._effects = modifier_rows, settings.heterogeneity, None
        if settings.heterogeneity and panel.modifier in panel.incomplete:
            self._effects = ModifierEffects(panel, panel.modifier, generator)
        arms = (panel.arm == np.arange(1, panel.arm.max() + 1)[:, None]).astype(float)
        own = [arms] if self._sets else [arms, np.full(len(outcome), 2.0)]
        self._own = np.vstack([*own, np.zeros((2 if self._effects else 0, len(outcome)))])
        self._own_modes: Floats = np.zeros((len(panel.names), len(self._own), 1))
        self._offset: Floats | float = 0.0
        self._mode: Floats | None = None
        self.slopes = np.zeros(0)
        self.modifier_slopes: Floats = np.zeros((len(panel.names), len(panel.exposures) + 1))
        """By study, and by the arm's code in `panel.compared`."""
        self.predictor: Floats = np.zeros(len(outcome))
        self._scale: Floats = np.full(len(outcome), float(self.linear))
        """Each person's residual precision, or cumulative baseline hazard."""

    def _predict(self, common: Floats, slopes: Floats, own: Floats) -> Floats:
        by_person = own[..., 0].T.take(self.panel.study, axis=1)
        predictor = slopes @ common + (by_person * self._own).sum(axis=0) + self._offset
        return np.clip(predictor, -300, 300)

    def _slopes_by_arm(self) -> Floats:
        return self.slopes[self._rows[0]] + np.append(0, self.slopes[self._rows[1:]])

    def renew(self) -> None:
        """Draw new slopes for the studies that never measured the modifier."""
        if self._effects:
            self._effects.renew(self._slopes_by_arm())

    def _with_modifier_effects(self, effects: ModifierEffects, common: Floats) -> Floats:
        """The common columns, less the modifier of studies whose slopes are held."""
        modifier, panel = common[self._rows[0]], self.panel
        self._own[-2:] = effects.columns(modifier)
        if effects.measured.all():
            return common
        self._offset = effects.held[panel.study, panel.compared] * modifier * ~effects.measured
        masked = common.copy()
        masked[self._rows] = common[self._rows] * effects.measured
        return masked

    def _derivatives(self, design: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """Each study's score and information."""
        sets, slices = self._sets, self.panel.slices
        if sets:
            risk = np.exp(predictor)
            totals = sets.totals(risk)
            weights = risk * sets.accumulated(1 / totals)
            errors, means = self.y - weights, sets.totals(design * risk) / totals
        elif self._counts:
            errors, weights = self._counts.derivatives(predictor)
        else:
            errors, weights = self.panel.family.derivatives(self.y, predictor, self._scale)
        weighted = design * weights
        information = np.array([weighted[:, rows] @ design[:, rows].T for rows in slices])
        if sets:
            information -= [means[:, events] @ means[:, events].T for events in sets.events]
        scores = np.add.reduceat(design * errors, [rows.start for rows in slices], axis=1)
        return scores.T[..., None], information

    def _step(self, step: Floats) -> Floats:
        return step if self.linear else step / np.abs(step).max(axis=-2, initial=1, keepdims=True)

    def _noise(self, precision: Floats) -> Floats:
        standard = self.generator.normal(size=(*precision.shape[:-1], 1))
        return np.linalg.solve(np.linalg.cholesky(precision).mT, standard)

    def update(self, common: Floats) -> None:
        """One Newton step towards the mode, then a draw about it. `common` is slopes by people."""
        size, effects = len(common), self._effects
        prior = np.full((len(self._own), 1), _PRIOR)
        if effects:
            common = self._with_modifier_effects(effects, common)
            prior[-2:, 0] = 1 / effects.variances
        mode = np.zeros((size, 1)) if self._mode is None else self._mode
        predictor = self._predict(common, mode[:, 0], self._own_modes)
        scores, curvatures = self._derivatives(np.vstack([common, self._own]), predictor)
        own = curvatures[:, size:, size:] + prior * np.eye(len(self._own))
        covariance, coupling = np.linalg.inv(own), curvatures[:, size:, :size]
        own_step = covariance @ (scores[:, size:] - prior * self._own_modes)
        pull = covariance @ coupling
        information = (curvatures[:, :size, :size] - coupling.mT @ pull).sum(axis=0)
        information += _PRIOR * np.eye(size)
        score = (scores[:, :size] - coupling.mT @ own_step).sum(axis=0) - _PRIOR * mode
        step, noise = self._step(np.linalg.solve(information, score)), self._noise(information)
        self._mode, self.slopes = mode + step, (mode + step + noise)[:, 0]
        self._own_modes += self._step(own_step - pull @ step)
        drawn = self._own_modes - pull @ noise + self._noise(own)
        self.predictor = self._predict(common, self.slopes, drawn)
        if effects:
            self.modifier_slopes = effects.slopes(self._slopes_by_arm(), drawn[:, -2:, 0])
            effects.estimate(self._own_modes[:, -2:, 0], covariance[:, [-2, -1], [-2, -1]])
        elif self._rows:
            self.modifier_slopes[:] = self._slopes_by_arm()
        self._draw_scale()

    def _hazard(self, sets: RiskSets, risk: Floats) -> Floats:
        totals = sets.totals(risk)
        return sets.accumulated(self.generator.exponential(size=len(totals)) / totals)

    def _draw_scale(self) -> None:
        if sets := self._shared:
            study, risk = self.panel.study, np.exp(self.predictor)
            for _ in range(2):  # the shape, then each study's multiple of it
                self._scale[sets.order] = self._hazard(
                    sets, (risk * self._levels[study])[sets.order]
                )
                seen, expected = (
                    np.bincount(study, each) + 0.5 for each in (self.y, risk * self._scale)
                )
                self._levels = self.generator.gamma(seen) / expected
            self._scale *= self._levels[study]
        elif self._sets:
            self._scale = self._hazard(self._sets, np.exp(self.predictor))
        elif self._counts:
            self._counts.estimate(self.predictor)
        elif self.linear:
            self._scale = self._residual_precisions()

    def _residual_precisions(self) -> Floats:
        """For each study, or each of its arms, shrunk toward the pooled variance.

        With one variance for both arms, a wider arm would pass for a steeper slope.
        """
        panel, squares = self.panel, (self.y - self.predictor) ** 2
        arm = panel.compared if self._by_arm else np.zeros_like(panel.compared)
        arms = int(arm.max()) + 1
        pooled = np.bincount(arm, squares) / np.maximum(np.bincount(arm), 1) + 1e-10
        cell, cells = panel.study * arms + arm, len(panel.names) * arms
        sums = np.bincount(cell, squares, cells) + _SHARED_DF * np.tile(pooled, len(panel.names))
        df = np.bincount(cell, minlength=cells) + _SHARED_DF
        return (self.generator.chisquare(df) / sums)[cell]

    def log_likelihood(self, people: Integers, change: Floats) -> Floats:
        """Of these people's outcomes, had their linear predictor differed by `change`."""
        predictor = self.predictor[people] + change
        if self._counts:
            return self._counts.log_likelihood(people, predictor)
        return self.panel.family.log_likelihood(self.y[people], predictor, self._scale[people])

"""The analysis model as the imputation sees it: common slopes, all else a study's own."""

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.config.data import Imputation
from trialpool.engines.kernels import RiskSets
from trialpool.imputation.cluster_intercepts import ClusterIntercepts
from trialpool.imputation.overdispersion import log_expected, overdispersion
from trialpool.imputation.panel import Panel
from trialpool.imputation.people import People
from trialpool.imputation.study_slopes import ModifierEffects

_PRIOR = 1 / 2.5**2
"""Precision of each standardised coefficient: enough to keep a sparse study's draws finite."""
_SHARED_DF = 5
_MANY_COMPLETE = 50_000
_SETTLING = 12
"""Newton's steps after which the modes are taken to have been reached."""


class OutcomeModel:
    """`modifier_rows` are the places of the modifier and its interactions among common columns."""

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
        gaps = np.bincount(panel.study, panel.missing.any(axis=1)) > 0
        gaps |= panel.clustered  # whose intercepts change from sweep to sweep
        self._clusters = ClusterIntercepts(panel, generator)
        self._everyone = self._changing = People(panel, self.y, np.ones_like(gaps))
        if not self.linear and np.count_nonzero(~gaps[panel.study]) > _MANY_COMPLETE:
            self._changing = People(panel, self.y, gaps)
        self._anchor: tuple[Floats, Floats, Floats] | None = None
        self._updates = 0
        shared = settings.baseline == "proportional" and panel.time is not None
        self._shared = RiskSets(np.asarray(panel.time), outcome) if shared else None
        self._levels = np.ones(len(panel.names))
        self._rows, self._by_arm, self._effects = modifier_rows, settings.heterogeneity, None
        if settings.heterogeneity and panel.modifier in panel.incomplete:
            self._effects = ModifierEffects(panel, panel.modifier, generator)
        arms = (panel.arm == np.arange(1, panel.arm.max() + 1)[:, None]).astype(float)
        own = [arms] if panel.family.timed else [arms, np.full(len(outcome), 2.0)]
        self._own = np.vstack([*own, np.zeros((2 if self._effects else 0, len(outcome)))])
        self._own_modes: Floats = np.zeros((len(panel.names), len(self._own), 1))
        self._offset = self._exposed = log_expected(panel)
        self._mode: Floats | None = None
        self.slopes = np.zeros(0)
        self.modifier_slopes: Floats = np.zeros((len(panel.names), len(panel.exposures) + 1))
        """By study, and by the arm's code in `panel.compared`."""
        self.predictor: Floats = np.zeros(len(outcome))
        self._scale: Floats = np.full(len(outcome), float(self.linear or panel.family.rates))
        """Each person's residual precision, overdispersion, or cumulative baseline hazard."""

    def _predict(self, people: People, common: Floats, slopes: Floats, own: Floats) -> Floats:
        by_person = own[..., 0].T.take(people.study, axis=1)
        predictor = slopes @ common[:, people.at] + (by_person * self._own[:, people.at]).sum(
            axis=0
        )
        return np.clip(
            predictor + self._offset[people.at] + self._clusters.of(people.at), -300, 300
        )

    def _slopes_by_arm(self) -> Floats:
        return self.slopes[self._rows[0]] + np.append(0, self.slopes[self._rows[1:]])

    def renew(self) -> None:
        """Draw new slopes for the studies that never measured the modifier."""
        self._anchor = None
        if self._effects:
            self._effects.renew(self._slopes_by_arm())

    def _with_modifier_effects(self, effects: ModifierEffects, common: Floats) -> Floats:
        """The common columns, less the modifier of studies whose slopes are held."""
        modifier, panel = common[self._rows[0]], self.panel
        self._own[-2:] = effects.columns(modifier)
        if effects.measured.all():
            return common
        held = effects.held[panel.study, panel.compared] * modifier * ~effects.measured
        self._offset = self._exposed + held
        masked = common.copy()
        masked[self._rows] = common[self._rows] * effects.measured
        return masked

    def _derivatives(self, common: Floats, mode: Floats) -> tuple[Floats, Floats]:
        """Each study's score and information at the modes.

        Studies without gaps do not change, and the modes hardly move. If those studies are large,
        their scores are carried along by their information between one `renew` and the next.
        """
        now = np.hstack(
            [np.broadcast_to(mode, (len(self._own_modes), *mode.shape)), self._own_modes]
        )
        people = self._everyone if self._anchor is None else self._changing
        design = np.vstack([common[:, people.at], self._own[:, people.at]])
        predictor = self._predict(people, common, mode[:, 0], self._own_modes)
        found = people.derivatives(design, predictor, self._scale[people.at])
        if self._anchor is None:
            self._updates += 1
            if self._changing is not self._everyone and self._updates > _SETTLING:
                self._anchor = now, *found
            return found
        before, scores, information = self._anchor
        scores, information = scores - information @ (now - before), information.copy()
        scores[people.studies], information[people.studies] = found
        return scores, information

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
        scores, curvatures = self._derivatives(common, mode)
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
        people = self._everyone if self._shared else self._changing
        self.predictor[people.at] = self._predict(people, common, self.slopes, drawn)
        if effects:
            self.modifier_slopes = effects.slopes(self._slopes_by_arm(), drawn[:, -2:, 0])
            effects.estimate(self._own_modes[:, -2:, 0], covariance[:, [-2, -1], [-2, -1]])
        elif self._rows:
            self.modifier_slopes[:] = self._slopes_by_arm()
        self._draw_scale()
        if self._clusters:
            at = self._clusters.people
            slopes = self.panel.family.derivatives(self.y[at], self.predictor[at], self._scale[at])
            self.predictor[at] += self._clusters.update(*slopes)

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
        elif sets := self._changing.sets:
            at = self._changing.at
            self._scale[at] = self._hazard(sets, np.exp(self.predictor[at]))
        elif self.panel.family.rates:
            self._scale = overdispersion(self.panel, self.predictor, self._scale)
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
        return self.panel.family.log_likelihood(self.y[people], predictor, self._scale[people])

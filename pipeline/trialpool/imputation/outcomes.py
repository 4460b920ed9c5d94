"""The analysis model as the imputation sees it: common slopes, all else a study's own."""

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.imputation.panel import Panel
from trialpool.models.kernels import Cox, Logistic, RiskSets

_PRIOR = 1 / 2.5**2
"""Precision of each standardised coefficient: enough to keep a sparse study's draws finite."""
_SHARED_DF = 5


class OutcomeModel:
    def __init__(self, panel: Panel, outcome: Floats, generator: np.random.Generator) -> None:
        self.panel, self.generator, self.y = panel, generator, outcome
        self.linear = panel.kind == "continuous"
        if self.linear:
            centred = panel.centred(outcome)
            self.y = centred / (centred.std() or 1)
        time = panel.time
        self._studies = [r for r in panel.slices if time is None or outcome[r].any()]
        self._sets = [] if time is None else [RiskSets(time[r], outcome[r]) for r in self._studies]
        self._own = [self._own_columns(panel.arm[rows]) for rows in self._studies]
        self._own_modes = [np.zeros(len(columns)) for columns in self._own]
        self._mode: Floats | None = None
        self.slopes = np.zeros(0)
        self.predictor = np.zeros(len(outcome))
        self._scale = np.full(len(outcome), float(self.linear))
        """Each person's residual precision, or cumulative baseline hazard."""

    def _own_columns(self, arm: Integers) -> Floats:
        arms = (arm == np.unique(arm)[1:, None]).astype(float)
        return arms if self._sets else np.vstack([arms, np.full(len(arm), 2.0)])

    def _derivatives(self, study: int, design: Floats, point: Floats) -> tuple[Floats, Floats]:
        rows = self._studies[study]
        if self.linear:
            weighted = design * self._scale[rows.start]
            return weighted @ (self.y[rows] - point @ design), weighted @ design.T
        kernel = (
            Cox(design.T, self._sets[study]) if self._sets else Logistic(design.T, self.y[rows])
        )
        return kernel(point)[1:]

    def _step(self, step: Floats) -> Floats:
        return step if self.linear else step / max(1.0, float(np.abs(step).max(initial=0)))

    def update(self, common: Floats) -> None:
        """One Newton step towards the mode, then a draw about it. `common` is slopes by people."""
        size = len(common)
        mode = np.zeros(size) if self._mode is None else self._mode
        information, score, parts = _PRIOR * np.eye(size), -_PRIOR * mode, []
        for i, (rows, own) in enumerate(zip(self._studies, self._own_modes, strict=True)):
            design = np.vstack([common[:, rows], self._own[i]])
            slope, curvature = self._derivatives(i, design, np.append(mode, own))
            covariance = np.linalg.inv(curvature[size:, size:] + _PRIOR * np.eye(len(own)))
            own_step, coupling = covariance @ (slope[size:] - _PRIOR * own), curvature[size:, :size]
            information += curvature[:size, :size] - coupling.T @ covariance @ coupling
            score += slope[:size] - coupling.T @ own_step
            parts.append((own_step, covariance @ coupling, covariance))
        step = self._step(np.linalg.solve(information, score))
        noise = np.linalg.solve(np.linalg.cholesky(information).T, self.generator.normal(size=size))
        self._mode, self.slopes = mode + step, mode + step + noise
        self.predictor = self.slopes @ common
        for i, (own_step, pull, covariance) in enumerate(parts):
            self._own_modes[i] += self._step(own_step - pull @ step)
            own_noise = np.linalg.cholesky(covariance) @ self.generator.normal(size=len(own_step))
            draw = self._own_modes[i] - pull @ noise + own_noise
            self.predictor[self._studies[i]] += draw @ self._own[i]
        self._draw_scale()

    def _draw_scale(self) -> None:
        for rows, sets in zip(self._studies, self._sets, strict=False):
            totals = sets.totals(np.exp(self.predictor[rows][sets.order]))
            steps = self.generator.exponential(size=len(totals)) / totals
            self._scale[rows][sets.order] = sets.accumulated(steps)
        if self.linear:
            study, squares = self.panel.study, (self.y - self.predictor) ** 2
            sums = np.bincount(study, squares) + _SHARED_DF * (squares.mean() + 1e-10)
            self._scale = (self.generator.chisquare(np.bincount(study) + _SHARED_DF) / sums)[study]

    def log_likelihood(self, people: Integers, change: Floats) -> Floats:
        """Of these people's outcomes, had their linear predictor differed by `change`."""
        predictor, y = self.predictor[people] + change, self.y[people]
        if self.linear:
            return -self._scale[people] / 2 * (y - predictor) ** 2
        if self.panel.time is None:
            return y * predictor - np.logaddexp(0, predictor)
        return y * predictor - self._scale[people] * np.exp(np.minimum(predictor, 300))

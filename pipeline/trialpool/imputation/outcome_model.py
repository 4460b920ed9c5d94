"""The analysis model as the imputation sees it, with a draw of its parameters in each sweep.

The covariates' coefficients are common to all studies. The arms' effects, the family's nuisance
coefficients and the modifiers' departures are each study's own.
"""

from typing import NamedTuple

import numpy as np

from trialpool.core.arrays import Floats, Integers
from trialpool.imputation.cluster_intercepts import ClusterIntercepts
from trialpool.imputation.model_columns import CovariateColumns
from trialpool.imputation.panel import Panel
from trialpool.imputation.study_slopes import StudySlopes
from trialpool.outcomes.stacked import StackedOutcomes
from trialpool.outcomes.working_model import WorkingModel

_PRIOR = 1 / 2.5**2
"""Precision of each standardised coefficient: enough to keep a sparse study's draws finite."""
_MANY_COMPLETE = 2000
"""If studies without gaps have more people than this, their information is reused.

With 2,000 to 4,000 such people, that moves a draw by 0.005 to 0.02 of its SD on average."""
_SETTLING = 12
"""The number of Newton steps after which the modes are taken to have been reached."""


class _Expansion(NamedTuple):
    """Each study's score and information at a point."""

    point: Floats
    scores: Floats
    information: Floats


class OutcomeModel:
    """The regression of the outcome on the covariates, with the current draw of its parameters.

    `varying` lists the columns of the modifiers whose slopes differ between studies.
    """

    def __init__(
        self,
        panel: Panel,
        working: WorkingModel,
        covariates: list[CovariateColumns],
        varying: list[int],
        generator: np.random.Generator,
    ) -> None:
        self._panel, self._working, self._covariates = panel, working, covariates
        self._generator, self._clusters = generator, ClusterIntercepts(panel, generator)
        self._changing_studies = panel.has_gaps | panel.clustered
        self._everyone = self._changing = working.people
        steady_people = np.count_nonzero(~self._changing_studies[panel.study])
        if working.information_settles and steady_people > _MANY_COMPLETE:
            self._changing = working.people.of_studies(self._changing_studies)
        self._expansion: _Expansion | None = None
        self._full_evaluations = 0

        arms = panel.arm_in_study == np.arange(1, panel.arm_in_study.max() + 1)[:, None]
        fixed = np.vstack([arms, working.study_columns()])
        self._study_slopes = {
            j: StudySlopes(panel, j, covariates[j], len(fixed) + 2 * i)
            for i, j in enumerate(varying)
        }
        self._study_design = np.vstack([fixed, np.zeros((2 * len(varying), len(panel.study)))])
        """A row for each coefficient that is estimated separately in each study."""
        self._study_modes: Floats = np.zeros((len(panel.study_names), len(self._study_design), 1))
        self._mode: Floats | None = None
        self._offset = working.offset
        self.coefficients: Floats = np.zeros(0)
        """The last draw of the common coefficients."""
        self.predictor: Floats = np.zeros(len(panel.study))
        """At that draw. In large complete studies it is kept up only if the scale needs it."""

    def _predict(
        self, people: StackedOutcomes, design: Floats, common: Floats, by_study: Floats
    ) -> Floats:
        places = people.places
        studies = slice(None) if people is self._everyone else self._changing_studies
        by_person = people.by_person(by_study[studies, :, 0].T)
        predictor = common @ design[:, places] + self._offset[places] + self._clusters.of(places)
        predictor += np.einsum("ij,ij->j", by_person, self._study_design[:, places])
        return np.asarray(predictor.clip(-300, 300))

    def _with_departures(self, design: Floats) -> tuple[Floats, Floats]:
        """Update the study-specific columns and the offset from the modifiers' current values.

        Return the common design that remains, and the prior precisions of a study's coefficients.
        """
        prior, self._offset = np.full((len(self._study_design), 1), _PRIOR), self._working.offset
        for slopes in self._study_slopes.values():
            self._study_design[slopes.rows] = slopes.departure_columns(design)
            prior[slopes.rows, 0] = 1 / slopes.variances
            design, offset = slopes.held_apart(design)
            self._offset = self._offset + offset
        return design, prior

    def _score_and_information(self, design: Floats, mode: Floats) -> tuple[Floats, Floats]:
        """Return each study's score and information at the modes.

        Studies without gaps do not change, and the modes hardly move. If those studies are large,
        their scores are extrapolated from one evaluation, until the next `renew`.
        """
        common = np.broadcast_to(mode, (len(self._study_modes), *mode.shape))
        point = np.hstack([common, self._study_modes])
        people = self._everyone if self._expansion is None else self._changing
        both = np.vstack([design[:, people.places], self._study_design[:, people.places]])
        predictor = self._predict(people, design, mode[:, 0], self._study_modes)
        scores, information = self._working.score_and_information(people, both, predictor)
        scores = scores[..., None]
        if (earlier := self._expansion) is None:
            self._full_evaluations += 1
            if self._changing is not self._everyone and self._full_evaluations > _SETTLING:
                self._expansion = _Expansion(point, scores, information)
            return scores, information
        all_scores = earlier.scores - earlier.information @ (point - earlier.point)
        all_information = earlier.information.copy()
        all_scores[self._changing_studies] = scores
        all_information[self._changing_studies] = information
        return all_scores, all_information

    def _shortened(self, step: Floats) -> Floats:
        """Scale a Newton step down, so that no coefficient moves by more than the family allows."""
        lengths = np.abs(step) / self._working.longest_step
        return step / lengths.max(axis=-2, initial=1, keepdims=True)

    def _noise(self, precision: Floats) -> Floats:
        """Draw a normal vector with mean zero and this precision matrix."""
        standard = self._generator.normal(size=(*precision.shape[:-1], 1))
        return np.linalg.solve(np.linalg.cholesky(precision).mT, standard)

    def _draw_coefficients(self, design: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """Take one Newton step toward the mode, and draw all coefficients about it.

        Return the draw of each study's own coefficients, and their covariance given the others.
        """
        size = len(design)
        mode = np.zeros((size, 1)) if self._mode is None else self._mode
        scores, curvatures = self._score_and_information(design, mode)
        study_precision = curvatures[:, size:, size:] + prior * np.eye(len(prior))
        covariance, coupling = np.linalg.inv(study_precision), curvatures[:, size:, :size]
        study_step = covariance @ (scores[:, size:] - prior * self._study_modes)
        # Each study's own coefficients are profiled out, and then follow the common ones.
        pull = covariance @ coupling
        precision = (curvatures[:, :size, :size] - coupling.mT @ pull).sum(axis=0)
        precision += _PRIOR * np.eye(size)
        score = (scores[:, :size] - coupling.mT @ study_step).sum(axis=0) - _PRIOR * mode
        step, noise = self._shortened(np.linalg.solve(precision, score)), self._noise(precision)
        self._mode, self.coefficients = mode + step, (mode + step + noise)[:, 0]
        self._study_modes += self._shortened(study_step - pull @ step)
        return self._study_modes - pull @ noise + self._noise(study_precision), covariance

    def update(self, design: Floats) -> None:
        """Redraw every parameter. The design has a row for each common coefficient."""
        working = self._working
        design, prior = self._with_departures(design)
        by_study, covariance = self._draw_coefficients(design, prior)
        people = self._everyone if working.scale_needs_everyone else self._changing
        self.predictor[people.places] = self._predict(people, design, self.coefficients, by_study)
        for slopes in self._study_slopes.values():
            rows = slopes.rows
            slopes.set_slopes(self.coefficients, by_study[:, rows, 0])
            slopes.estimate_variances(self._study_modes[:, rows, 0], covariance[:, rows, rows])
        working.draw_scale(self._changing, self.predictor, self._generator)
        if self._clusters:
            clustered = self._clusters.people
            errors, weights = working.derivatives(
                self._everyone.outcome[clustered],
                self.predictor[clustered],
                working.scale[clustered],
            )
            self.predictor[clustered] += self._clusters.update(errors, weights)

    def renew(self) -> None:
        """Start another imputation, with new slopes where a study never measured a modifier."""
        self._expansion = None
        for slopes in self._study_slopes.values():
            slopes.renew(self.coefficients, self._generator)

    def change(self, column: int, people: Integers, current: Floats, offers: Floats) -> Floats:
        """Return how far each candidate in `offers` would move these people's linear predictor.

        `current` has their present values of the covariate in `column`.
        """
        covariate, arm = self._covariates[column], self._everyone.arm[people]
        slopes: Floats
        if varying := self._study_slopes.get(column):
            slopes = varying.by_study_and_arm[None, self._panel.study[people], arm]
        else:
            slopes = covariate.slopes_by_arm(self.coefficients).take(arm, axis=1)
        return covariate.change(slopes, current, offers)

    def log_likelihood(self, people: Integers, change: Floats) -> Floats:
        """Return these people's log likelihoods, had their predictor differed by `change`."""
        outcome, scale = self._everyone.outcome[people], self._working.scale[people]
        return self._panel.family.log_likelihood(outcome, self.predictor[people] + change, scale)

"""The parameters of the population-adjusted model, and which of them the studies determine."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Integers, Mask
from trialpool.engines.algebra import independent_columns, qr_triangle
from trialpool.engines.meta.network_layout import Network, shared_heterogeneity
from trialpool.engines.populations.scoring import ArmMap
from trialpool.models.network.classes import ClassMembers, class_of
from trialpool.models.populations.covariates import Covariates, Points
from trialpool.models.populations.studies import ModelledStudy
from trialpool.models.populations.summaries import ipd_of

_PRIOR_STUDIES, _PRIOR_SPREAD = 2, 0.5
"""The spread of the studies' means is shrunk, as if two more lay half an SD from their centre."""


class Parameters:
    """The position of each parameter, and the maps from the parameters to arms' coefficients.

    With `own_slopes`, each study that shows a modifier's slope has its own.
    """

    def __init__(
        self,
        studies: Sequence[ModelledStudy],
        covariates: Covariates,
        classes: ClassMembers | None,
        *,
        own_slopes: bool = False,
    ) -> None:
        self._studies, self._covariates, self.size = studies, covariates, 0
        reference = covariates.evidence.question.treatment.reference
        self.graph = Network([modelled.study.labels for modelled in studies], reference)
        self.classes = class_of(classes, self.graph.treatments)
        later_classes = list(dict.fromkeys(self.classes.values()))[1:]
        self.baselines = {m.study.name: self._add(len(m.response.cuts)) for m in studies}
        """Each study's first intercept, and then the distance from it to each later one."""
        self.deviations = {m.study.name: self._add(len(m.study.labels) - 1) for m in studies}
        self.effects = {treatment: self._add(1) for treatment in self.graph.treatments[1:]}
        self.slopes = self._add(covariates.width)
        self.own_slopes = {
            (m.study.name, j): self._add(len(self.slopes[covariates.blocks[j]]))
            for m in (studies if own_slopes else [])
            for j in covariates.modifiers
            if j in m.tables or ipd_of(m.study) is not None
        }
        """By study and variable, how far the study's slopes are from the common ones."""
        self.interactions = {
            (name, j): self._add(len(self.slopes[covariates.blocks[j]]))
            for name in later_classes
            for j in covariates.modifiers
        }
        """By class and variable. The class of the reference has none."""
        self.shifts = {
            (study, j): self._add(len(self.slopes[covariates.blocks[j]]))
            for modelled in studies
            for study, j in modelled.points.unknown
        }
        """By study and variable, how far an unprinted mean is from the typical one, in its SDs."""

    def _add(self, count: int) -> Integers:
        self.size += count
        return np.arange(self.size - count, self.size)

    def marked(self, *groups: Mapping[Any, Integers] | Integers) -> Mask:
        """Return a mask of the parameters in these groups."""
        mask = np.zeros(self.size, dtype=bool)
        for group in groups:
            for positions in group.values() if isinstance(group, Mapping) else [group]:
                mask[positions] = True
        return mask

    def _spread_of_means(self, variable: int) -> Floats:
        """Return the SD with which a new study's means of a variable's columns can be predicted."""
        block = self._covariates.blocks[variable]
        known = [
            m.points for m in self._studies if (m.study.name, variable) not in m.points.unknown
        ]
        means = np.array([points.means[block] for points in known])
        within = np.mean([points.columns[:, block].var(axis=0) for points in known], axis=0)
        squares = len(known) * means.var(axis=0) + _PRIOR_STUDIES * _PRIOR_SPREAD**2 * within
        return np.sqrt(squares / (len(known) - 1 + _PRIOR_STUDIES) * (1 + 1 / len(known)))

    def arm_map(
        self, treatments: Sequence[str], baseline: Mapping[str, float], of: Points
    ) -> ArmMap:
        """Return the map to these treatments' mean coefficients in a population.

        Its baseline is a weighted mean of those of some studies, which have the same cuts.
        """
        cuts, width = len(self.baselines[next(iter(baseline))]), self._covariates.width
        matrix = np.zeros((len(treatments), cuts + width, self.size))
        intercepts, slopes = matrix[:, :cuts], matrix[:, cuts:]
        for study, weight in baseline.items():
            intercepts[:, np.arange(cuts), self.baselines[study]] = weight
            intercepts[:, :, self.baselines[study][0]] = weight
        slopes[:, np.arange(width), self.slopes] = 1
        columns = [np.arange(width)[block] for block in self._covariates.blocks]
        for study, j in product(baseline, self._covariates.modifiers):
            if (study, j) in self.own_slopes:
                slopes[:, columns[j], self.own_slopes[study, j]] = baseline[study]
        for arm, treatment in enumerate(treatments):
            intercepts[arm][:, self.effects.get(treatment, [])] = 1
            for (name, j), positions in self.interactions.items():
                slopes[arm, columns[j], positions] = name == self.classes[treatment]
        shifts = np.zeros((width, self.size))
        for (study, j), share in of.unknown.items():
            shifts[columns[j], self.shifts[study, j]] = share * self._spread_of_means(j)
        return ArmMap(matrix, shifts)

    @cached_property
    def study_maps(self) -> list[ArmMap]:
        """Return each study's map, in which its later arms deviate from their mean effects."""
        maps = []
        for modelled in self._studies:
            name, labels = modelled.study.name, modelled.study.labels
            arms = self.arm_map(labels, {name: 1.0}, modelled.points)
            later_intercepts = arms.matrix[1:, : len(self.baselines[name])]
            spread = shared_heterogeneity(len(labels) - 1)
            later_intercepts[..., self.deviations[name]] = spread[:, None]
            maps.append(arms)
        return maps

    def level_and_slopes(self, matrix: Floats) -> Floats:
        """Return a map's matrix without the intercepts after the first."""
        return np.delete(matrix, np.s_[1 : matrix.shape[1] - self._covariates.width], axis=1)

    @cached_property
    def _design(self) -> Floats:
        """Return the combinations of the parameters that the data show, as rows of length 1."""
        rows = np.vstack(
            [
                np.tensordot(modelled.informs, self.level_and_slopes(arms.matrix))
                for modelled, arms in zip(self._studies, self.study_maps, strict=True)
            ]
        )
        rows = np.where(np.abs(rows) > 1e-9, rows, 0)[np.abs(rows).max(axis=1) > 1e-9]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    @cached_property
    def overall(self) -> "Identification":
        """Return what the data determine if the studies share their mean effects."""
        return Identification(self._design * ~self.marked(self.deviations))

    @cached_property
    def within_trials(self) -> "Identification":
        """Return what the data determine if each study has treatment effects of its own."""
        return Identification(self._design)

    @cached_property
    def free(self) -> Mask:
        """Mark the parameters to estimate. Each of the others follows from those before it."""
        later_cuts = {study: positions[1:] for study, positions in self.baselines.items()}
        return self.overall.independent | self.marked(later_cuts, self.deviations, self.shifts)

    @cached_property
    def across_trials(self) -> Mask:
        """Mark the free interactions that only the differences between studies determine."""
        return self.free & self.marked(self.interactions) & ~self.within_trials.independent

    @property
    def df(self) -> int:
        """Return the degrees of freedom that are left to estimate the heterogeneity."""
        return int(self.within_trials.independent.sum() - self.overall.independent.sum())


class Identification:
    """The combinations of parameters that follow from the rows of a design."""

    def __init__(self, design: Floats) -> None:
        few_rows = qr_triangle(design)  # they determine the same, and are quicker to factor
        self.independent = independent_columns(few_rows, np.maximum(np.abs(design).max(axis=0), 1))
        self._undetermined = scipy.linalg.null_space(few_rows, rcond=1e-9)

    def determines(self, combinations: Floats) -> bool:
        """Return True if the data determine every one of these combinations."""
        gap = np.abs(combinations @ self._undetermined).max(initial=0)
        return bool(gap <= 1e-6 * np.abs(combinations).max())

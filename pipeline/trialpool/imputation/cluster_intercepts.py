"""A random intercept for each cluster of a cluster-randomised trial, in one of the models.

Without it, imputed values would take up what a cluster's people share, and the trial would seem
too precise.
"""

import numpy as np

from trialpool.arrays import Floats, Integers, Mask
from trialpool.imputation.panel import Panel

_PRIOR_SHARE, _LARGEST_PRIOR = 0.05, 0.5
"""The intercepts' variance is drawn toward this share of a person's, as if by one more cluster."""


class ClusterIntercepts:
    """Each study's have a variance of their own. It does nothing if no study has clusters."""

    def __init__(
        self, panel: Panel, generator: np.random.Generator, apart: Mask | None = None
    ) -> None:
        """The studies that are marked `apart` get none."""
        studies = panel.clustered if apart is None else panel.clustered & ~apart
        self.people = np.flatnonzero(studies[panel.study])
        self._by_person: Floats | None = None
        self._generator, self._size = generator, len(panel.study)
        cluster = np.empty(0, dtype=int) if panel.cluster is None else panel.cluster[self.people]
        pairs = np.column_stack([panel.study[self.people], cluster])
        clusters, self._cluster = np.unique(pairs, axis=0, return_inverse=True)
        self._study = np.unique(clusters[:, 0], return_inverse=True)[1]
        self._values = np.zeros(len(clusters))

    def __len__(self) -> int:
        return len(self._values)

    def of(self, people: slice | Integers) -> Floats | float:
        return 0.0 if self._by_person is None else self._by_person[people]

    def update(self, errors: Floats, weights: Floats) -> Floats:
        """Redraw them about a Newton step, and give the change for each of `people`.

        The arguments are the slope of those people's log likelihood, and minus its curvature.
        """
        generator, study, now = self._generator, self._study, self._values
        scores, information = (np.bincount(self._cluster, each) for each in (errors, weights))
        usual = np.bincount(study, information) / np.bincount(study[self._cluster])
        prior = _PRIOR_SHARE / np.maximum(usual, _PRIOR_SHARE / _LARGEST_PRIOR)
        variances = prior
        if now.any():
            df = np.bincount(study) + 1
            variances = (np.bincount(study, now**2) + prior) / generator.chisquare(df)
        precisions = information + 1 / variances[study]
        step = np.clip((scores - now / variances[study]) / precisions, -1, 1)
        self._values = generator.normal(now + step, precisions**-0.5)
        self._by_person = np.zeros(self._size)
        self._by_person[self.people] = self._values[self._cluster]
        return (self._values - now)[self._cluster]

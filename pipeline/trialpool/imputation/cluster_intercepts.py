"""Random intercepts for the clusters of cluster trials, in the imputation's models.

Without them, imputed values would take up what a cluster's people share, and the trial would seem
too precise.
"""

import numpy as np

from trialpool.core.arrays import Floats, Integers, Mask
from trialpool.imputation.panel import Panel

_PRIOR_SHARE, _LARGEST_PRIOR = 0.05, 0.5
"""The intercepts' variance is drawn toward this share of a person's, as if by one more cluster."""


class ClusterIntercepts:
    """The current draw of the clusters' intercepts, which have a variance for each study."""

    def __init__(
        self, panel: Panel, generator: np.random.Generator, excluded: Mask | None = None
    ) -> None:
        """Start each cluster's intercept at zero. The `excluded` studies get no intercepts."""
        studies = panel.clustered if excluded is None else panel.clustered & ~excluded
        self.people = np.flatnonzero(studies[panel.study])
        self._by_person: Floats | None = None
        self._generator, self._size = generator, len(panel.study)
        pairs = np.column_stack([panel.study[self.people], panel.cluster[self.people]])
        clusters, self._cluster = np.unique(pairs, axis=0, return_inverse=True)
        self._study = np.unique(clusters[:, 0], return_inverse=True)[1]
        self._values = np.zeros(len(clusters))

    def __len__(self) -> int:
        return len(self._values)

    def of(self, people: slice | Integers) -> Floats | float:
        """Return the intercept of each of these people's clusters."""
        return 0.0 if self._by_person is None else self._by_person[people]

    def update(self, errors: Floats, weights: Floats) -> Floats:
        """Redraw the intercepts about a Newton step, and return the change for `self.people`.

        `errors` is the slope of those people's log likelihood, and `weights` is minus its
        curvature.
        """
        generator, study, current = self._generator, self._study, self._values
        scores = np.bincount(self._cluster, errors)
        information = np.bincount(self._cluster, weights)
        per_person = np.bincount(study, information) / np.bincount(study[self._cluster])
        prior = _PRIOR_SHARE / np.maximum(per_person, _PRIOR_SHARE / _LARGEST_PRIOR)
        variances = prior
        if current.any():
            df = np.bincount(study) + 1
            variances = (np.bincount(study, current**2) + prior) / generator.chisquare(df)
        precisions = information + 1 / variances[study]
        step = np.clip((scores - current / variances[study]) / precisions, -1, 1)
        self._values = generator.normal(current + step, precisions**-0.5)
        self._by_person = np.zeros(self._size)
        self._by_person[self.people] = self._values[self._cluster]
        return (self._values - current)[self._cluster]

"""The people of some of a panel's studies, and what each study's outcomes say of a model."""

from itertools import pairwise

import numpy as np

from trialpool.arrays import Floats, Integers, Mask
from trialpool.engines.kernels import RiskSets
from trialpool.imputation.panel import Panel


class People:
    """For survival, the panel must hold each study's people from the longest time down."""

    def __init__(self, panel: Panel, outcome: Floats, studies: Mask) -> None:
        self.studies, self.family = studies, panel.family
        self.at: slice | Integers = slice(None)
        """Their places in the panel."""
        if not studies.all():
            self.at = np.flatnonzero(studies[panel.study])
        self.study, self.y = panel.study[self.at], outcome[self.at]
        strata = (np.cumsum(studies) - 1)[self.study]
        self.edges = np.searchsorted(strata, np.arange(studies.sum() + 1))
        self.sets = None if panel.time is None else RiskSets(panel.time[self.at], self.y, strata)
        assert self.sets is None or (np.diff(self.sets.order) == 1).all()

    def derivatives(
        self, design: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """Each study's score and information."""
        errors: Floats
        if sets := self.sets:
            risk = np.exp(predictor)
            totals = sets.totals(risk)
            weights: Floats = risk * sets.accumulated(1 / totals)
            errors, means = self.y - weights, sets.totals(design * risk) / totals
        else:
            errors, weights = self.family.derivatives(self.y, predictor, scale)
        weighted, spans = design * weights, pairwise(self.edges)
        information = np.array([weighted[:, a:b] @ design[:, a:b].T for a, b in spans])
        if sets:
            information -= [means[:, events] @ means[:, events].T for events in sets.events]
        return np.add.reduceat(design * errors, self.edges[:-1], axis=1).T[..., None], information

"""How the modifier's slope and interaction differ between studies, in the imputation.

Held common, they would make the imputed values agree better than the trials do.
"""

import numpy as np

from trialpool.arrays import Floats
from trialpool.imputation.panel import Panel

_NONE = 1e-8
"""Stands for a variance of zero."""


class ModifierEffects:
    """Each study's two departures are normal, with the variances of DerSimonian and Laird.

    A study that never measured the modifier says nothing of either. It draws its slopes as a new
    study would, and keeps them from one `renew` to the next.
    """

    def __init__(self, panel: Panel, column: int, generator: np.random.Generator) -> None:
        self.generator, self.unmeasured = generator, panel.unmeasured(column)
        self.measured = ~self.unmeasured[panel.study]
        """By person."""
        shares = np.bincount(panel.study, panel.treated) / np.bincount(panel.study)
        treated = np.arange(len(panel.exposures) + 1) == 1
        self._coding = np.stack(np.broadcast_arrays(1.0, treated - shares[:, None]), axis=1)
        """Studies by the two departures by arms."""
        self._by_person = self._coding[panel.study, :, panel.compared].T * self.measured
        self.variances = np.full(2, _NONE)
        self.held = np.zeros((len(shares), len(treated)))

    def columns(self, modifier: Floats) -> Floats:
        return self._by_person * modifier

    def slopes(self, common: Floats, departures: Floats) -> Floats:
        """The modifier's slope by study and arm, from that by arm and each study's departures."""
        found = common + np.einsum("kd,kda->ka", departures, self._coding)
        return np.where(self.unmeasured[:, None], self.held, found)

    def renew(self, common: Floats) -> None:
        drawn = np.sqrt(self.variances) * self.generator.normal(size=(len(self._coding), 2))
        self.held = common + np.einsum("kd,kda->ka", drawn, self._coding)

    def estimate(self, modes: Floats, variances: Floats) -> None:
        """From each study's posterior modes and variances of its two departures."""
        for j in range(2):
            weights = 1 / variances[:, j] - 1 / self.variances[j]
            told = weights > 1e-3
            if told.sum() > 1:
                weights = weights[told]
                own = modes[told, j] / variances[told, j] / weights
                excess = weights @ (own - np.average(own, weights=weights)) ** 2 - (len(own) - 1)
                found = excess / (weights.sum() - weights @ weights / weights.sum())
                self.variances[j] = np.clip(found, _NONE, 1)

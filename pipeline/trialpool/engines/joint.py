"""Logistic and stratified Cox models of several studies, with common coefficients."""

from collections.abc import Sequence

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse, profiled
from trialpool.engines.design import Design
from trialpool.engines.fit import Fit, as_percentages, percentage_weights
from trialpool.engines.kernels import Cox, RiskSets
from trialpool.engines.newton import Evaluation, Likelihood, regress


class Joint:
    """The sum of the studies' likelihoods, of the shared parameters and then each one's own.

    A study's likelihood takes its own parameters first.
    """

    def __init__(self, parts: Sequence[Likelihood], own: Sequence[int], shared: int) -> None:
        self.parts, self.size = parts, shared + sum(own)
        ends = shared + np.cumsum(own)
        self.places = [
            np.concatenate([np.arange(end - n, end), np.arange(shared)])
            for n, end in zip(own, ends, strict=True)
        ]
        self.latest: list[Floats] = []
        """Each study's information at the last point evaluated."""
        self.point: Floats | None = None

    def __call__(self, point: Floats) -> Evaluation:
        value, score, information = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        self.latest, self.point = [], point
        for part, at in zip(self.parts, self.places, strict=True):
            own_value, own_score, own_information = part(point[at])
            value += own_value
            score[at] += own_score
            information[at[:, None], at] += own_information
            self.latest.append(own_information)
        return value, score, information


def shared_information(designs: Sequence[Design], information: Sequence[Floats]) -> Floats:
    """What each study tells of the common coefficients once its own are estimated."""
    pairs = zip(designs, information, strict=True)
    return np.array([profiled(matrix, slice(d.local.shape[1], None)) for d, matrix in pairs])


def cox_likelihood(design: Design, columns: Floats) -> Cox:
    """Return the partial likelihood of one study."""
    assert design.time is not None
    return Cox(columns, RiskSets(design.time, design.y))


def _fit_strata(designs: Sequence[Design], terms: Floats) -> Fit:
    """One kernel for all strata, which is twice as fast as one for each."""
    sizes = [len(design.y) for design in designs]
    time, events = (np.concatenate([getattr(d, name) for d in designs]) for name in ("time", "y"))
    sets = RiskSets(time, events, np.repeat(np.arange(len(designs)), sizes))
    kernel = Cox(np.vstack([d.common - d.common.mean(axis=0) for d in designs]), sets)
    found = regress(kernel, terms.shape[1])
    reach = terms @ inverse(found.information)
    shares = np.add.reduceat(
        kernel.contributions(found.point, reach)[1], np.cumsum(sizes) - sizes, axis=1
    )
    return Fit(terms @ found.point, reach @ terms.T, as_percentages(shares.T), notes=found.notes)


def fit_common(designs: Sequence[Design], terms: Floats) -> Fit:
    """The designs have no random columns."""
    if all(d.likelihood is cox_likelihood and not d.local.size for d in designs):
        return _fit_strata(designs, terms)
    shared = terms.shape[1]
    joint = Joint([d.kernel() for d in designs], [d.local.shape[1] for d in designs], shared)
    found = regress(joint, joint.size, reported=slice(shared))
    information = shared_information(designs, joint.latest)
    return Fit(
        terms @ found.point[:shared],
        terms @ inverse(information.sum(axis=0)) @ terms.T,
        percentage_weights(information, terms),
        notes=found.notes,
    )

"""Random effects in logistic, Poisson and Cox models, by adaptive Gauss-Hermite quadrature."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.algebra import inverse, profile_information
from trialpool.engines.design import CovarianceStructure, ModelDesign
from trialpool.engines.fit import Fit, percentage_weights
from trialpool.engines.mixed.common_effects import JointLikelihood, parameter_places
from trialpool.engines.mixed.integrals import Expansion, StudyIntegrals
from trialpool.engines.newton import Maximum, maximise, regress

_NODES = {1: 15, 2: 9, 3: 5, 4: 3, 5: 3, 6: 3}
"""The number of nodes along each axis, by the number of a study's random effects."""
_FINE_NODES = ((300, 5), (120, 7), (60, 9))
"""Pairs of events and the nodes that suffice. More events make the integrand nearer normal."""
_ROUGH_NODES = ((100, 3), (20, 5))
"""Pairs of events and the nodes that give an estimate and its standard error to about 1%."""
_ROUGH_UP_TO = 0.15
"""Those nodes suffice if the random effects shift a typical person's predictor by at most this.

A tau of 0.3 between equal arms does so. At a tau of 1, an SE could be about 10% wrong."""
_MANY_EVENTS = 20
"""With so many events in a typical study, a quadratic for its kernel gives a good start."""
_NODES_AT_ONCE = 4000
_START_SD, _LEAST_START_SD = 0.4, 0.02
_ZERO_SD, _MAX_SD = 1e-3, 20


@dataclass
class WarmStart:
    """The last fit to nearly the same data (the previous imputation, say), to start from.

    It keeps that fit's designs to see which studies have changed, so none may be altered in place.
    """

    point: Floats | None = None
    expansions: dict[int, Expansion] = field(default_factory=dict)
    """Each study's kernel about its most likely random effects, by the study's position."""
    rough: bool = False
    """True if the fits use fewer nodes in studies with many events, until one needs more."""
    reported: frozenset[int] = frozenset()
    """The common coefficients that are known to be finite. Any other may stand at infinity."""


def _events(design: ModelDesign) -> float:
    """Return the number of events, or of non-events if that is what limits the information."""
    events = float(design.y.sum())
    return events if design.time is not None else min(events, design.y.size - events)


def _nodes_per_axis(design: ModelDesign, rough: bool) -> int:
    if (size := design.random.shape[1]) not in _NODES:
        raise NotEstimable(f"a study has more than {max(_NODES)} random effects")
    events, steps = _events(design), _ROUGH_NODES if rough else _FINE_NODES
    return min(_NODES[size], next((nodes for least, nodes in steps if events >= least), _NODES[1]))


def _batches(designs: Sequence[ModelDesign], rough: bool) -> list[list[int]]:
    """Return the studies' positions, in batches that have the same numbers of columns and nodes."""
    alike = defaultdict[tuple[int, int, int], list[int]](list)
    for i, design in enumerate(designs):
        shape = design.own_parameters, design.random.shape[1], _nodes_per_axis(design, rough)
        alike[shape].append(i)
    batches = []
    for (_, size, nodes), studies in alike.items():
        most = _NODES_AT_ONCE // nodes**size
        batches += [studies[i : i + most] for i in range(0, len(studies), most)]
    return batches


class _MarginalLikelihood(JointLikelihood):
    """The likelihood of all studies, each integrated over its random effects.

    Its parameters are the common coefficients, the free ones of `spread`, and then the local ones.
    """

    def __init__(
        self, designs: Sequence[ModelDesign], spread: CovarianceStructure, last: WarmStart
    ) -> None:
        self.designs, self.batches = designs, _batches(designs, last.rough)
        self.common, free = designs[0].common.shape[1], len(spread) if spread.held is None else 0
        self.spread = slice(self.common, self.common + free)
        """The places of the free parameters of the random effects' covariance."""
        self.sds = self.common + np.flatnonzero(spread.scales[:free])
        self.integrals = [
            StudyIntegrals(
                [designs[i] for i in batch],
                [last.expansions.get(i) for i in batch],
                spread,
                _nodes_per_axis(designs[batch[0]], last.rough),
            )
            for batch in self.batches
        ]
        places = parameter_places(designs, self.spread.stop)
        super().__init__(
            self.integrals, [np.array([places[i] for i in batch]) for batch in self.batches]
        )

    def expand(self, point: Floats, *, as_earlier: bool) -> None:
        """Give every kernel an expansion to start from: see `StudyIntegrals.expand`."""
        for integrals, places in zip(self.integrals, self.places, strict=True):
            integrals.expand(point[places], as_earlier=as_earlier)

    def expansions(self) -> dict[int, Expansion]:
        """Return each study's latest expansion, by the study's position."""
        by_study: dict[int, Expansion] = {}
        for batch, integrals in zip(self.batches, self.integrals, strict=True):
            by_study.update(zip(batch, integrals.expansions(), strict=True))
        return by_study

    def off_zero(self, start: Floats) -> Floats:
        """Return the start with no SD at zero, which is always a stationary point."""
        moved, sds = start.copy(), start[self.sds]
        moved[self.sds] = np.where(np.abs(sds) < _ZERO_SD, _LEAST_START_SD, sds)
        return moved

    def improved(self, start: Floats) -> Floats:
        """Return the maximum for the kernels' expansions. To start there saves passes over rows."""
        approximation = JointLikelihood([part.approximated for part in self.integrals], self.places)
        maximum = maximise(approximation, start, slack=1e-3, tolerance=1e-4, steps=40)
        return maximum.point if maximum.converged else start

    def shared_information(self, point: Floats) -> Floats:
        """Return each study's working information on the common coefficients."""
        information = np.empty((len(self.designs), self.common, self.common))
        for integrals, batch, places in zip(self.integrals, self.batches, self.places, strict=True):
            working = integrals.working_information(point[places])
            information[batch] = profile_information(working, slice(-self.common, None))
        return information


def _is_peak(maximum: Maximum, likelihood: _MarginalLikelihood) -> bool:
    """Return True if a search ended at a maximum, and not at the saddle that an SD of 0 can be."""
    if not maximum.converged:
        return False
    try:
        np.linalg.cholesky(profile_information(maximum.information, likelihood.spread))
    except np.linalg.LinAlgError:
        return False
    return True


def _cold_fit(likelihood: _MarginalLikelihood, terms: Floats) -> Maximum:
    """Maximise from the fit without random effects, which also detects separation."""
    designs, common = likelihood.designs, likelihood.common
    kernels = [replace(design, random=design.random[:, :0]).kernel() for design in designs]
    plain = JointLikelihood(kernels, parameter_places(designs, common))
    reported = np.pad(terms.any(axis=0), (0, plain.size - common))
    coefficients = regress(plain, plain.size, reported=reported, firth=False).point
    start = np.insert(coefficients, common, np.zeros(likelihood.size - plain.size))
    start[likelihood.sds] = _START_SD
    if np.median([_events(design) for design in designs]) >= _MANY_EVENTS:
        likelihood.expand(start, as_earlier=False)
        nearer = likelihood.off_zero(likelihood.improved(start))
        maximum = maximise(likelihood, nearer, slack=1e-3, tolerance=1e-10, steps=8)
        if _is_peak(maximum, likelihood):
            return maximum
    likelihood.expand(start, as_earlier=False)
    return maximise(likelihood, start, slack=1e-3, tolerance=1e-10)


def _warm_fit(likelihood: _MarginalLikelihood, last: WarmStart) -> Maximum | None:
    """Maximise from the last fit, or return None unless that ends at a maximum near it."""
    if last.point is None or len(last.point) != likelihood.size:
        return None
    likelihood.expand(last.point, as_earlier=True)
    start = likelihood.improved(likelihood.off_zero(last.point))
    # At this tolerance the last step, which is still taken, is under 0.0001 standard errors.
    maximum = maximise(likelihood, start, slack=1e-3, tolerance=1e-8, steps=8)
    is_near = np.abs(maximum.point - last.point).max() <= 3
    return maximum if is_near and _is_peak(maximum, likelihood) else None


def _vary_little(
    designs: Sequence[ModelDesign], spread: CovarianceStructure, parameters: Floats
) -> bool:
    """Return True if the random effects move the predictor so little that rough nodes suffice."""
    factor = spread.factor(parameters if spread.held is None else spread.held)
    moves = [design.random @ factor[: design.random.shape[1]] for design in designs]
    return bool(sum(np.vdot(m, m) for m in moves) <= _ROUGH_UP_TO**2 * sum(map(len, moves)))


def fit_integrated(
    designs: Sequence[ModelDesign],
    spread: CovarianceStructure,
    terms: Floats,
    neighbour: WarmStart | None = None,
) -> tuple[Fit, Floats]:
    """Fit by maximum likelihood, and return the fit and the covariance of the random effects."""
    common, neighbour = terms.shape[1], neighbour or WarmStart()
    likelihood = _MarginalLikelihood(designs, spread, neighbour)
    reported = frozenset(np.flatnonzero(terms.any(axis=0)).tolist())
    # Only a cold fit detects separation, since a search that starts at infinity seems to converge.
    maximum = _warm_fit(likelihood, neighbour) if reported <= neighbour.reported else None
    maximum = maximum or _cold_fit(likelihood, terms)
    parameters = maximum.point[likelihood.spread]
    if neighbour.rough and not (maximum.converged and _vary_little(designs, spread, parameters)):
        neighbour.rough = False
        return fit_integrated(designs, spread, terms, neighbour)
    if not maximum.converged or (np.abs(parameters) > _MAX_SD).any():
        raise NotEstimable("the random-effects fit did not converge; try effect: common")
    neighbour.point, neighbour.expansions = maximum.point, likelihood.expansions()
    neighbour.reported = reported
    # A variance on its boundary is held there, since it has no curvature to speak of.
    kept = np.ones(likelihood.size, dtype=bool)
    kept[likelihood.spread] = interior = np.abs(parameters) > _ZERO_SD
    information = profile_information(maximum.information[kept][:, kept], slice(common))
    fit = Fit(
        terms @ maximum.point[:common],
        terms @ inverse(information) @ terms.T,
        percentage_weights(likelihood.shared_information(maximum.point), terms),
    )
    return fit, spread.covariance(parameters * interior if spread.held is None else spread.held)

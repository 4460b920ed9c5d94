"""The inputs of a one-stage model: each study's design, and the form of the random effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trialpool.core.arrays import Floats, Mask, is_same
from trialpool.engines.algebra import (
    independent_columns,
    is_well_conditioned,
    join_columns,
    profile_information,
    residuals_on,
)
from trialpool.engines.likelihoods.kernels import Normal
from trialpool.engines.newton import Likelihood


@dataclass(frozen=True, kw_only=True)
class ModelDesign:
    """The outcomes of one study, the columns of the model, and the likelihood that joins them."""

    y: Floats
    """The outcomes, events or published estimates. For an arm, its mean, events or counts."""
    local: Floats
    """The columns whose coefficients are specific to the study."""
    common: Floats
    """The columns whose coefficients all studies share."""
    random: Floats
    """The columns whose coefficients vary at random between studies."""
    time: Floats | None = None
    sizes: Floats | None = None
    """The number of participants in each row, if the rows are arms."""
    squares: float = 0.0
    """The sum of squares within those arms."""
    covariance: Floats | None = None
    """The covariance of `y`, if it holds published estimates."""
    likelihood: Callable[["ModelDesign", Floats], Likelihood] | None = None
    """It builds the likelihood for given columns. None means a fit by least squares."""
    absorbs_level: bool = False
    """True if the likelihood needs no intercept, because it is partial or conditional."""
    exposure: Floats | None = None
    """The exposures of a Poisson model. `y` is then the events divided by the dispersion."""
    thresholds: int = 0
    """The number of an ordinal model's thresholds, which precede the local coefficients."""

    @classmethod
    def of_outcomes(cls, y: Floats, *, intercept: bool = True, **fields: Any) -> "ModelDesign":
        """Return a design that has no columns yet, but for the study's own intercept."""
        none = np.empty((len(y), 0))
        return cls(y=y, local=np.ones((len(y), int(intercept))), common=none, random=none, **fields)

    @property
    def own_parameters(self) -> int:
        """Return the number of parameters that are specific to the study."""
        return self.thresholds + self.local.shape[1]

    @property
    def informative(self) -> Mask:
        """Mark the rows that carry information: all but those censored before the first event."""
        if self.time is None or not self.y.any():
            return np.ones(len(self.y), dtype=bool)
        return self.time >= self.time[self.y > 0].min()

    def equals(self, other: "ModelDesign") -> bool:
        """Return True if the other design has the same data, and so the same likelihood."""
        # Imputed values are mostly among the common columns, so those are compared first.
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return is_same(self.common, other.common) and all(is_same(*pair) for pair in pairs)

    def kernel(self) -> Likelihood:
        """Return the likelihood of the local, common and random coefficients, in that order."""
        columns = join_columns(self.local, self.common, self.random)
        if self.covariance is not None:
            return Normal(columns, self.y, self.covariance)
        if self.likelihood is None:
            raise TypeError("rows that are fitted by least squares have no likelihood")
        return self.likelihood(self, columns)


@dataclass(frozen=True)
class CovarianceStructure:
    """The form of the covariance of the random effects.

    The covariance is L L', where L is the sum of the parameters times the matrices in `basis`.
    """

    basis: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    held: Floats | None = None
    """The values of the parameters, if they are fixed and not estimated."""

    def __len__(self) -> int:
        return len(self.basis)

    def factor(self, parameters: Floats) -> Floats:
        return np.einsum("...m,mab->...ab", parameters, self.basis)

    def covariance(self, parameters: Floats) -> Floats:
        factor = self.factor(parameters)
        return factor @ factor.mT

    @property
    def scales(self) -> Mask:
        """Mark the parameters that are standard deviations."""
        return np.asarray(np.trace(self.basis, axis1=1, axis2=2) > 0)


def free_covariance(size: int, *, correlated: int = 0) -> CovarianceStructure:
    """Return `size` random effects, of which the first `correlated` may be correlated."""
    return grouped_covariance(range(size), correlated=correlated)


def grouped_covariance(groups: Sequence[object], *, correlated: int = 0) -> CovarianceStructure:
    """Return random effects that share an SD if `groups` gives them the same name.

    The first `correlated` of them may be correlated.
    """
    size, matrices = len(groups), []
    for row, group in enumerate(groups):
        if row < correlated:
            matrices += [np.outer(np.eye(size)[row], column) for column in np.eye(size)[:row]]
        if group not in groups[:row]:
            matrices.append(np.diag([float(other == group) for other in groups]))
    return CovarianceStructure(np.reshape(matrices, (len(matrices), size, size)))


def _informative_columns(design: ModelDesign, stratified: bool) -> Floats:
    """Return any absorbed intercept and the local and common columns. Idle rows are zero."""
    intercept = np.ones((len(design.y), int(design.absorbs_level and stratified)))
    columns = join_columns(intercept, design.local, design.common)
    if stratified and design.time is not None:
        columns[~design.informative] = 0
    return columns


def _are_plainly_independent(by_study: list[Floats], norms: Floats) -> bool:
    """Return True if the cross products alone show that no column but one of zeros is collinear.

    Each study's last columns are the common ones, whose `norms` are given.
    """
    width = max(columns.shape[1] for columns in by_study)
    products, own = np.tile(np.eye(width), (len(by_study), 1, 1)), width - len(norms)
    for padded, columns in zip(products, by_study, strict=True):
        first = width - columns.shape[1]
        padded[first:, first:] = columns.T @ columns
    local = products[:, :own, :own]
    if not is_well_conditioned(local, np.sqrt(local.diagonal(axis1=1, axis2=2))):
        return False
    common, used = profile_information(products, slice(own, None)).sum(axis=0), norms > 0
    return is_well_conditioned(common[used][:, used], norms[used])


def drop_collinear_columns(
    designs: list[ModelDesign], *, stratified: bool = True
) -> tuple[list[ModelDesign], Mask]:
    """Drop the columns that are collinear with earlier ones.

    Return the reduced designs, and a mask of the common columns that remain.
    """
    by_study = [_informative_columns(design, stratified) for design in designs]
    norms = np.sqrt(sum(np.einsum("ij,ij->j", d.common, d.common) for d in designs))
    if stratified and _are_plainly_independent(by_study, norms):
        if not (keep := norms > 0).all():
            designs = [replace(design, common=design.common[:, keep]) for design in designs]
        return designs, keep
    reduced, residuals = [], []
    for design, columns in zip(designs, by_study, strict=True):
        local, common = np.hsplit(columns, [columns.shape[1] - len(norms)])
        keep = independent_columns(local)
        reduced.append(design.local[:, keep[len(keep) - design.local.shape[1] :]])
        residuals.append(residuals_on(common, local[:, keep]))
    stacked = np.concatenate(residuals)
    keep = independent_columns(stacked if stratified else stacked - stacked.mean(axis=0), norms)
    pairs = zip(designs, reduced, strict=True)
    return [replace(d, local=local, common=d.common[:, keep]) for d, local in pairs], keep

"""One study's part in a model of several."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.arrays import Floats, Mask
from trialpool.engines.algebra import independent_columns, without
from trialpool.engines.conditional import ConditionalLogistic
from trialpool.engines.kernels import Cox, Logistic, Normal, RiskSets
from trialpool.engines.newton import Likelihood
from trialpool.engines.poisson import Poisson


@dataclass(frozen=True)
class Design:
    y: Floats
    """Outcomes, events or published estimates; for an arm, its mean or its count of events."""
    local: Floats
    """Columns whose coefficients are the study's own."""
    common: Floats
    """Columns whose coefficients all studies share."""
    random: Floats
    """Columns whose coefficients vary at random between studies."""
    time: Floats | None = None
    sizes: Floats | None = None
    """The people in each row, if rows are arms."""
    squares: float = 0.0
    """The sum of squares within those arms."""
    covariance: Floats | None = None
    """Of `y`, if it holds published estimates."""
    conditional: bool = False
    """Whether a logistic likelihood is conditional on the number of events."""
    exposure: Floats | None = None
    """If the model is Poisson. `y` is then the events over the study's dispersion."""

    @property
    def informative(self) -> Mask:
        """In survival data, those who leave before the first event tell nothing."""
        if self.time is None or not self.y.any():
            return np.ones(len(self.y), dtype=bool)
        return self.time >= self.time[self.y > 0].min()

    def kernel(self) -> Likelihood:
        """Of the local, common and random coefficients in that order; not for linear rows."""
        columns = np.hstack([self.local, self.common, self.random])
        if self.covariance is not None:
            return Normal(columns, self.y, self.covariance)
        if self.time is not None:
            return Cox(columns, RiskSets(self.time, self.y))
        if self.exposure is not None:
            return Poisson(columns, self.y, self.exposure)
        logistic = ConditionalLogistic if self.conditional else Logistic
        return logistic(columns, self.y, 1.0 if self.sizes is None else self.sizes)


@dataclass(frozen=True)
class Spread:
    """The random effects have covariance L L', with L the sum of parameters times `basis`."""

    basis: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    held: Floats | None = None
    """The parameters, if they are not to be estimated."""

    def __len__(self) -> int:
        return len(self.basis)

    def factor(self, parameters: Floats) -> Floats:
        return np.einsum("...m,mab->...ab", parameters, self.basis)

    def covariance(self, parameters: Floats) -> Floats:
        factor = self.factor(parameters)
        return factor @ factor.mT

    @property
    def scales(self) -> Mask:
        """Which parameters are standard deviations."""
        return np.asarray(np.trace(self.basis, axis1=1, axis2=2) > 0)


def free_spread(size: int, *, correlated: int = 0) -> Spread:
    """`size` random effects, of which the first `correlated` may be correlated."""
    cells = [(a, b) for a in range(size) for b in range(a + 1) if a < correlated or a == b]
    basis = np.zeros((len(cells), size, size))
    for matrix, cell in zip(basis, cells, strict=True):
        matrix[cell] = 1
    return Spread(basis)


def identified(designs: list[Design], *, stratified: bool = True) -> tuple[list[Design], Mask]:
    """The designs without the columns that repeat earlier ones, and which common ones remain."""
    cleaned, residuals = [], []
    for design in designs:
        rows = design.informative if stratified else np.ones(len(design.y), dtype=bool)
        implicit_level = design.conditional or (design.time is not None and stratified)
        level = np.ones((rows.sum(), int(implicit_level)))
        own = np.hstack([level, design.local[rows]])
        keep = independent_columns(own)
        cleaned.append(replace(design, local=design.local[:, keep[level.shape[1] :]]))
        residuals.append(without(design.common[rows], own[:, keep]))
    sizes = np.sqrt(sum((design.common**2).sum(axis=0) for design in designs))
    stacked = np.vstack(residuals)
    keep = independent_columns(stacked if stratified else stacked - stacked.mean(axis=0), sizes)
    return [replace(design, common=design.common[:, keep]) for design in cleaned], keep

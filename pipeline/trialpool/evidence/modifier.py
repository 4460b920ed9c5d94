"""A variable whose interaction with treatment is examined, and its columns in a model."""

from dataclasses import dataclass, field

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.engines.meta.network_layout import shared_heterogeneity
from trialpool.engines.splines import restricted_cubic
from trialpool.estimates.notes import Note


@dataclass(frozen=True, eq=False)
class Modifier:
    """It has `levels`, or else is a number that enters as a line or, with `knots`, as a spline."""

    name: str
    label: str
    levels: tuple[str, ...] = ()
    points: tuple[float, ...] = ()
    """Where effects are given: the positions of the levels, or values of the number."""
    printed: dict[str, int] = field(default_factory=dict)
    """The position of each level as published tables spell it."""
    knots: tuple[float, ...] = ()
    unnamed: tuple[float, ...] = ()
    """The knots that go by their number, since they lie among the most extreme people's values."""
    span: tuple[float, float] = (0.0, 1.0)
    """The stretch over which a curve is drawn."""
    centre: Floats = field(default_factory=lambda: np.zeros(1))
    scaling: Floats = field(default_factory=lambda: np.eye(1))
    """Makes a number's columns orthonormal. The first stays a straight line."""
    unusable: str = ""
    """Why it cannot be examined, if it cannot."""
    warnings: tuple[Note, ...] = ()

    @property
    def size(self) -> int:
        """The number of its interactions."""
        return len(self.points) - 1 if self.levels else len(self.centre)

    @property
    def spread(self) -> Floats:
        """A root of the interactions' covariance between studies, for a tau2 of 1.

        Nothing then depends on which level is the reference, or on a number's units.
        """
        return shared_heterogeneity(self.size) if self.levels else np.eye(self.size)

    def basis(self, values: Floats) -> Floats:
        """Its centred columns, along a new last axis."""
        if self.levels:
            return (values[..., None] == np.array(self.points[1:])) - 1 / len(self.points)
        return (restricted_cubic(values, self.knots) - self.centre) @ self.scaling

    def basis_at_mean(self, mean: float) -> Floats:
        """Return a simple modifier's column at its mean, or at its second level's share."""
        return np.array([mean - 1 / 2]) if self.levels else self.basis(np.array(mean))

    @property
    def contrasts(self) -> Floats:
        """The interactions as they are reported: against the first point, or for each unit."""
        if not (self.levels or self.knots):
            return self.scaling
        basis = self.basis(np.array(self.points))
        return np.asarray(basis[1:] - basis[0])

    @property
    def is_simple(self) -> bool:
        """Whether it is binary or linear, and so has one interaction."""
        return len(self.levels) < 3 and not self.knots

    def name_of(self, point: float) -> str:
        if point in self.unnamed:
            return f"knot {self.knots.index(point) + 1}"
        return self.levels[int(point)] if self.levels else f"{point:.6g}"

"""Choose the engine for a model in which studies share no risk sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.engines.design import CovarianceStructure, ModelDesign
from trialpool.engines.fit import Fit
from trialpool.engines.mixed.common_effects import fit_common
from trialpool.engines.mixed.linear import Residuals, fit_linear
from trialpool.engines.mixed.quadrature import WarmStart, fit_integrated


def fit_independent(
    designs: Sequence[ModelDesign],
    names: list[str],
    spread: CovarianceStructure,
    terms: Floats,
    *,
    residual: Residuals = "by_size",
    neighbour: WarmStart | None = None,
) -> tuple[Fit, Floats]:
    """Fit a one-stage model, and return the fit and the covariance of the random effects."""
    if all(design.likelihood is None for design in designs):
        return fit_linear(list(designs), names, spread, terms, residual)
    if len(spread) and (spread.held is None or spread.held.any()):
        return fit_integrated(designs, spread, terms, neighbour)
    plain = [replace(design, random=design.random[:, :0]) for design in designs]
    return fit_common(plain, terms), np.zeros(spread.basis.shape[1:])

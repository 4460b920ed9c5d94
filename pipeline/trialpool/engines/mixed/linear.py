"""The one-stage linear mixed model, for IPD, arm summaries and published estimates."""

from typing import Literal

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.core.text import quoted
from trialpool.engines.design import CovarianceStructure, ModelDesign
from trialpool.engines.fit import Fit
from trialpool.engines.meta.blocks import Block, known_block, reduced_block, stack
from trialpool.engines.mixed.reml import fit_mixed, residual_groups
from trialpool.estimates.notes import Note, remark

Residuals = Literal["by_size", "per_study", "common"]
"""With `by_size`, small studies share a residual variance and the others have their own."""


def _block(design: ModelDesign) -> Block:
    if design.covariance is not None:
        return known_block(design.y, design.covariance, design.common, design.random)
    columns = design.local, design.common, design.random
    if design.sizes is None:
        return reduced_block(design.y, *columns, count=len(design.y))
    # An arm's mean counts once for each person, and one more row carries the spread within arms.
    root_sizes = np.sqrt(design.sizes)
    local, common, random = (
        np.pad(matrix * root_sizes[:, None], ((0, 1), (0, 0))) for matrix in columns
    )
    y = np.append(design.y * root_sizes, np.sqrt(design.squares))
    return reduced_block(y, local, common, random, int(design.sizes.sum()))


def borrowed_variance_note(names: list[str]) -> list[Note]:
    """Return a note that names any studies that were given a shared residual variance."""
    text = f"Too small for a residual variance of its own, and given a shared one: {quoted(names)}."
    return [remark("shared_variance", text, names)] if names else []


def fit_linear(
    designs: list[ModelDesign],
    names: list[str],
    spread: CovarianceStructure,
    terms: Floats,
    residual: Residuals,
) -> tuple[Fit, Floats]:
    """Fit the model by REML, and return the fit and the covariance of the random effects."""
    blocks = stack([_block(design) for design in designs])
    estimated = [design.covariance is None for design in designs]
    raw_squares = sum(design.y @ design.y for design in designs if design.covariance is None)
    if (
        any(estimated) and (blocks.y[estimated] ** 2).sum() <= 1e-24 * raw_squares
    ):  # only rounding error
        raise NotEstimable("the outcome does not vary within studies")
    groups, small = residual_groups(
        blocks, estimated, residual != "common", pool_small=residual == "by_size"
    )
    fit, between = fit_mixed(blocks, spread, groups, terms)
    fit.notes += borrowed_variance_note([names[i] for i in small])
    return fit, between

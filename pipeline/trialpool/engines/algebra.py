"""Small pieces of linear algebra that do not depend on the units of a column."""

import numpy as np

from trialpool.arrays import Floats, Mask


def triangle(matrix: Floats) -> Floats:
    """A few rows with the same cross products."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats, sizes: Floats | None = None) -> Mask:
    """Which columns add something to those before them.

    `sizes` are the columns' norms before any centring, to tell rounding from variation.
    """
    sizes = np.linalg.norm(matrix, axis=0) if sizes is None else sizes
    reduced = triangle(matrix) if len(matrix) > matrix.shape[1] else matrix
    keep = np.zeros(matrix.shape[1], dtype=bool)
    basis = np.empty((len(reduced), 0))
    for j, column in enumerate(reduced.T):
        for _ in range(2):  # twice, or rounding would pass for a new direction
            column = column - basis @ (basis.T @ column)
        length = np.linalg.norm(column)
        if length > 1e-8 * sizes[j]:
            keep[j] = True
            basis = np.column_stack([basis, column / length])
    return keep


def without(matrix: Floats, columns: Floats) -> Floats:
    """The residuals of `matrix` on independent `columns`."""
    basis = np.linalg.qr(columns)[0]
    return matrix - basis @ (basis.T @ matrix)


def inverse(matrix: Floats) -> Floats:
    """Of positive definite matrices, which may be stacked."""
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))) + 1e-300
    outer = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrix / outer) / outer


def profiled(information: Floats, kept: slice | Mask) -> Floats:
    """The information on the kept parameters once the others are estimated too."""
    keep = np.zeros(len(information), dtype=bool)
    keep[kept] = True
    if keep.all():
        return information
    cross = information[np.ix_(keep, ~keep)]
    nuisance = information[np.ix_(~keep, ~keep)]
    # Solved, not inverted: where the others run to infinity, an inverse's rounding would pass for
    # information.
    scale = np.sqrt(np.abs(np.diag(nuisance))) + 1e-300
    cross, nuisance = cross / scale, nuisance / scale / scale[:, None]
    return information[np.ix_(keep, keep)] - cross @ np.linalg.solve(nuisance, cross.T)


def is_estimable(contrast: Floats, design: Floats) -> bool:
    """Whether the contrast is a combination of the design's rows."""
    return not independent_columns(np.column_stack([design.T, contrast]))[-1]

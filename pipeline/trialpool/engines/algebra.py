"""Linear algebra helpers whose results do not depend on the units of a column."""

import numpy as np

from trialpool.core.arrays import Floats, Mask


def qr_triangle(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition: a few rows with the same cross products as `matrix`."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats, sizes: Floats | None = None) -> Mask:
    """Mark the columns that are linearly independent of the columns before them.

    `sizes` are the columns' norms before any centring, which tell rounding error from variation.
    """
    sizes = np.linalg.norm(matrix, axis=0) if sizes is None else sizes
    reduced = qr_triangle(matrix) if len(matrix) > matrix.shape[1] else matrix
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


def residuals_on(matrix: Floats, columns: Floats) -> Floats:
    """Return the residuals of `matrix` regressed on `columns`, which must be independent."""
    basis = np.linalg.qr(columns)[0]
    return matrix - basis @ (basis.T @ matrix)


def inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix, or a stack of them, after scaling to a unit diagonal."""
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))) + 1e-300
    outer = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrix / outer) / outer


def profile_information(information: Floats, kept: slice | Mask) -> Floats:
    """Return the information on the `kept` parameters, with the others profiled out."""
    keep = np.zeros(len(information), dtype=bool)
    keep[kept] = True
    if keep.all():
        return information
    cross = information[np.ix_(keep, ~keep)]
    nuisance = information[np.ix_(~keep, ~keep)]
    # If nuisance parameters tend to infinity, the rounding error of an explicit inverse would
    # look like information. So solve instead.
    scale = np.sqrt(np.abs(np.diag(nuisance))) + 1e-300
    cross, nuisance = cross / scale, nuisance / scale / scale[:, None]
    return information[np.ix_(keep, keep)] - cross @ np.linalg.solve(nuisance, cross.T)


def is_estimable(contrast: Floats, design: Floats) -> bool:
    """Return True if the contrast is a linear combination of the design's rows."""
    return not independent_columns(np.column_stack([design.T, contrast]))[-1]

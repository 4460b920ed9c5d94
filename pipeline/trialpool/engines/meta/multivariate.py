"""Pool several correlated estimates from each study."""

from collections.abc import Sequence

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.engines.design import CovarianceStructure
from trialpool.engines.fit import Fit
from trialpool.engines.meta.blocks import known_block, stack
from trialpool.engines.mixed.reml import KNOWN_VARIANCE, fit_mixed


def fit_multivariate(
    estimates: Floats,
    covariances: Sequence[Floats],
    spread: CovarianceStructure,
    *,
    restricted: bool = True,
) -> tuple[Fit, Floats]:
    """Pool each column of `estimates`, and return the fit and the between-study covariance.

    Each row is a study, with NaN for an estimate that it lacks.
    """
    size, blocks = estimates.shape[1], []
    for values, covariance in zip(estimates, covariances, strict=True):
        present = ~np.isnan(values)
        columns = np.eye(size)[present]
        random = columns[:, : spread.basis.shape[1]]
        blocks.append(
            known_block(values[present], covariance[np.ix_(present, present)], columns, random)
        )
    groups = np.full(len(blocks), KNOWN_VARIANCE)
    return fit_mixed(stack(blocks), spread, groups, np.eye(size), restricted=restricted)


def shrink_correlations(covariance: Floats) -> Floats:
    """Shrink the correlations very slightly, since nested models can agree exactly."""
    return (1 - 1e-5) * covariance + 1e-5 * np.diag(np.diag(covariance))

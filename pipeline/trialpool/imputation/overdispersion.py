"""What the negative binomial likelihood of a count needs, to impute under it.

Under a Poisson one, the imputed values would have to explain all of a person's excess of events.
"""

import numpy as np

from trialpool.arrays import Floats
from trialpool.imputation.panel import Panel

_SHARED_PEOPLE = 50
"""A study's overdispersion is drawn toward the pooled one, as if by so many more people."""
_LEAST = 1e-4


def log_expected(panel: Panel) -> Floats:
    """Each person's events at their study's own rate; zero unless the outcome is a count."""
    if panel.exposure is None:
        return np.zeros(len(panel.outcome))
    events, exposure = (np.bincount(panel.study, each) for each in (panel.outcome, panel.exposure))
    return np.asarray(np.log(panel.exposure * ((events + 0.5) / exposure)[panel.study]))


def overdispersion(panel: Panel, predictor: Floats, before: Floats) -> Floats:
    """Each person's k, where a count of mean m has variance m + k m^2.

    It is one step from `before` toward the weighted moment estimate.
    """
    means = np.exp(np.minimum(predictor, 30))
    weights = (1 + before * means) ** -2
    seen = np.bincount(panel.study, weights * ((panel.outcome - means) ** 2 - means))
    reach = np.bincount(panel.study, weights * means**2)
    share = _SHARED_PEOPLE / len(means)
    own = (seen + share * seen.sum()) / (reach + share * reach.sum())
    return np.asarray(np.clip(own, _LEAST, 1 / _LEAST)[panel.study])

"""The difference in restricted mean survival time: the time gained up to a horizon."""

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.sandwich import least_squares
from trialpool.engines.survival.kaplan_meier import KaplanMeier
from trialpool.estimates.prose import Prose, cite
from trialpool.outcomes.continuous import CONTINUOUS
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients, Family
from trialpool.outcomes.measures.measure import Measure, differences
from trialpool.outcomes.survival import SURVIVAL


class RestrictedMean(Measure):
    """The difference between the areas under the arms' survival curves, up to the horizon."""

    name = "restricted_mean"
    family = SURVIVAL
    words = "restricted mean difference"
    quantity = "the mean time before {}"
    abbreviations = (
        *("restricted mean difference", "restricted mean", "rmst", "rmstd", "rmst difference"),
        "difference in restricted mean survival time",
    )
    ratio = False
    collapsible = True
    needs_horizon = True
    route = "scores"
    score_words = "each participant's pseudo-value of the restricted mean"
    follows_outcome = False

    @property
    def model_family(self) -> Family:
        return CONTINUOUS

    def estimated_by(self, adjusted: bool) -> str:
        if adjusted:
            source = cite("Andersen et al.", 2004)
            return Prose("regression of the pseudo-values of its restricted mean ({})", source)
        return "the areas under its arms' Kaplan-Meier curves, with Greenwood's variance"

    def scores(self, rows: Rows) -> Floats:
        """Return pseudo-values, by the infinitesimal jackknife within each arm.

        Each arm may therefore have its own pattern of censoring.
        """
        assert rows.time is not None and self.horizon is not None
        values = np.empty(len(rows))
        for in_arm in (rows.arm == arm for arm in np.unique(rows.arm)):
            curve = KaplanMeier(rows.time[in_arm], rows.outcome[in_arm], self.horizon)
            if not curve.reaches_horizon:
                # The message omits the last time, which would reveal one participant's value.
                raise NotEstimable(
                    f"an arm's follow-up ends before the horizon of {self.horizon:g}"
                )
            mean, influence = curve.restricted_mean()
            values[in_arm] = mean + in_arm.sum() * influence
        return values

    def _checked_scores(self, rows: Rows) -> Floats:
        """Return the scores, or raise `NotEstimable` if they cannot give a variance."""
        values = self.scores(rows)
        if not self.events(rows).any():
            raise NotEstimable("it has no events before the horizon")
        if all(np.ptp(values[rows.arm == arm]) == 0 for arm in np.unique(rows.arm)):
            raise NotEstimable("its times do not vary within arms")
        return values

    def events(self, rows: Rows) -> Floats:
        assert rows.time is not None and self.horizon is not None
        return rows.outcome * (rows.time < self.horizon)

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        scores = self._checked_scores(rows)
        fit = Coefficients(*least_squares(design, scores))
        return fit.by_cluster_residuals(rows, design, scores - scores.mean() - design @ fit.values)

    def from_rows(self, rows: Rows, design: Floats, contrasts: int) -> Coefficients:
        if design.shape[1] > contrasts or rows.cluster is not None:
            return self.regress(rows, design).first(contrasts)
        # The mean of an arm's pseudo-values is its Kaplan-Meier area, with Greenwood's variance.
        values = self._checked_scores(rows)
        arms = [values[rows.arm == arm] for arm in range(contrasts + 1)]
        means, variances = np.array([(arm.mean(), arm.var() / len(arm)) for arm in arms]).T
        return differences(means, variances, [])

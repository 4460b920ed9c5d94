"""The model of each covariate given the others.

It is a regression on a latent normal scale, with a random mean for each study.
"""

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Integers, Mask
from trialpool.imputation.cluster_intercepts import ClusterIntercepts
from trialpool.imputation.normal_scores import PooledScores, StudyScores
from trialpool.imputation.panel import Panel
from trialpool.imputation.random_draws import signed_normal, truncated_normal
from trialpool.outcomes.stacked import StackedOutcomes

_THIN = 0.2
"""A study is thin if it observed less than this share of a covariate's values."""
_SPREADS = np.linspace(0.01, 2.5, 84)
"""The grid from which the SD of the study means is drawn."""
_SPREAD_PRIOR = 0.5
"""Half-normal scale for the SD of study means, in SDs of the covariate."""
_LEVEL_PRIOR = 3.0
_CANDIDATES = 8
_NEAR = 0.95
"""The correlation of each step of a candidate that is sought near the current score."""


def thin_studies(panel: Panel, column: int) -> Mask:
    """Return True for each thin study: one that observed under a fifth of a covariate's values.

    Such a study's mean would only echo the last draw.
    """
    observed = ~panel.missing[:, column]
    return np.array([observed[people].mean() < _THIN for people in panel.people.slices])


class Predictors:
    """What the covariate models regress on, centred within each study, with a row for each."""

    def __init__(self, people: StackedOutcomes, count: int) -> None:
        self.people, self.values = people, np.zeros((count, len(people)))
        self._products = np.zeros((count, count))

    def set(self, rows: slice, values: Floats) -> None:
        """Replace some predictors, and renew only their sums of products with the others."""
        self.values[rows] = self.people.centred(values)
        self._products[rows] = self.values[rows] @ self.values.T
        self._products[:, rows] = self._products[rows].T

    def sums_without(self, left_out: Integers) -> tuple[Integers, Floats, Floats]:
        """Return each study's size and means, and the sums of products about those means.

        They are of all but the `left_out` people, who are usually few.
        """
        study, values = self.people.study[left_out], self.values.take(left_out, axis=1)
        studies = len(self.people.sizes)
        sizes = self.people.sizes - np.bincount(study, minlength=studies)
        sums = -np.array([np.bincount(study, row, studies) for row in values])
        means = sums / np.maximum(sizes, 1)
        return sizes, means, self._products - values @ values.T - means @ sums.T


class LatentRegression:
    """A linear regression of latent normal scores, with a random mean for each study.

    The mean of a `thin` study, which has few observed values, changes only on `renew`. All the
    covariates share one matrix of predictors, and only its `usable` rows get slopes here.
    """

    def __init__(
        self, thin: Mask, start: float, usable: Mask, generator: np.random.Generator
    ) -> None:
        self.thin, self.generator, self.sd = thin, generator, 1.0
        self.means = self.offered = np.full(len(thin), start)
        self._usable, self.slopes = usable, np.zeros(len(usable))

    def predict(self, predictors: Predictors) -> Floats:
        """Return everyone's expected score."""
        return predictors.people.by_person(self.means) + self.slopes @ predictors.values

    def renew(self) -> Floats:
        """Give the thin studies a fresh mean, and return each study's shift."""
        shift, self.means = self.offered - self.means, self.offered
        return shift

    def update(
        self, latent: Floats, predictors: Predictors, left_out: Integers, *, scaled: bool
    ) -> None:
        """Redraw the slopes and the study means, and if `scaled` the residual SD too.

        The `latent` scores of the `left_out` people must be zero.
        """
        generator, usable = self.generator, self._usable
        sizes, centres, products = predictors.sums_without(left_out)
        centres, products = centres[usable], products[usable][:, usable]
        levels = predictors.people.study_sums(latent) / np.maximum(sizes, 1)
        cross = (predictors.values @ latent)[usable] - centres @ (sizes * levels)
        precision = products + np.eye(len(products))
        slopes = np.linalg.solve(precision, cross)
        if scaled:
            squares = latent @ latent - sizes @ levels**2 - slopes @ cross
            df = sizes.sum() - np.count_nonzero(sizes)
            self.sd = float(np.sqrt((squares + 1) / generator.chisquare(df + 2)))
        noise = np.linalg.solve(np.linalg.cholesky(precision).T, generator.normal(size=len(slopes)))
        self.slopes[usable] = slopes + self.sd * noise
        self.offered = self._draw_means(levels - self.slopes[usable] @ centres, sizes / self.sd**2)
        self.means = np.where(self.thin, self.means, self.offered)

    def _draw_means(self, observed: Floats, precisions: Floats) -> Floats:
        """Return a draw of each study's mean, after drawing their SD and their common centre."""
        generator = self.generator
        shrink = 1 / (1 + precisions * _SPREADS[:, None] ** 2)
        weights = precisions * shrink
        totals = weights.sum(axis=1) + _LEVEL_PRIOR**-2
        centres = weights @ observed / totals
        fits = (
            np.log(shrink).sum(axis=1)
            - np.log(totals)
            - weights @ observed**2
            + totals * centres**2
        )
        drawn = np.argmax(
            (fits - (_SPREADS / _SPREAD_PRIOR) ** 2) / 2 + generator.gumbel(size=len(fits))
        )
        centre = generator.normal(centres[drawn], totals[drawn] ** -0.5)
        return generator.normal(
            observed + shrink[drawn] * (centre - observed), _SPREADS[drawn] * shrink[drawn] ** 0.5
        )


class ContinuousModel:
    """The model of a continuous covariate, given the others.

    It imputes observed values, picked by normal score, so shape, ties and bounds are kept.
    """

    def __init__(
        self,
        panel: Panel,
        column: int,
        values: Floats,
        usable: Mask,
        generator: np.random.Generator,
        *,
        by_study: bool,
    ) -> None:
        self.generator = generator
        missing = panel.missing[:, column]
        observed = values[~missing]
        self.scale = (
            StudyScores(observed, panel.study[~missing]) if by_study else PooledScores(observed)
        )
        distinct, places = np.unique(values, return_inverse=True)  # sorted, they are found faster
        low, high = (np.searchsorted(self.scale.donors, distinct, end) for end in ("left", "right"))
        total = len(observed)
        self.scores = self.scale.of_ranks((low + high) / (2 * total))[places]
        self._tied = np.flatnonzero(~missing & (high - low > max(total / 100, 1))[places])
        bounds = self.scale.of_ranks(np.array([low, high]) / total)
        self._bounds = bounds.take(places[self._tied], axis=1)
        thin = thin_studies(panel, column)
        self._left_out = np.flatnonzero(missing & thin[panel.study])
        self._unmeasured = panel.unmeasured(column)
        self.model = LatentRegression(thin, 0.0, usable, generator)
        self._clusters = ClusterIntercepts(panel, generator, thin)

    def renew(self) -> Floats:
        """Give the thin studies a fresh mean, and return each study's shift."""
        offered = self.model.offered
        offered[self._unmeasured] = self.scale.near_donors(offered[self._unmeasured])
        return self.model.renew()

    def update(self, predictors: Predictors) -> Floats:
        """Redraw the parameters and tied values' scores, and return everyone's expected score."""
        tied, model = self._tied, self.model
        clusters, clustered = self._clusters, self._clusters.people
        latent = self.scores - clusters.of(slice(None))
        latent[self._left_out] = 0
        model.update(latent, predictors, self._left_out, scaled=True)
        expected = model.predict(predictors)
        if clusters:
            expected += clusters.of(slice(None))
            weights = np.full(len(clustered), model.sd**-2)
            errors = weights * (self.scores[clustered] - expected[clustered])
            expected[clustered] += clusters.update(errors, weights)
        centres = expected.take(tied)
        low, high = (self._bounds - centres) / model.sd
        self.scores[tied] = centres + model.sd * truncated_normal(low, high, self.generator)
        return expected

    def candidate_scores(self, people: Integers, expected: Floats) -> Floats:
        """Draw candidate normal scores for these people, as candidates by people.

        The first candidate is the current score, which makes the sampler's step exact.
        """
        noise = self.model.sd * self.generator.standard_normal((_CANDIDATES, len(people)))
        # Half of the people look near their current score, or those in a tail would seldom move.
        # They step out and back by a move that leaves the covariate model as it is.
        near = _NEAR * (self.generator.random(len(people)) < 0.5)
        noise *= np.sqrt(1 - near**2)
        centre = near * (self.scores[people] - expected) + noise[0]
        scores = expected + near * centre + noise
        scores[0] = self.scores[people]
        return scores


class DiscreteModel:
    """The model of a binary or categorical covariate, given the others.

    It has a probit for each level against the later ones (Albert and Chib 1993).
    """

    def __init__(
        self,
        panel: Panel,
        column: int,
        values: Floats,
        usable: Mask,
        generator: np.random.Generator,
    ) -> None:
        self.generator = generator
        thin = thin_studies(panel, column)
        self._used = ~panel.missing[:, column] | ~thin[panel.study]
        self._gaps = np.flatnonzero(panel.missing[:, column])
        shares = [
            ((values == level).sum() + 0.5) / ((values >= level).sum() + 1)
            for level in range(panel.levels(column) - 1)
        ]
        self.models = [
            LatentRegression(thin, float(scipy.special.ndtri(share)), usable, generator)
            for share in shares
        ]
        self._clusters = [ClusterIntercepts(panel, generator, thin) for _ in shares]

    def renew(self) -> None:
        """Give the thin studies a fresh mean in each probit."""
        for model in self.models:
            model.renew()

    def update(self, predictors: Predictors, values: Floats) -> Floats:
        """Redraw the parameters, and return log probabilities as levels by missing values."""
        logs = np.zeros((len(self.models) + 1, len(self._gaps)))
        for level, (model, clusters) in enumerate(zip(self.models, self._clusters, strict=True)):
            used, shifts = self._used & (values >= level), clusters.of(slice(None))
            means, latent = model.predict(predictors) + shifts, np.zeros(len(values))
            latent[used] = signed_normal(means[used], values[used] == level, self.generator)
            latent -= shifts * used
            model.update(latent, predictors, np.flatnonzero(~used), scaled=False)
            expected = model.predict(predictors)
            if clusters:
                errors = (latent - expected) * used
                clusters.update(errors[clusters.people], 1.0 * used[clusters.people])
            expected = expected[self._gaps] + clusters.of(self._gaps)
            logs[level] += scipy.special.log_ndtr(expected)
            logs[level + 1 :] += scipy.special.log_ndtr(-expected)
        return logs

"""A covariate given the others: a regression on a latent normal scale, with random study means."""

import numpy as np
import scipy

from trialpool.arrays import Floats, Integers, Mask
from trialpool.imputation.cluster_intercepts import ClusterIntercepts
from trialpool.imputation.normal_scores import PooledScores, StudyScores
from trialpool.imputation.panel import Panel, signed_normal, truncated_normal

_THIN = 0.2
_SPREADS = np.linspace(0.01, 2.5, 84)
_SPREAD_PRIOR = 0.5
"""Half-normal scale for the SD of study means, in SDs of the covariate."""
_LEVEL_PRIOR = 3.0


def thin_studies(panel: Panel, column: int) -> Mask:
    """Studies with so few values that their imputed ones would only echo the last draw."""
    return np.array([(~panel.missing[rows, column]).mean() < _THIN for rows in panel.slices])


def _places(chosen: Mask) -> slice | Integers:
    """As a slice if they are everyone, which needs no copy."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


def _columns(matrix: Floats, places: slice | Integers) -> Floats:
    return matrix[:, places] if isinstance(places, slice) else matrix.take(places, axis=1)


class Latent:
    """One regression. A thin study's mean is held from one `renew` to the next."""

    def __init__(self, thin: Mask, start: float, generator: np.random.Generator) -> None:
        self.thin, self.generator, self.sd = thin, generator, 1.0
        self.means = self.offered = np.full(len(thin), start)
        self.slopes: Floats | None = None

    def predict(self, predictors: Floats, study: Integers) -> Floats:
        return self.means[study] + (0 if self.slopes is None else self.slopes @ predictors)

    def renew(self) -> Floats:
        """Give the thin studies a fresh mean, and return each study's shift."""
        shift, self.means = self.offered - self.means, self.offered
        return shift

    def update(self, latent: Floats, predictors: Floats, study: Integers, *, scaled: bool) -> None:
        generator, count = self.generator, len(self.thin)
        edges = np.searchsorted(study, np.arange(count + 1))
        sizes, means = np.diff(edges), np.zeros((len(predictors) + 1, count))
        sums = [
            np.add.reduceat(part, edges[:-1][sizes > 0], axis=-1) for part in (predictors, latent)
        ]
        means[:, sizes > 0] = np.vstack(sums) / sizes[sizes > 0]
        cross = (predictors @ latent)[:, None]
        products = np.block([[predictors @ predictors.T, cross], [cross.T, latent @ latent]])
        products -= (means * sizes) @ means.T
        precision = products[:-1, :-1] + np.eye(len(predictors))
        slopes = np.linalg.solve(precision, products[:-1, -1])
        if scaled:
            squares = products[-1, -1] - slopes @ products[:-1, -1]
            df = len(latent) - np.count_nonzero(sizes)
            self.sd = float(np.sqrt((squares + 1) / generator.chisquare(df + 2)))
        noise = np.linalg.solve(np.linalg.cholesky(precision).T, generator.normal(size=len(slopes)))
        self.slopes = slopes + self.sd * noise
        self.offered = self._draw_means(means[-1] - self.slopes @ means[:-1], sizes / self.sd**2)
        self.means = np.where(self.thin, self.means, self.offered)

    def _draw_means(self, seen: Floats, precisions: Floats) -> Floats:
        generator = self.generator
        shrink = 1 / (1 + precisions * _SPREADS[:, None] ** 2)
        weights = precisions * shrink
        totals = weights.sum(axis=1) + _LEVEL_PRIOR**-2
        centres = weights @ seen / totals
        fits = np.log(shrink).sum(axis=1) - np.log(totals) - weights @ seen**2 + totals * centres**2
        at = np.argmax(
            (fits - (_SPREADS / _SPREAD_PRIOR) ** 2) / 2 + generator.gumbel(size=len(fits))
        )
        centre = generator.normal(centres[at], totals[at] ** -0.5)
        return generator.normal(
            seen + shrink[at] * (centre - seen), _SPREADS[at] * shrink[at] ** 0.5
        )


class Continuous:
    """Values are observed ones, picked by normal score, so shape, ties and bounds are kept."""

    def __init__(
        self,
        panel: Panel,
        column: int,
        values: Floats,
        by_study: bool,
        generator: np.random.Generator,
    ) -> None:
        self.study, self.generator = panel.study, generator
        missing = panel.missing[:, column]
        observed = values[~missing]
        self.scale = (
            StudyScores(observed, panel.study[~missing]) if by_study else PooledScores(observed)
        )
        low, high = (np.searchsorted(self.scale.donors, values, side) for side in ("left", "right"))
        total = len(observed)
        self.scores = self.scale.of_ranks((low + high) / (2 * total))
        self._tied = np.flatnonzero(~missing & (high - low > max(total / 100, 1)))
        self._bounds = self.scale.of_ranks(np.array([low, high])[:, self._tied] / total)
        thin = thin_studies(panel, column)
        self._used = _places(~missing | ~thin[panel.study])
        self._unmeasured = panel.unmeasured(column)
        self.model = Latent(thin, 0.0, generator)
        self._clusters = ClusterIntercepts(panel, generator, thin)

    def renew(self) -> Floats:
        """Give the thin studies a fresh mean, and return each study's shift."""
        offered = self.model.offered
        offered[self._unmeasured] = self.scale.near_donors(offered[self._unmeasured])
        return self.model.renew()

    def update(self, predictors: Floats) -> Floats:
        """Redraw the parameters, and give everyone's expected score."""
        used, tied, model = self._used, self._tied, self.model
        clusters, at = self._clusters, self._clusters.people
        own = self.scores[used] - clusters.of(used)
        model.update(own, _columns(predictors, used), self.study[used], scaled=True)
        expected = model.predict(predictors, self.study) + clusters.of(slice(None))
        if clusters:
            weights = np.full(len(at), model.sd**-2)
            expected[at] += clusters.update(weights * (self.scores[at] - expected[at]), weights)
        low, high = (self._bounds - expected[tied]) / model.sd
        self.scores[tied] = expected[tied] + model.sd * truncated_normal(low, high, self.generator)
        return expected


class Discrete:
    """A probit for each level against the later ones (Albert and Chib 1993)."""

    def __init__(
        self, panel: Panel, column: int, values: Floats, generator: np.random.Generator
    ) -> None:
        self.study, self.generator = panel.study, generator
        thin = thin_studies(panel, column)
        self._used = ~panel.missing[:, column] | ~thin[panel.study]
        self._gaps = np.flatnonzero(panel.missing[:, column])
        shares = [
            ((values == level).sum() + 0.5) / ((values >= level).sum() + 1)
            for level in range(panel.levels(column) - 1)
        ]
        self.models = [
            Latent(thin, float(scipy.special.ndtri(share)), generator) for share in shares
        ]
        self._clusters = [ClusterIntercepts(panel, generator, thin) for _ in shares]

    def update(self, predictors: Floats, values: Floats) -> Floats:
        """Redraw the parameters, and give the log probability of each level for each gap."""
        logs = np.zeros((len(self.models) + 1, len(self._gaps)))
        for level, (model, clusters) in enumerate(zip(self.models, self._clusters, strict=True)):
            used = _places(self._used & (values >= level))
            own, study = _columns(predictors, used), self.study[used]
            shifts, here = clusters.of(used), values[used] == level
            latent = signed_normal(model.predict(own, study) + shifts, here, self.generator)
            model.update(latent - shifts, own, study, scaled=False)
            if clusters:
                errors, weights = np.zeros((2, len(values)))
                errors[used], weights[used] = latent - shifts - model.predict(own, study), 1
                clusters.update(errors[clusters.people], weights[clusters.people])
            expected = model.predict(predictors.take(self._gaps, axis=1), self.study[self._gaps])
            expected = expected + clusters.of(self._gaps)
            logs[level] += scipy.special.log_ndtr(expected)
            logs[level + 1 :] += scipy.special.log_ndtr(-expected)
        return logs

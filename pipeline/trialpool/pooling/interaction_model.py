"""One model of all studies' participants, with the within-study interactions of one modifier."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.design import Spread, identified
from trialpool.engines.fit import Fit
from trialpool.engines.meta import estimate_tau2, solve_at
from trialpool.engines.quadrature import Neighbour
from trialpool.engines.robust import at_least
from trialpool.engines.stratified import fit_independent
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.pooling.interactions import Pooled, interaction_blocks, study_means, with_scatter
from trialpool.pooling.options import ModelInterval
from trialpool.pooling.sparseness import is_sparse
from trialpool.results import departures
from trialpool.results.notes import remark
from trialpool.study_fits.designs import Model
from trialpool.study_fits.subgroup_designs import Part, SubgroupColumns, is_linear
from trialpool.study_fits.subgroups import OwnEffects

_SCATTER_ALONE = remark(
    "scatter_alone",
    "The model has common interactions; their variance between studies, estimated from the "
    "studies' own, was added to their intervals.",
)


def _spread(effect: bool, interactions: int) -> Spread:
    """One SD for the effect and one for all the interactions."""
    kinds = np.array([*([0] if effect else []), *[1] * interactions])
    basis = [np.diag(kinds == kind) for kind in np.unique(kinds)]
    return Spread(np.reshape(basis, (len(basis), len(kinds), len(kinds))).astype(float))


@dataclass
class InteractionModel:
    """Fits it under one imputation after another."""

    evidence: Evidence
    model: Model
    interval: ModelInterval
    neighbour: Neighbour = field(default_factory=lambda: Neighbour(rough=True))

    def _fit(
        self, parts: dict[str, Part], modifier: Modifier, effect: bool, varying: bool
    ) -> tuple[Fit, Floats]:
        """The effect, the interactions and then their `contrasts`; and the variances."""
        size, interactions = modifier.size, modifier.size if varying else 0
        columns = [*([0] if effect else []), *range(1, 1 + interactions)]
        designs, kept = identified(
            [replace(p.design, random=p.design.random[:, columns]) for p in parts.values()]
        )
        if not kept[-1 - size :].all():
            raise NotEstimable("the modifier varies too little within the studies")
        residual = self.model.residual
        if residual == "by_size" and not self.evidence.family.linear and is_sparse(self.evidence):
            residual = "common"
        terms = np.eye(kept.sum())[-1 - size :]
        fit, between = fit_independent(
            designs,
            list(parts),
            _spread(effect, interactions),
            np.vstack([terms, modifier.contrasts @ terms[1:]]),
            linear=is_linear(self.evidence),
            residual=residual,
            neighbour=self.neighbour,
        )
        variances = np.zeros(1 + size)
        variances[columns] = np.diag(between)
        return fit, variances

    def _widened(
        self, pooled: Pooled, own: Sequence[OwnEffects], modifier: Modifier, modelled: bool
    ) -> None:
        """By what the studies' own estimates show of heterogeneity, as in the main model."""
        effect, interactions = pooled.effect, pooled.interactions
        blocks = interaction_blocks([each for each in own if len(each.values) > 1], modifier)
        between = interactions.heterogeneity["tau2"]
        solution = solve_at(blocks, between)
        means, _ = study_means(own, modifier, interactions.estimates, between)
        mean = solve_at(means, effect.heterogeneity["tau2"])
        if self.evidence.measure.route != "coefficient" and not is_sparse(self.evidence):
            # Their variances are robust, where the model's rest on a working variance.
            interactions.covariance = at_least(interactions.covariance, solution.covariance)
            effect.covariance = np.maximum(effect.covariance, mean.covariance)
        if self.model.random_interaction and not modelled:
            between = interactions.heterogeneity["tau2"] = estimate_tau2(blocks)
            reach = solution.reach @ blocks.random
            interactions.covariance = interactions.covariance + between * (reach @ reach.mT).sum(0)
        usual = "t" if is_linear(self.evidence) else "hksj_truncated"
        scaled = [(effect, means), (interactions, blocks)]
        for fit, theirs in scaled if (self.interval or usual).startswith("hksj") else []:
            if math.isfinite(fit.df) and theirs.residual_df > 0:
                squares = float(solve_at(theirs, fit.heterogeneity["tau2"]).squares)
                factor = squares / theirs.residual_df
                truncated = self.interval != "hksj" or factor < 1e-8
                fit.covariance = fit.covariance * (max(factor, 1) if truncated else factor)
        if self.interval != "hksj" and math.isfinite(interactions.df):
            interactions.covariance = with_scatter(interactions.covariance, solution)

    def __call__(
        self, studies: Sequence[Study], own: Sequence[OwnEffects], modifier: Modifier
    ) -> tuple[Pooled, dict[str, str]]:
        """The fit, and why each other study is left out."""
        columns = SubgroupColumns(self.evidence, modifier, self.model, studies)
        parts, reasons = columns.parts(own)
        within_df = sum(part.rank for part in parts.values()) - modifier.size
        random_effect = self.model.random_effect and len(parts) > 1
        varying = self.model.random_interaction and within_df > 0
        # Quadrature in more dimensions would cost many times as much for each further level.
        modelled = varying and (modifier.size == 1 or is_linear(self.evidence))
        notes = [_SCATTER_ALONE] if varying and not modelled else []
        try:
            fit, variances = self._fit(parts, modifier, random_effect, modelled)
        except Separation:
            if not (random_effect or modelled):
                raise
            fit, variances = self._fit(parts, modifier, False, False)
            notes, modelled = [departures.NO_RANDOM_FIT], False
        if self.model.random_interaction and not varying:
            notes.append(departures.COMMON_INTERACTION)
        effect, interactions = (
            Fit(
                fit.estimates[at],
                fit.covariance[at, at],
                fit.weights[:, at],
                df if random and self.interval != "normal" else math.inf,
                {"tau2": float(variances[at][0])},
                notes=[*fit.notes, *notes],
            )
            for at, df, random in (
                (slice(1), len(parts) - 1, random_effect),
                (slice(1, 1 + modifier.size), within_df, varying),
            )
        )
        if self.model.random_effect and not random_effect:
            effect.notes.append(departures.COMMON_EFFECT)
        weights = fit.weights[:, 0] / 100
        pooled = Pooled(
            effect,
            interactions,
            weights @ np.array([part.centre for part in parts.values()]),
            {
                name: own[-modifier.size :]
                for name, own in zip(parts, fit.weights, strict=True)
                if parts[name].rank
            },
            {name: part.participants for name, part in parts.items()},
            fit.covariance[0, 1 : 1 + modifier.size],
        )
        with suppress(NotEstimable):  # in sparse data, no study may have an estimate of its own
            self._widened(pooled, own, modifier, modelled)
        return pooled, reasons

"""How far the pooled treatment effect leans on one study, on small ones, or on those with IPD."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.diagnostics.descriptive.description import Description
from trialpool.engines.meta.random_effects import IntervalMethod, Tau2Method
from trialpool.estimates.notes import Note, alarm
from trialpool.estimates.prose import Prose
from trialpool.estimates.result import Estimate
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.effect import Effect
from trialpool.models.options import pooling_words
from trialpool.models.two_stage.inverse_variance import pooled_mean

FEWEST_FOR_EGGER = 10
_MOST_OMISSIONS = 300
_MOST_POOLINGS = 250


@dataclass(frozen=True)
class Pooler:
    """Two-stage pooling of each study's estimate over its imputations."""

    tau2: Tau2Method = "REML"
    interval: IntervalMethod | None = None

    def __call__(self, effects: Sequence[Effect]) -> Estimate:
        return pooled_mean(effects, self.tau2, self.interval)


@dataclass
class PooledGroup:
    pooled: Estimate
    studies: list[str]

    def means(self, description: Description) -> dict[str, float]:
        """Return each covariate's mean over the studies' own means that the gate has released."""
        lines = [study for study in description.studies if study.name in self.studies]
        means = {name: [line.means[name] for line in lines] for name in description.covariates}
        given = {name: [mean for mean in own if mean is not None] for name, own in means.items()}
        return {name: float(np.mean(own)) for name, own in given.items() if own}


@dataclass
class Influence:
    method: Prose
    whole: Estimate
    omitted: dict[str, Estimate] = field(default_factory=dict)
    """By the study that was left out."""
    groups: list[PooledGroup] = field(default_factory=list)
    """The studies with participant data, then those without; none unless there are both."""
    groups_p: float = math.nan
    egger_p: float | None = None
    """None with too few studies, and NaN if the test cannot be made."""
    size_p: float = math.nan
    """Egger's test on the studies' sizes; NaN unless all are known."""
    warnings: list[Note] = field(default_factory=list)


def egger(estimates: Floats, variances: Floats) -> float:
    """The p-value for a slope of the estimates on their standard errors (Egger et al. 1997)."""
    precision, df = variances**-0.5, len(estimates) - 2
    if np.ptp(precision) < 1e-6 * precision.max():
        return math.nan
    design = np.column_stack([np.ones(len(estimates)), precision / precision.max()])
    y = estimates * precision
    covariance = np.linalg.inv(design.T @ design)
    coefficients = covariance @ design.T @ y
    squares = np.sum((y - design @ coefficients) ** 2)
    if squares <= 1e-20 * (y @ y):
        return math.nan
    size = abs(coefficients[0]) / math.sqrt(covariance[0, 0] * squares / df)
    return float(2 * scipy.special.stdtr(df, -size))


def _test_small_studies(
    found: Influence, description: Description, effects: Sequence[Effect]
) -> None:
    """The standard error of a ratio grows with the estimate, so Egger's test often finds asymmetry
    where no study is missing. A study's size has no such tie (Peters et al. 2006).
    """
    estimates, variances = np.array([effect.overall() for effect in effects]).T
    found.egger_p = p = egger(estimates, variances)
    analysed = {study.name: study.analysed for study in description.studies}
    sizes = [analysed[effect.study] for effect in effects]
    if all(sizes):
        found.size_p = egger(estimates, 1 / np.array(sizes, dtype=float))
    if p < 0.05 and (math.isnan(found.size_p) or found.size_p < 0.05):
        text = f"Small studies differ from large ones (Egger's p = {p:.2g})."
        found.warnings.append(alarm("small_study_effects", text))


def _groups(description: Description, effects: Sequence[Effect], pool: Pooler) -> list[PooledGroup]:
    lines = {study.name: study for study in description.studies}
    with_rows = [effect for effect in effects if lines[effect.study].source == "participants"]
    without = [effect for effect in effects if effect not in with_rows]
    groups = (with_rows, without) if with_rows and without else ()
    return [PooledGroup(pool(group), [effect.study for effect in group]) for group in groups]


def influence(description: Description, pool: Pooler) -> Influence | None:
    """None with fewer than two studies."""
    effects = description.own.usable(TREATMENT)
    if len(effects) < 2:
        return None
    words = pooling_words(pool.tau2, pool.interval)
    how = Prose("Each study's own estimate, pooled with {}.", words)
    if len(effects) * max(len(effect.estimates) for effect in effects) > _MOST_POOLINGS:
        effects = [effect.collapsed() for effect in effects]
        how = Prose(
            "{} For speed, any imputations were combined before pooling, and not after.", how
        )
    found = Influence(how, pool(effects), groups=_groups(description, effects, pool))
    if found.groups:
        one, other = (group.pooled for group in found.groups)
        gap = abs(one.estimate - other.estimate) / math.hypot(one.se, other.se)
        found.groups_p = float(2 * scipy.special.ndtr(-gap))
    if 2 < len(effects) <= _MOST_OMISSIONS:
        found.omitted = {out.study: pool([e for e in effects if e is not out]) for out in effects}
    if len(effects) >= FEWEST_FOR_EGGER:
        _test_small_studies(found, description, effects)
    return found

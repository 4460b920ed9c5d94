"""The intervals of a one-stage model: degrees of freedom, and the factor of Hartung and Knapp."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from trialpool.engines.blocks import scalar_blocks
from trialpool.engines.fit import Fit
from trialpool.engines.meta import solve_at
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.pooling.options import HARTUNG_KNAPP, ModelInterval
from trialpool.results.prose import Prose, credit
from trialpool.results.terms import (
    ACROSS,
    AMALGAMATED,
    ECOLOGICAL_BIAS,
    RANDOMISED,
    TREATMENT,
    WITHIN,
    Term,
)
from trialpool.study_fits.designs import Model
from trialpool.study_fits.effects import effects

_BETWEEN_STUDIES = (TREATMENT, RANDOMISED, ACROSS, ECOLOGICAL_BIAS, AMALGAMATED)


@dataclass(frozen=True)
class Counted:
    """The studies that tell how much the effect and the interaction vary."""

    between: Collection[str]
    within: Collection[str]
    means: Mapping[str, float]
    """Of the modifier, if the model has a term `across`."""

    @property
    def between_df(self) -> int:
        return len(self.between) - 1 - bool(self.means)

    @property
    def within_df(self) -> int:
        return len(self.within) - 1


def default_interval(evidence: Evidence, model: Model, *, random: bool) -> ModelInterval:
    """For a term that does, or does not, vary between studies."""
    if model.baseline == "marginal":
        return "t"
    if not random:
        return "normal"
    # Maximum likelihood understates tau2, and restricted maximum likelihood does not.
    return "t" if evidence.family.linear else "hksj_truncated"


def _hartung_knapp(
    fit: Fit, at: int, own: list[Effect], means: Mapping[str, float], tau2: float, truncated: bool
) -> None:
    """Scale one term's variance by the scatter of the studies' own estimates about their line."""
    design = np.ones((len(own), 1))
    if means and own:
        centres = np.array([means[effect.study] for effect in own])
        if np.ptp(centres) > 0:
            design = np.column_stack([design, centres - centres.mean()])
    if (df := len(own) - design.shape[1]) > 0:
        estimates, variances = np.array([effect.overall() for effect in own]).T
        factor = float(solve_at(scalar_blocks(estimates, variances, design), tau2).squares) / df
        factor = max(factor, 1) if truncated or factor < 1e-8 else factor
        column = fit.covariance[at]
        fit.covariance = fit.covariance + (factor - 1) * np.outer(column, column) / column[at]


def set_intervals(
    fit: Fit,
    terms: list[Term],
    evidence: Evidence,
    model: Model,
    asked: ModelInterval,
    counted: Counted,
    variances: Mapping[str, float],
) -> None:
    """`fit` comes with Satterthwaite's df if it is linear; `variances` are its random effects'."""
    linear, varies = evidence.family.linear, "within" in variances
    degrees = np.broadcast_to(fit.df, len(terms)).copy()
    for at, term in enumerate(terms):
        within = varies and term == WITHIN
        mixed = varies and term in (ECOLOGICAL_BIAS, AMALGAMATED)
        df = counted.within_df if within else counted.between_df
        if mixed:
            df = min(df, counted.within_df) if df > 0 else counted.within_df
        random = model.random_effect or within or mixed
        interval = asked or default_interval(evidence, model, random=random)
        by_study = within or term in _BETWEEN_STUDIES or model.baseline == "marginal"
        if interval == "normal" or df < 1:
            degrees[at] = math.inf
        elif by_study and not (linear and interval == "satterthwaite"):
            degrees[at] = df
        elif asked not in (None, "satterthwaite"):
            degrees[at] = math.inf
        scaled = within or term in (TREATMENT, RANDOMISED, ACROSS)
        if scaled and df > 0 and interval in ("hksj", "hksj_truncated"):
            names = counted.within if within else counted.between
            on_model = evidence.on_model_scale if model.standardised else evidence
            found = effects(on_model, TREATMENT if term == ACROSS else term)
            own = [effect for effect in found if effect.study in names and not effect.left_out]
            tau2 = variances.get("within" if within else "treatment", 0.0)
            _hartung_knapp(fit, at, own, {} if within else counted.means, tau2, interval != "hksj")
    fit.df = degrees


def interval_words(evidence: Evidence, model: Model, asked: ModelInterval) -> str:
    interval = asked or default_interval(evidence, model, random=model.random_effect)
    if interval == "satterthwaite" and evidence.family.linear:
        return Prose("intervals with the degrees of freedom of {}", credit("Satterthwaite", 1946))
    if interval in ("hksj", "hksj_truncated"):
        return HARTUNG_KNAPP
    return "normal intervals" if interval == "normal" else "t intervals"

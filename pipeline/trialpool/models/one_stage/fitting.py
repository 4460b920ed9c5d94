"""Fit a one-stage model to one completed data set, simplifying it where the studies demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.fit import Fit
from trialpool.engines.mixed.choice import fit_independent
from trialpool.engines.mixed.frailty import fit_shared_baseline
from trialpool.engines.mixed.quadrature import WarmStart
from trialpool.estimates import departures
from trialpool.estimates.notes import Note
from trialpool.models.one_stage.columns import ModelColumns
from trialpool.models.one_stage.model import Model, Varying

Builder = Callable[[Model], ModelColumns]
"""Builds the same studies' columns under any model."""


@dataclass
class ModelFit:
    """The fit of some contrasts, with the variance of each kind of random effect."""

    fit: Fit
    variances: Mapping[Varying, float] = field(default_factory=dict)


def supported(model: Model, build: Builder) -> tuple[ModelColumns, list[Note]]:
    """Return the columns of the fullest model that the studies support, and a note on each change.

    With too few studies, shared baselines become stratified and random effects become common.
    """
    columns, changes = build(model), []
    if not model.own_level and sum(not study.is_estimate for study in columns.studies) < 2:
        columns = build(replace(model, baseline="stratified"))
        changes.append(departures.OWN_BASELINES)
    if "within" in columns.model.varying and columns.within_df < 1:
        columns = build(replace(columns.model, random_interaction=False))
        changes.append(departures.COMMON_INTERACTION)
    if columns.between_df < 1 and model.random_effect and model.held_tau2 is None:
        columns = build(replace(columns.model, random_effect=False))
        changes.append(departures.COMMON_EFFECT)
    return columns, changes


def without_random_effects(model: Model) -> Model:
    """Return the model with a common effect and interaction, which can take Firth's penalty."""
    return replace(model, random_effect=False, random_interaction=False)


def fit_columns(columns: ModelColumns, contrasts: Floats, warm_start: WarmStart) -> ModelFit:
    """Fit the model, and return estimates of the `contrasts` and the between-study variances.

    Each row of `contrasts` is a linear combination of the common coefficients. Raise `Separation`
    if a model with random effects has no finite maximum.
    """
    model, designs, terms = columns.model, columns.designs, columns.of_fitted(contrasts)
    if not (model.least_squares or any(d.y.any() or d.covariance is not None for d in designs)):
        raise NotEstimable("there are no events")
    if model.shares_hazard:
        fit, between = fit_shared_baseline(designs, model.baseline, terms)
    else:
        names = [study.study.name for study in columns.studies]
        fit, between = fit_independent(
            designs, names, columns.spread, terms, residual=model.residual, neighbour=warm_start
        )
    variances = dict(zip(columns.random_columns, map(float, np.diag(between)), strict=True))
    if "treatment" in variances:
        fit.heterogeneity["tau2"] = variances["treatment"]
    if "baseline" in variances:
        fit.extras["baseline_variance"] = variances["baseline"]
    return ModelFit(fit, variances)

"""What each study brings to a one-stage model that has one modifier's interactions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trialpool.core.arrays import Floats, is_same
from trialpool.core.errors import NotEstimable
from trialpool.engines.algebra import independent_columns, inverse, residuals_on
from trialpool.engines.sandwich import with_intercept_column
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.models.one_stage.contributions import (
    Contribution,
    ModifierColumns,
    contribution,
    for_studies,
    from_estimates,
    from_own_estimate,
    from_rows,
)
from trialpool.models.one_stage.model import Model
from trialpool.models.study_fits.regression import (
    arm_indicators,
    centred,
    informative_columns,
    interaction_columns,
    require_every_arm,
)
from trialpool.models.study_fits.subgroups import OwnEffects, informative_rows, people_in
from trialpool.outcomes.data import Rows

_LEAST_SHARE = 0.1
"""No fitted risk or variance is believed below this share of its mean."""


def _fitted(values: Floats, columns: Floats) -> Floats:
    """Return the fitted values of a linear regression, floored at a tenth of the mean."""
    design = with_intercept_column(columns)
    return np.maximum(design @ np.linalg.lstsq(design, values)[0], _LEAST_SHARE * values.mean())


def _orthogonal_centre(
    basis: Floats, prognostic: Floats, treated: Floats, weights: Floats
) -> Floats:
    """Return the modifier value at which a study's effect and interactions are uncorrelated.

    The value is in the modifier's basis. At the plain mean, arms that are unbalanced by chance
    would let some of the treatment effect into the interactions.
    """
    root = np.sqrt(weights)[:, None]
    own, treated = with_intercept_column(centred(prognostic)) * root, treated[:, None] * root
    shares: Floats = ((treated - own @ np.linalg.lstsq(own, treated)[0]) * treated)[:, 0]
    shares = shares if shares.sum() > 1e-9 * weights.sum() else weights
    return np.clip(shares @ basis / shares.sum(), basis.min(axis=0), basis.max(axis=0))


def _deviations(columns: Floats, weights: Floats) -> Floats:
    """Return the columns about their weighted means, with a constant column exactly zero."""
    from_first = np.subtract(columns, columns[0], order="F")
    return np.asarray(from_first - weights @ from_first / weights.sum())


def _rank(columns: Floats) -> int:
    return int(independent_columns(columns).sum())


def _modifier_columns(
    rows: Rows, arms: Floats, precisions: Floats, model: Model, *, own_slopes: bool
) -> ModifierColumns:
    """Return one study's columns for the model's modifier. `precisions` weight the rows."""
    assert model.modifier is not None
    values = model.modifier.values(rows)
    basis = np.asfortranarray(model.modifier.basis(values))
    prognostic = model.modifier.prognostic_basis(values)
    centre, about_centre = precisions @ basis / precisions.sum(), _deviations(basis, precisions)
    rank = _rank(about_centre) * arms.shape[1]
    if own_slopes:
        weights = precisions * model.family.information(rows, lambda y: _fitted(y, prognostic))
        centre = _orthogonal_centre(basis, prognostic, arms.sum(axis=1), weights)
        about_centre = basis - centre
    return ModifierColumns(
        mean=basis.mean(axis=0),
        centre=centre,
        deviations=_deviations(prognostic, precisions),
        interactions=interaction_columns(arms, about_centre),
        centred_interactions=interaction_columns(centred(arms), about_centre),
        own_slopes=own_slopes,
        rank=rank,
    )


class LastColumns:
    """Each study's latest columns for a modifier, kept while only its other covariates change.

    They serve the next imputation, and the modifier's other model.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[list[Any], ModifierColumns]] = {}

    def of(
        self, study: Study, rows: Rows, precisions: Floats | None, model: Model, *, own_slopes: bool
    ) -> ModifierColumns:
        """Return a study's columns for the model's modifier, built anew if they have changed."""
        assert model.modifier is not None
        rows = replace(rows, values=rows.values[:, -len(model.modifier.parts) :])
        inputs = [model.modifier, model.family, own_slopes, precisions, *vars(rows).values()]
        last = self._kept.get(study.name)
        if not (last and all(map(is_same, inputs, last[0]))):
            arms = arm_indicators(rows.arm, len(study.labels))
            weights = np.ones(len(rows)) if precisions is None else precisions
            last = inputs, _modifier_columns(rows, arms, weights, model, own_slopes=own_slopes)
            self._kept[study.name] = last
        return last[1]


@dataclass(frozen=True)
class ModifierContributions:
    """A builder of each study's contribution to a one-stage model with an effect modifier.

    The modifier's variables are the last of the evidence's.
    """

    evidence: Evidence
    modifier: Modifier
    model: Model
    last_columns: LastColumns

    def of(
        self, studies: Sequence[Study], own_effects: Sequence[OwnEffects]
    ) -> tuple[list[Contribution], dict[str, str]]:
        """Return each study's contribution, and by study name the reason why any has none.

        A study enters by its IPD if its people are independent, or else by its subgroup estimates
        in `own_effects`, or else by its overall effect at its mean of the modifier.
        """
        by_rows, reasons = {}, {}
        for study in (s for s in studies if s.rows and s.independent and not s.curves):
            try:
                by_rows[study.name] = self._informative_rows(study)
            except NotEstimable as reason:
                reasons[study.name] = str(reason)
        precisions, estimated = self._precisions(by_rows), {e.study: e for e in own_effects}
        summary_model, contributions = for_studies(self.model, self.evidence, studies), []
        for study in (study for study in studies if study.name not in reasons):
            try:
                if study.name in by_rows:
                    entered = self._of_rows(study, by_rows[study.name], precisions.get(study.name))
                elif study.name in estimated:
                    entered = self._of_subgroup_effects(study, estimated[study.name])
                else:
                    entered = self._of_overall_effect(study, summary_model)
                contributions.append(entered)
            except NotEstimable as reason:
                reasons[study.name] = str(reason)
        return contributions, reasons

    def _has_own_slopes(self, rows: Rows) -> bool:
        """Return True if the study with these rows gets a separate slope for the modifier."""
        size = self.evidence.family.effective_size(rows.outcome.sum(), len(rows))
        enough = size >= self.model.family.size_for_own_slope
        return self.model.slopes == "per_study" or (self.model.slopes == "modifier" and enough)

    def _informative_rows(self, study: Study) -> Rows:
        """Return the study's rows that inform the model, or raise `NotEstimable` if there are none.

        If the measure is modelled through scores, these replace the outcome.
        """
        evidence, modifier, rows = self.evidence, self.modifier, study.rows
        assert rows is not None
        if self._has_own_slopes(rows) and not self.model.least_squares:
            # A study's own slope for a level without events would be infinite.
            rows = informative_rows(evidence, study, modifier)
        for part in (part for part in modifier.parts if part.levels):
            rows = rows.take(part.is_in(rows, part.points))
        require_every_arm(rows, len(study.labels))
        evidence.family.require_information(rows.outcome.sum(), len(rows))
        if evidence.measure.route == "scores":
            return replace(rows, outcome=modifier.suited(evidence.measure).scores(rows), time=None)
        return rows

    def _precisions(self, studies: dict[str, Rows]) -> dict[str, Floats]:
        """Return, by study, each person's weight if events are fitted by least squares.

        The variance of an event or of a pseudo-value changes with the risk in a subgroup, so the
        weight is then the inverse of the residual variance fitted at the person's modifier value.
        """
        if not (studies and self.model.models_events_linearly(self.evidence.family)):
            return {}
        bases = [
            self.modifier.prognostic_basis(self.modifier.values(rows)) for rows in studies.values()
        ]
        squares = []
        for rows, basis in zip(studies.values(), bases, strict=True):
            columns = np.column_stack([rows.arm, basis])
            kept = with_intercept_column(columns[:, informative_columns(rows, columns)])
            errors = residuals_on(rows.outcome, kept)
            squares.append(errors**2 / (errors.var() + 1e-300))
        precisions = 1 / (_fitted(np.concatenate(squares), np.vstack(bases)) + 1e-12)
        edges = np.cumsum([len(basis) for basis in bases])[:-1]
        return dict(zip(studies, np.split(precisions, edges), strict=True))

    def _of_rows(self, study: Study, rows: Rows, precisions: Floats | None) -> Contribution:
        """Return the contribution of a study's IPD, with the rows weighted by any `precisions`."""
        model, own_slopes = self.model, self._has_own_slopes(rows)
        columns = self.last_columns.of(study, rows, precisions, model, own_slopes=own_slopes)
        # With centred arms, a study's slope cannot pass for an interaction, even if it is shared.
        # Riley et al. (2008) leave them as they are, and so does their model with a common slope.
        if model.slopes != "common" or model.interaction == "within":
            columns = replace(columns, interactions=columns.centred_interactions)
        covariates = self.evidence.variables[: -len(self.modifier.parts)]
        entered = from_rows(study, rows, covariates, model, columns)
        return replace(entered, precisions=precisions, participants=people_in(study, rows))

    def _of_subgroup_effects(self, study: Study, own: OwnEffects) -> Contribution:
        """Return the contribution of a subgroup table, or of a cluster trial's estimates."""
        treated, basis = own.columns[:, 0], own.columns[:, 1:]
        weights = inverse(own.covariance) @ treated
        centre = weights @ basis / (weights @ treated)
        interactions = basis - np.outer(treated, centre)
        interactions[np.abs(interactions) < 1e-10] = 0  # or rounding would pass for a contrast
        columns = ModifierColumns(
            mean=self.modifier.basis(self.modifier.values(study.rows)).mean(axis=0)
            if study.rows
            else centre,
            centre=centre,
            deviations=np.zeros((len(basis), self.modifier.prognostic_size)),
            interactions=interactions,
            centred_interactions=interactions,
            rank=_rank(interactions),
        )
        entered = from_estimates(study, own.values, own.covariance)
        return replace(
            entered, arms=treated[:, None], modifier=columns, participants=own.participants
        )

    def _of_overall_effect(self, study: Study, model: Model) -> Contribution:
        """Return the contribution of a study that informs only the association across studies."""
        mean = self.evidence.mean_of(study, self.modifier.name)
        if mean is None or model.interaction == "within":
            raise NotEstimable(f"it gives no effect at a known value of {self.modifier.label}")
        if not self.evidence.measure.native:  # its arms' summaries are not of the model's outcome
            model = replace(model, arms_as_rows=False)
        if study.curves:  # its rebuilt rows hold no values of the modifier
            entered = from_own_estimate(self.evidence, study, model)
        else:
            entered = contribution(self.evidence, study, model)
        nothing = np.zeros((len(entered.arms), 1))
        columns = ModifierColumns(
            mean=self.modifier.basis_at_mean(mean),
            centre=self.modifier.basis_at_mean(mean),
            deviations=nothing,
            interactions=nothing,
            centred_interactions=nothing,
        )
        return replace(entered, modifier=columns)

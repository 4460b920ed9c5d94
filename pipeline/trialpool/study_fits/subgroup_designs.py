"""The columns of a one-stage model with one modifier's interactions, study by study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import independent_columns, inverse, without
from trialpool.engines.design import Design
from trialpool.engines.robust import with_level
from trialpool.errors import NotEstimable
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, expand, terms_of
from trialpool.outcomes.data import Rows
from trialpool.study_fits.designs import EVENTS_FOR_A_SLOPE, Model
from trialpool.study_fits.regression import centred, informative_columns
from trialpool.study_fits.subgroups import OwnEffects, informative_levels, people_in

_LEAST_SHARE = 0.1
"""Of the mean, below which no fitted risk or variance is believed."""


@dataclass(frozen=True)
class Part:
    design: Design
    """Its last common columns, and its random ones, are treatment and then the interactions."""
    centre: Floats
    """Of the modifier's basis. About it, the interactions are blind to the study's own effect."""
    rank: int
    """How many of the interactions it tells apart."""
    participants: int | None


def is_linear(evidence: Evidence) -> bool:
    """Whether the model is linear: in the outcome, in the measure's scores, or in the risk."""
    measure = evidence.measure
    return evidence.family.linear or not (measure.native or measure.log_linear)


def _fitted(values: Floats, columns: Floats) -> Floats:
    """A straight line's values, kept above zero."""
    design = with_level(columns)
    return np.maximum(design @ np.linalg.lstsq(design, values)[0], _LEAST_SHARE * values.mean())


def _about(basis: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean, and the columns about it: exactly zero where they are constant."""
    centre = np.average(basis, axis=0, weights=weights)
    return centre, (basis - centre) * (np.ptp(basis, axis=0) > 0)


def _blind_centre(basis: Floats, treated: Floats, weights: Floats) -> Floats:
    """The centre about which a study with its own slopes keeps its effect out of the interactions.

    About the plain mean, arms that are unbalanced by chance would let some of it in.
    """
    root = np.sqrt(weights)[:, None]
    own = with_level(centred(basis)) * root
    free = treated * root - own @ np.linalg.lstsq(own, treated * root)[0]
    shares: Floats = (free * treated * root)[:, 0]
    shares = shares if shares.sum() > 1e-9 * weights.sum() else weights
    return np.clip(shares @ basis / shares.sum(), basis.min(axis=0), basis.max(axis=0))


def _rank(deviations: Floats) -> int:
    return int(independent_columns(deviations).sum())


class SubgroupColumns:
    """The studies are complete, and the modifier is the last of their variables."""

    def __init__(
        self, evidence: Evidence, modifier: Modifier, model: Model, studies: Sequence[Study]
    ) -> None:
        self.evidence, self.modifier, self.model, self.studies = evidence, modifier, model, studies

    def _has_own_slopes(self, rows: Rows) -> bool:
        events = self.evidence.family.effective_size(rows.outcome.sum(), len(rows))
        enough = is_linear(self.evidence) or events >= EVENTS_FOR_A_SLOPE
        return self.model.slopes == "per_study" or (self.model.slopes == "modifier" and enough)

    def _rows(self, study: Study, rows: Rows) -> Rows:
        """Those that inform the model, with the outcome that it takes."""
        evidence, modifier = self.evidence, self.modifier
        if modifier.levels:
            finite = self._has_own_slopes(rows) and not is_linear(evidence)
            levels = informative_levels(evidence, study, modifier) if finite else modifier.points
            rows = rows.take(np.isin(rows.values[:, -1], levels))
        if len(np.unique(rows.arm)) < 2:
            raise NotEstimable("it has too few participants with complete data in an arm")
        evidence.family.require_information(rows.outcome.sum(), len(rows))
        if evidence.measure.route == "scores":
            return replace(rows, outcome=evidence.measure.scores(rows), time=None)
        return rows

    def _precisions(self, everyone: dict[str, Rows]) -> dict[str, Floats]:
        """The variance of an event or a pseudo-value changes with the risk in a subgroup."""
        if self.evidence.family.linear or not is_linear(self.evidence) or not everyone:
            return {name: np.ones(len(rows)) for name, rows in everyone.items()}
        bases = [self.modifier.basis(rows.values[:, -1]) for rows in everyone.values()]
        squares = []
        for rows, basis in zip(everyone.values(), bases, strict=True):
            columns = np.column_stack([rows.arm, basis])
            errors = without(
                rows.outcome, with_level(columns[:, informative_columns(rows, columns)])
            )
            squares.append(errors**2 / (errors.var() + 1e-300))
        precisions = 1 / (_fitted(np.concatenate(squares), np.vstack(bases)) + 1e-12)
        edges = np.cumsum([len(basis) for basis in bases])[:-1]
        return dict(zip(everyone, np.split(precisions, edges), strict=True))

    def _of_rows(self, study: Study, rows: Rows, precision: Floats) -> Part:
        family, linear = self.evidence.family, is_linear(self.evidence)
        basis, treated = self.modifier.basis(rows.values[:, -1]), rows.arm[:, None].astype(float)
        own_slopes, weights = self._has_own_slopes(rows), precision
        if own_slopes and not linear:
            weights = _fitted(rows.outcome, basis)
            if family.binomial and self.evidence.measure.native:
                weights = weights * _fitted(1 - rows.outcome, basis)
        centre, deviations = _about(basis, weights)
        if own_slopes:
            centre = _blind_centre(basis, treated, weights)
        # Centred, the columns are blind to the study's slopes, even where it has to share them.
        contrast = treated - treated.mean()
        effects = np.hstack([treated, contrast * (basis - centre if own_slopes else deviations)])
        random = np.hstack(
            [contrast if self.model.centred else treated, effects[:, 1:] @ self.modifier.spread]
        )
        covariates = np.nan_to_num(
            centred(expand(rows.values[:, :-1], self.evidence.variables[:-1]))
        )
        conditional = self.model.baseline == "conditional" and self.evidence.measure.native
        local: list[Floats] = [np.ones((len(rows), int(rows.time is None and not conditional)))]
        local += [deviations] if own_slopes else []
        local += [covariates] if self.model.slopes == "per_study" else []
        y, exposure = rows.outcome, rows.exposure
        if family.rates:
            columns = np.hstack([effects, deviations, covariates])
            y = y / family.dispersion(
                rows, centred(columns[:, informative_columns(rows, columns)]), 1
            )
        elif self.evidence.measure.log_linear:  # events vary less than counts, by one less the risk
            y, exposure = y / (1 - y.mean() if y.mean() < 1 else 1), np.ones(len(y))
        root = np.sqrt(precision)[:, None]
        design = Design(
            y * root[:, 0],
            np.hstack(local) * root,
            np.hstack([covariates, deviations, effects]) * root,
            random * root,
            rows.time,
            conditional=conditional,
            exposure=exposure,
        )
        return Part(design, centre, _rank(deviations), people_in(study, rows))

    def _of_printed(self, own: OwnEffects) -> Part:
        """Of a published table, or of a cluster trial's own estimates."""
        level, basis = own.columns[:, 0], own.columns[:, 1:]
        weights = inverse(own.covariance) @ level
        centre = weights @ basis / (weights @ level)
        deviations = basis - np.outer(level, centre)
        deviations[np.abs(deviations) < 1e-10] = 0  # or rounding would pass for a contrast
        effects = np.hstack([own.columns[:, :1], deviations])
        others = len(terms_of(self.evidence.variables[:-1])) + len(centre)
        design = Design(
            own.values,
            basis[:, :0],
            np.pad(effects, ((0, 0), (others, 0))),
            np.hstack([effects[:, :1], effects[:, 1:] @ self.modifier.spread]),
            covariance=own.covariance,
        )
        return Part(design, centre, _rank(deviations), own.participants)

    def parts(self, own: Sequence[OwnEffects]) -> tuple[dict[str, Part], dict[str, str]]:
        """By study, its part in the model, or why it has none."""
        everyone, reasons = {}, {}
        for study in self.studies:
            try:
                if study.rows is not None and not study.clustered:
                    everyone[study.name] = self._rows(study, study.rows)
            except NotEstimable as reason:
                reasons[study.name] = str(reason)
        precisions, printed = self._precisions(everyone), {each.study: each for each in own}
        parts = {}
        for study in self.studies:
            if study.name in everyone:
                parts[study.name] = self._of_rows(
                    study, everyone[study.name], precisions[study.name]
                )
            elif (study.rows is None or study.clustered) and study.name in printed:
                parts[study.name] = self._of_printed(printed[study.name])
            elif study.rows is None:
                reasons[study.name] = f"no level of {self.modifier.label} gives an effect"
        if not any(part.rank for part in parts.values()):
            raise NotEstimable(f"{self.modifier.label} varies within no study that can be used")
        return parts, reasons

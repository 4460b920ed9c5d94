"""The columns of a one-stage model of a two-arm comparison, study by study."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.design import Design
from trialpool.engines.linear import Residuals
from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, expand, shares, terms_of
from trialpool.outcomes.data import Arm
from trialpool.outcomes.family import Coefficients
from trialpool.outcomes.survival import SHARED_BASELINES
from trialpool.results.terms import (
    ACROSS,
    AMALGAMATED,
    ECOLOGICAL_BIAS,
    RANDOMISED,
    TREATMENT,
    WITHIN,
    Term,
)
from trialpool.study_fits.effects import effect_and_interaction, effect_of
from trialpool.study_fits.regression import study_model

Baseline = Literal[
    "stratified", "conditional", "random", "proportional", "lognormal", "gamma", "marginal"
]
Interaction = Literal["separated", "amalgamated"]
INTERACTION_TERMS: dict[Interaction | None, list[Term]] = {
    None: [],
    "separated": [WITHIN, ACROSS, ECOLOGICAL_BIAS],
    "amalgamated": [AMALGAMATED],
}
EVENTS_FOR_A_SLOPE = 20
"""With fewer, a slope for each study would bias a logistic or Cox model away from no effect."""


@dataclass(frozen=True)
class Model:
    baseline: Baseline = "stratified"
    random_effect: bool = True
    slopes: Literal["modifier", "common", "per_study"] = "modifier"
    """Which slopes are a study's own; `modifier` holds only in a model with an interaction."""
    residual: Residuals = "by_size"
    interaction: Interaction | None = None
    random_interaction: bool = False
    all_randomised: bool = False
    """Whether the effect changes with each covariate, and is read at the mean of all randomised."""
    centred: bool = False
    """Whether the random effect's column is centred on the share treated."""
    correlated: bool = False
    arms_as_rows: bool = True
    """Whether arm summaries enter by their own likelihood, or by their contrast alone."""
    standardised: bool = False
    """Whether its predicted risks are compared, which needs every coefficient to be finite."""

    @property
    def own_level(self) -> bool:
        return self.baseline in ("stratified", "conditional", "proportional")

    @property
    def shares_hazard(self) -> bool:
        return self.baseline in SHARED_BASELINES

    @property
    def varying(self) -> list[str]:
        """The random effects, in the order of their columns."""
        present = {
            "baseline": self.baseline == "random",
            "treatment": self.random_effect,
            "within": self.random_interaction and self.interaction is not None,
        }
        return [name for name, has in present.items() if has]


def arm_outcomes(arms: tuple[Arm, ...]) -> dict[str, Any]:
    """The fields of a `Design` whose rows are arms."""
    sizes = np.array(shares(arms), dtype=float)
    if arms[0].events is not None:
        exposure = None if arms[0].exposure is None else np.array([arm.exposure for arm in arms])
        events = np.array([arm.events for arm in arms], dtype=float)
        return {"y": events, "sizes": sizes, "exposure": exposure}
    means, sds = np.array([(arm.mean, arm.sd) for arm in arms], dtype=float).T
    return {"y": means, "sizes": sizes, "squares": float((sizes - 1) @ sds**2)}


class Columns:
    """Builds each study's design. The studies are complete in whatever they measured.

    A cluster trial enters by its own estimates, as a published contrast does.
    """

    def __init__(self, evidence: Evidence, studies: list[Study], model: Model) -> None:
        self.evidence, self.model = evidence, model
        self.expanded = {
            s.name: expand(s.rows.values, evidence.variables)
            for s in studies
            if s.rows and not s.clustered
        }
        """The covariates of the studies that enter by their rows."""
        self.slopes = terms_of(evidence.variables) if self.expanded else []
        sums = sum(np.nansum(columns, axis=0) for columns in self.expanded.values())
        counts = sum((~np.isnan(columns)).sum(axis=0) for columns in self.expanded.values())
        self.centres = sums / np.maximum(counts, 1)
        modifier = evidence.question.modifier or ""
        self.means = {study.name: evidence.mean_of(study, modifier) for study in studies}
        known = [mean for mean in self.means.values() if mean is not None]
        self.middle = float(np.mean(known)) if known else 0.0
        self.guessed = evidence.modifier_imputed if model.interaction else set()
        """Studies whose modifier is wholly imputed: their mean of it says nothing."""
        self.deviations = {
            study.name: np.nan_to_num(study.rows.values[:, evidence.modifier] - mean)
            for study in studies
            if study.rows and (mean := self.means[study.name]) is not None
        }
        """The modifier about its study's mean."""
        everyone = np.concatenate([[], *self.deviations.values()])
        self.unit = float(everyone.std()) if everyone.any() else 1.0
        """Of the random interaction's column, so that no search depends on the user's units."""
        self.own_interactions: dict[str, Coefficients] = {}
        """Of the cluster trials that have one, each after the trial's effect."""
        for study in studies if model.interaction else []:
            if study.clustered and study.rows and study.name not in self.guessed:
                with suppress(NotEstimable):
                    if (fit := effect_and_interaction(evidence, study.rows)).df:
                        self.own_interactions[study.name] = fit

    def informs_within(self, study: Study) -> bool:
        """Whether its own measurements of the modifier vary within both arms."""
        if study.clustered:
            return study.name in self.own_interactions
        if study.rows is None or study.name in self.guessed or study.name not in self.deviations:
            return False
        arms = [self.deviations[study.name][study.rows.arm == arm] for arm in (0, 1)]
        return all(len(values) and np.ptp(values) > 0 for values in arms)

    def _outcomes(self, study: Study) -> tuple[Floats, dict[str, Any]]:
        """Who is treated, and the outcome's fields of the design."""
        family, rows = self.evidence.family, study.rows
        # Unadjusted arms cannot share a residual variance with adjusted rows.
        as_rows = self.model.arms_as_rows and not (family.linear and self.slopes)
        if own := self.own_interactions.get(study.name):
            return np.array([1.0, 0.0]), {"y": own.values, "covariance": own.covariance}
        if study.clustered and study.name in self.guessed:
            raise NotEstimable(f"it did not measure {self.evidence.question.modifier}")
        if study.clustered or (rows is None and not (study.arms and as_rows)):
            term = RANDOMISED if self.model.all_randomised else TREATMENT
            effect = effect_of(self.evidence, study, term)
            if effect.left_out:
                raise NotEstimable(effect.left_out)
            estimates, covariance = effect.vector()
            return np.ones(1), {"y": estimates, "covariance": covariance}
        if rows is None:
            events, fields = sum(arm.events or 0 for arm in study.arms), arm_outcomes(study.arms)
            treated, people = np.array([0.0, 1.0]), study.size or 0
        elif len(np.unique(rows.arm)) < 2:
            raise NotEstimable("only one arm has participants with complete covariates")
        else:
            events, people = int(rows.outcome.sum()), len(rows)
            treated, fields = rows.arm.astype(float), {"y": rows.outcome}
        if self.model.own_level:
            family.require_information(events, people)
        if rows is not None and family.rates:
            design = study_model(family, rows, self.evidence.variables).design
            fields = {
                "y": rows.outcome / family.dispersion(rows, design, 1),
                "exposure": rows.exposure,
            }
        return treated, {**fields, "time": None if rows is None else rows.time}

    def _pooled(self, study: Study, treated: Floats) -> Floats:
        """The treatment's column; a study whose modifier is wholly imputed has its own effect."""
        return np.zeros(len(treated)) if study.name in self.guessed else treated

    def _within(self, study: Study, treated: Floats, share: float) -> Floats:
        """Treatment less a share, times the modifier; or the place of an own interaction."""
        if study.clustered:
            return 1 - treated
        return (treated - share) * self.deviations.get(study.name, 0)

    def _interaction(self, study: Study, treated: Floats, level: Floats) -> dict[str, Floats]:
        mean = self.means[study.name]
        if mean is None:
            raise NotEstimable(f"it does not give {self.evidence.question.modifier}")
        # Centred, the column is blind to the study's slope, even where it has to share one.
        share = treated.mean() if self.model.slopes == "modifier" else 0
        within = self._within(study, treated, share)
        across = self._pooled(study, treated) * (mean - self.middle)
        if self.model.interaction == "amalgamated":
            return {"amalgamated": across + within}
        # Without it, differences between the studies' baselines would leak into `within`.
        context = {} if self.model.own_level else {"(mean)": level * (mean - self.middle)}
        return context | {"across": across, "within": within}

    def _changes_of_effect(self, study: Study, treated: Floats) -> dict[str, Floats]:
        """Treatment times each covariate, about the mean of all who were randomised."""
        terms = terms_of(self.evidence.variables)
        if (columns := self.expanded.get(study.name)) is None:
            return {f"(treatment by {term})": np.zeros(len(treated)) for term in terms}
        return {
            f"(treatment by {term})": treated * np.nan_to_num(c - study.randomised_mean(term, c))
            for term, c in zip(terms, columns.T, strict=True)
        }

    def _has_own_slope(self, study: Study) -> bool:
        """Of the modifier, where the other covariates' are common."""
        model, rows, family = self.model, study.rows, self.evidence.family
        if model.slopes != "modifier" or not (model.interaction or model.all_randomised):
            return False
        if rows is None or study.clustered or study.name not in self.deviations:
            return False
        events = family.effective_size(rows.outcome.sum(), len(rows))
        return family.linear or events >= EVENTS_FOR_A_SLOPE

    def _random(self, study: Study, treated: Floats, level: Floats, sizes: Any) -> list[Floats]:
        pooled = self._pooled(study, treated)
        share = np.average(pooled, weights=sizes) if self.model.centred else 0
        columns = {
            "baseline": level,
            "treatment": pooled - share * level,
            "within": self._within(study, treated, treated.mean()) / self.unit,
        }
        return [columns[name] for name in self.model.varying]

    def design(self, study: Study) -> tuple[Design, list[str]]:
        """The design, and the names of its common columns."""
        model, (treated, fields) = self.model, self._outcomes(study)
        published = "covariance" in fields
        level = np.full(len(treated), float(not published))
        slopes = np.zeros((len(treated), len(self.slopes)))
        if (columns := self.expanded.get(study.name)) is not None:
            own_centre = model.own_level or model.slopes == "per_study"
            slopes = np.nan_to_num(columns - (columns.mean(axis=0) if own_centre else self.centres))
        common = {"(level)": level} if model.baseline == "random" else {}
        common["treatment"] = self._pooled(study, treated)
        local = []
        if model.baseline == "stratified" and not self.evidence.family.timed:
            local.append(level)
        if study.name in self.guessed:
            local.append(treated)
        if self._has_own_slope(study):
            local.append(self.deviations[study.name])
        if model.slopes == "per_study":
            local += list(slopes.T)
        else:
            common |= dict(zip(self.slopes, slopes.T, strict=True))
        if model.interaction:
            common |= self._interaction(study, treated, level)
        if model.all_randomised:
            common |= self._changes_of_effect(study, treated)
        random = self._random(study, treated, level, fields.get("sizes"))
        own, shared, varying = (
            np.reshape(part, (-1, len(level))).T for part in (local, [*common.values()], random)
        )
        conditional = model.baseline == "conditional" and not published
        design = Design(local=own, common=shared, random=varying, conditional=conditional, **fields)
        return design, list(common)

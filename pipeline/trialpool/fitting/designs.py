"""The columns of a one-stage model of a two-arm comparison, study by study."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from trialpool.arrays import Floats
from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Arm, Study, expand
from trialpool.fitting.effects import effect_of
from trialpool.fitting.regression import require_events
from trialpool.models.design import Design

Baseline = Literal["stratified", "random", "proportional", "lognormal", "gamma", "marginal"]
INTERACTION_TERMS = {
    None: [],
    "separated": ["within", "across", "ecological_bias"],
    "amalgamated": ["amalgamated"],
}
_RESERVED = ("treatment", "within", "across", "ecological_bias", "amalgamated", "intercept")


@dataclass(frozen=True)
class Model:
    baseline: Baseline = "stratified"
    random_effect: bool = True
    own_slopes: bool = False
    own_residuals: bool = True
    interaction: Literal["separated", "amalgamated"] | None = None
    centred: bool = False
    """Whether the random effect's column is centred on the share treated."""
    correlated: bool = False
    arms_as_rows: bool = True
    """Whether arm summaries enter by their own likelihood, or by their contrast alone."""

    @property
    def own_level(self) -> bool:
        return self.baseline in ("stratified", "proportional")


def covariate_terms(evidence: Evidence) -> list[str]:
    terms = [term for variable in evidence.variables for term in variable.terms]
    return [f"{term} (covariate)" if term in _RESERVED else term for term in terms]


def arm_outcomes(arms: tuple[Arm, ...]) -> dict[str, Any]:
    """The fields of a `Design` whose rows are arms."""
    sizes = np.array([arm.n for arm in arms], dtype=float)
    if arms[0].events is not None:
        return {"y": np.array([arm.events for arm in arms], dtype=float), "sizes": sizes}
    means, sds = np.array([(arm.mean, arm.sd) for arm in arms], dtype=float).T
    return {"y": means, "sizes": sizes, "squares": float((sizes - 1) @ sds**2)}


class Columns:
    """Builds each study's design. The studies are complete in whatever they measured."""

    def __init__(self, evidence: Evidence, studies: list[Study], model: Model) -> None:
        self.evidence, self.model = evidence, model
        self.expanded = {
            s.name: expand(s.rows.values, evidence.variables) for s in studies if s.rows
        }
        self.slopes = covariate_terms(evidence) if self.expanded else []
        sums = sum(np.nansum(columns, axis=0) for columns in self.expanded.values())
        counts = sum((~np.isnan(columns)).sum(axis=0) for columns in self.expanded.values())
        self.centres = sums / np.maximum(counts, 1)
        modifier = evidence.question.modifier or ""
        self.means = {study.name: evidence.mean_of(study, modifier) for study in studies}
        known = [mean for mean in self.means.values() if mean is not None]
        self.middle = float(np.mean(known)) if known else 0.0
        self.guessed = {
            study.name
            for study in evidence.pairs
            if model.interaction
            and study.rows
            and not study.curves
            and not study.rows.measured[evidence.modifier]
        }
        """Studies whose modifier is wholly imputed: their mean of it says nothing."""

    def _outcomes(self, study: Study) -> tuple[Floats, dict[str, Any]]:
        """Who is treated, and the outcome's fields of the design."""
        outcome, rows = self.evidence.outcome, study.rows
        # Unadjusted arms cannot share a residual variance with adjusted rows.
        as_rows = self.model.arms_as_rows and not (outcome == "continuous" and self.slopes)
        if rows is None and not (study.arms and as_rows):
            effect = effect_of(self.evidence, study, "treatment")
            if effect.left_out:
                raise NotEstimable(effect.left_out)
            known = {"y": np.array(effect.estimates), "covariance": np.diag(effect.variances)}
            return np.ones(1), dict(known)
        if rows is None:
            events, fields = sum(arm.events or 0 for arm in study.arms), arm_outcomes(study.arms)
            treated, people = np.array([0.0, 1.0]), study.size or 0
        elif len(np.unique(rows.arm)) < 2:
            raise NotEstimable("only one arm has participants with complete covariates")
        else:
            events, people = int(rows.outcome.sum()), len(rows)
            treated, fields = rows.arm.astype(float), {"y": rows.outcome}
        if self.model.own_level:
            require_events(outcome, events, people)
        return treated, {**fields, "time": None if rows is None else rows.time}

    def _interaction(self, study: Study, treated: Floats, level: Floats) -> dict[str, Floats]:
        mean = self.means[study.name]
        if mean is None:
            raise NotEstimable(f"it does not give {self.evidence.question.modifier}")
        within = 0 * treated
        if study.rows is not None:
            within = treated * np.nan_to_num(study.rows.values[:, self.evidence.modifier] - mean)
        across = treated * (mean - self.middle) * (study.name not in self.guessed)
        if self.model.interaction == "amalgamated":
            return {"amalgamated": across + within}
        # Without it, differences between the studies' baselines would leak into `within`.
        context = {} if self.model.own_level else {"(mean)": level * (mean - self.middle)}
        return context | {"across": across, "within": within}

    def design(self, study: Study) -> tuple[Design, list[str]]:
        """The design, and the names of its common columns."""
        model, (treated, fields) = self.model, self._outcomes(study)
        level = np.full(len(treated), float("covariance" not in fields))
        slopes = np.zeros((len(treated), len(self.slopes)))
        if (columns := self.expanded.get(study.name)) is not None:
            own_centre = model.own_level or model.own_slopes
            slopes = np.nan_to_num(columns - (columns.mean(axis=0) if own_centre else self.centres))
        pooled = treated * (study.name not in self.guessed)
        common = {"(level)": level} if model.baseline == "random" else {}
        common["treatment"] = pooled
        local = [level] * (model.own_level and self.evidence.outcome != "survival")
        local += [treated] * (study.name in self.guessed)
        if model.own_slopes:
            local += list(slopes.T)
        else:
            common |= dict(zip(self.slopes, slopes.T, strict=True))
        if model.interaction:
            common |= self._interaction(study, treated, level)
        share = np.average(pooled, weights=fields.get("sizes")) if model.centred else 0
        random = [level] * (model.baseline == "random")
        random += [pooled - share * level] * model.random_effect
        parts = (
            np.reshape(part, (-1, len(level))).T for part in (local, [*common.values()], random)
        )
        own, shared, varying = parts
        return Design(local=own, common=shared, random=varying, **fields), list(common)

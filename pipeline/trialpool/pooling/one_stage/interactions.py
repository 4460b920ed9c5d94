"""Examine one modifier in one stage.

The model of the studies that measured it gives the effects by subgroup. A binary or linear modifier
also has the model of Riley et al. (2008), which adds the studies that give only its mean, and keeps
the association across studies apart from the interaction within them.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.blocks import Blocks, scalar_blocks
from trialpool.engines.fit import Fit, as_percentages
from trialpool.engines.meta import estimate_tau2, solve_at
from trialpool.engines.quadrature import Neighbour
from trialpool.engines.robust import at_least
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study, terms_of
from trialpool.pooling.cautions import MIXED_INFORMATION, comparison_warnings, generous_df
from trialpool.pooling.fits import attempt, none_left, result_of
from trialpool.pooling.interactions import (
    Interactions,
    Pooled,
    interaction_blocks,
    study_means,
    with_scatter,
)
from trialpool.pooling.modifiers import examine
from trialpool.pooling.one_stage.columns import Columns
from trialpool.pooling.one_stage.contributions import Contribution
from trialpool.pooling.one_stage.fitting import (
    ModelFit,
    fit_columns,
    supported,
    without_random_effects,
)
from trialpool.pooling.one_stage.intervals import BetweenStudies, set_intervals
from trialpool.pooling.one_stage.model import Model
from trialpool.pooling.one_stage.modifier_columns import ModifierContributions
from trialpool.pooling.one_stage.two_arms import for_sparse_events
from trialpool.pooling.sparseness import is_sparse
from trialpool.results import departures
from trialpool.results.notes import Note, left_out_notes, remark
from trialpool.results.prose import Prose, cite
from trialpool.results.result import ModifierResult, Result, not_estimated
from trialpool.results.rubin import combine
from trialpool.results.terms import (
    ACROSS,
    AMALGAMATED,
    ECOLOGICAL_BIAS,
    TREATMENT,
    WITHIN,
    Term,
)
from trialpool.study_fits.effects import effect_of
from trialpool.study_fits.subgroups import OwnEffects

_SCATTER_ALONE = remark(
    "scatter_alone",
    "The model has common interactions; their variance between studies, estimated from the "
    "studies' own, was added to their intervals.",
)
_OWN_BASELINES = remark(
    "own_baselines",
    "Each study has its own baseline here, which keeps interactions within studies.",
)
_WHY_NOT = {
    ACROSS: "it needs studies that differ in the modifier's mean",
    ECOLOGICAL_BIAS: "it needs both the within and the across interaction",
    AMALGAMATED: "the modifier does not vary",
}


@dataclass
class _Fitted:
    """One model's fit to one completed data set, and the studies' own estimates beside it."""

    columns: Columns
    """Those of the model that the studies support, which decides the intervals."""
    modifier: Modifier
    own_effects: Sequence[OwnEffects]
    fitted: ModelFit
    changes: list[Note]

    @property
    def interaction_varies(self) -> bool:
        return "within" in self.columns.model.varying

    @property
    def sizes(self) -> dict[str, int | None]:
        return {study.study.name: study.participants for study in self.columns.studies}

    def part(self, terms: Sequence[int]) -> Fit:
        """Return the fit of some of its terms."""
        fit = self.fitted.fit
        return Fit(
            fit.estimates[terms],
            fit.covariance[np.ix_(terms, terms)],
            fit.weights[:, terms],
            np.broadcast_to(fit.df, len(fit.estimates))[terms],
            notes=list(fit.notes),
        )

    def own_interactions(self) -> Blocks:
        comparing = [own for own in self.own_effects if len(own.values) > 1]
        return interaction_blocks(comparing, self.modifier)

    def within_group(self, terms: Sequence[int], tau2: float) -> list[BetweenStudies]:
        if not self.interaction_varies:
            return []
        df, own = self.columns.within_df, self.own_interactions
        return [BetweenStudies(terms=terms, df=df, varies=True, tau2=tau2, own_estimates=own)]

    def between_group(self, terms: Sequence[int], own: Blocks | None) -> BetweenStudies:
        return BetweenStudies(
            terms=terms,
            df=self.columns.between_df,
            varies=self.columns.model.random_effect,
            tau2=self.fitted.variances.get("treatment", 0.0),
            own_estimates=None if own is None else lambda: own,
        )


@dataclass
class _InteractionModels:
    """Fits the models of one modifier under one imputation after another."""

    evidence: Evidence
    modifier: Modifier
    model: Model
    warm_starts: dict[str, Neighbour] = field(init=False)

    def __post_init__(self) -> None:
        self.warm_starts = defaultdict(partial(Neighbour, rough=self.model.random_interaction))
        # Robust variances are trusted where the model's own rest on a working variance.
        self._robust = self.evidence.measure.route != "coefficient" and not is_sparse(self.evidence)

    @property
    def across_terms(self) -> list[Term]:
        amalgamated = self.model.interaction == "amalgamated"
        return [AMALGAMATED] if amalgamated else [ACROSS, ECOLOGICAL_BIAS]

    def _columns(self, studies: Sequence[Contribution], model: Model) -> Columns:
        return Columns(model, studies, terms_of(self.evidence.variables[:-1]))

    def _fit(self, columns: Columns, contrasts: Floats, changes: list[Note]) -> ModelFit:
        """Fit the model, or the nearest one that is finite and affordable; add to its `changes`."""
        model = columns.model
        # Quadrature in more dimensions would cost many times as much for each further level.
        if (
            "within" in model.varying
            and len(columns.rows("within")) > 1
            and not model.least_squares
        ):
            columns = self._columns(columns.studies, replace(model, random_interaction=False))
            changes.append(_SCATTER_ALONE)
        warm_start = self.warm_starts[model.interaction]
        try:
            return fit_columns(columns, contrasts, warm_start)
        except Separation:
            if not columns.model.varying:
                raise
        changes[:] = [
            *(note for note in changes if note != _SCATTER_ALONE),
            departures.NO_RANDOM_FIT,
        ]
        common = self._columns(columns.studies, without_random_effects(model))
        return fit_columns(common, contrasts, warm_start)

    def _interactions(self, model_fit: _Fitted, first: int) -> Interactions:
        """Return the interactions, which are the fit's terms from `first`, with their intervals.

        The same number of terms follows, which are the interactions as they are reported.
        """
        size, columns = model_fit.modifier.size, model_fit.columns
        fit, tau2 = (
            model_fit.part(range(first, first + size)),
            model_fit.fitted.variances.get("within"),
        )
        own = None
        with suppress(NotEstimable):  # in sparse data, no study may have an estimate of its own
            own = solve_at(blocks := model_fit.own_interactions(), tau2 or 0.0)
            if self._robust:
                fit.covariance = at_least(fit.covariance, own.covariance)
            if model_fit.interaction_varies and tau2 is None:
                tau2, reach = estimate_tau2(blocks), own.reach @ blocks.random
                fit.covariance = fit.covariance + tau2 * (reach @ reach.mT).sum(axis=0)
        set_intervals(fit, columns.model, model_fit.within_group(range(size), tau2 or 0.0))
        fit.df, fit.heterogeneity = float(np.min(fit.df)), {"tau2": tau2 or 0.0}
        widens = model_fit.interaction_varies and columns.model.interval not in ("hksj", "normal")
        if own and widens:
            fit.covariance = with_scatter(fit.covariance, own)
        fit.notes += [note for note in model_fit.changes if note != departures.COMMON_EFFECT]
        comparing = np.array([bool(s.modifier and s.modifier.rank) for s in columns.studies])
        weights = as_percentages(model_fit.fitted.fit.weights[comparing, first + size :][:, :size])
        names = np.array(list(model_fit.sizes), dtype=object)[comparing]
        return Interactions(
            fit, dict(zip(names, weights, strict=True)), model_fit.interaction_varies
        )

    def __call__(
        self, studies: Sequence[Study], own_effects: Sequence[OwnEffects], linked: Modifier
    ) -> tuple[Pooled, dict[str, str]]:
        """Return the pooled model of one completed data set, and why any study is left out."""
        model = replace(self.model, modifier=linked, interaction="within")
        entered, reasons = ModifierContributions(self.evidence, linked, model).of(
            studies, own_effects
        )
        if not any(study.modifier and study.modifier.rank for study in entered):
            raise NotEstimable(f"{linked.label} varies within no study that can be used")
        interactions, across = None, None
        if self.modifier.is_simple:
            interactions, across = self.across_studies(studies, own_effects)
        if interactions and not model.least_squares:  # they are a nuisance in this model
            model = replace(model, random_interaction=False)
        pooled = self._by_subgroup(entered, own_effects, model, linked)
        if interactions:
            pooled.interactions, pooled.cross = interactions, None
        pooled.across_studies = across
        return pooled, reasons

    def _by_subgroup(
        self,
        entered: Sequence[Contribution],
        own_effects: Sequence[OwnEffects],
        model: Model,
        linked: Modifier,
    ) -> Pooled:
        columns, changes = supported(model, partial(self._columns, entered))
        within = columns.rows("within")
        contrasts = np.vstack([columns.rows("treatment"), within, linked.contrasts @ within])
        if not all(map(columns.is_identified, contrasts)):
            raise NotEstimable("the modifier varies too little within the studies")
        fitted = _Fitted(
            columns, linked, own_effects, self._fit(columns, contrasts, changes), changes
        )
        interactions, effect = self._interactions(fitted, 1), fitted.part([0])
        effect.heterogeneity = {"tau2": fitted.fitted.variances.get("treatment", 0.0)}
        effect.notes += changes
        means = None
        if own_effects:
            tau2 = fitted.fitted.variances.get("within", 0.0)
            means = study_means(own_effects, linked, interactions.fit.estimates, tau2)[0]
            if self._robust:
                least = solve_at(means, effect.heterogeneity["tau2"]).covariance
                effect.covariance = np.maximum(effect.covariance, least)
        set_intervals(effect, columns.model, [fitted.between_group([0], means)])
        effect.df = float(np.min(effect.df))
        centres = np.array([study.modifier.centre for study in entered if study.modifier])
        return Pooled(
            effect=effect,
            interactions=interactions,
            centre=effect.weights[:, 0] @ centres / 100,
            participants=fitted.sizes,
            cross=fitted.fitted.fit.covariance[0, 1 : 1 + linked.size],
        )

    def across_studies(
        self, studies: Sequence[Study], own_effects: Sequence[OwnEffects]
    ) -> tuple[Interactions | None, Result]:
        """Return the within-study interaction of Riley's model if it has one, and its other terms.

        `studies` are the completed ones that measured the modifier, or have a table by it.
        """
        model, known = replace(self.model, modifier=self.modifier), {s.name for s in studies}
        others = [model.admitted(s) for s in self.evidence.pairs if s.name not in known]
        summarised = [study for study in others if not (study.left_out or study.rows)]
        entered, reasons = ModifierContributions(self.evidence, self.modifier, model).of(
            [*studies, *summarised], own_effects
        )
        unmeasured = f"it did not measure {self.modifier.label}"
        reasons |= {s.name: s.left_out or unmeasured for s in others if s.left_out or s.rows}
        try:
            if not entered:
                raise none_left(reasons)
            interactions, result = self._rileys_model(entered, own_effects, model)
        except NotEstimable as reason:
            return None, Result([not_estimated(term, reason) for term in self.across_terms])
        return interactions, result.note(*left_out_notes(reasons))

    def _rileys_model(
        self, entered: Sequence[Contribution], own_effects: Sequence[OwnEffects], model: Model
    ) -> tuple[Interactions | None, Result]:
        columns, changes = supported(model, partial(self._columns, entered))
        coefficient = columns.rows("within")[0]
        within = self.modifier.contrasts[0, 0] * coefficient
        wanted = {AMALGAMATED: within}
        if model.interaction == "separated":
            across = self.modifier.contrasts[0, 0] * columns.rows("across")[0]
            wanted = {ACROSS: across, ECOLOGICAL_BIAS: across - within}
        terms = [term for term, row in wanted.items() if columns.is_identified(row)]
        has_within = model.interaction == "separated" and columns.is_identified(within)
        rows = [*(wanted[term] for term in terms), *([coefficient, within] if has_within else [])]
        absent = [not_estimated(term, _WHY_NOT[term]) for term in wanted if term not in terms]
        if not rows:
            return None, Result(absent)
        model_fit = self._fit(columns, np.array(rows), changes)
        fitted = _Fitted(columns, self.modifier, own_effects, model_fit, changes)
        interactions = self._interactions(fitted, len(terms)) if has_within else None
        result = self._across_estimates(fitted, terms) if terms else Result([])
        return interactions, replace(result, estimates=[*result.estimates, *absent])

    def _across_estimates(self, fitted: _Fitted, terms: list[Term]) -> Result:
        columns, fit = fitted.columns, fitted.fitted.fit
        own = self._effects_on_means(fitted) if ACROSS in terms else None
        # The last term, if it is none of these, is the interaction within studies.
        last = [len(fit.estimates) - 1] if len(fit.estimates) > len(terms) else []
        groups = fitted.within_group(last, fitted.fitted.variances.get("within", 0.0))
        for position, term in enumerate(terms):
            group = fitted.between_group([position], own if term == ACROSS else None)
            if term != ACROSS and fitted.interaction_varies:  # it rests on both variances
                df = min(group.df, columns.within_df) if group.df > 0 else columns.within_df
                group = replace(group, df=df, varies=True)
            groups.append(group)
        set_intervals(fit, columns.model, groups)
        reported = fitted.part(range(len(terms)))
        reported.heterogeneity = fit.heterogeneity
        result = result_of(reported, terms, fitted.sizes)
        result.note(*(note for note in fitted.changes if not note.severity))
        result.warn(*(note for note in fitted.changes if note.severity))
        if columns.model.interval == "satterthwaite" and columns.model.random_effect:
            generous_df(result.only(ACROSS).estimates, columns.between_df, len(fitted.sizes))
        result.only(AMALGAMATED).warn(MIXED_INFORMATION)
        return result.warn(*comparison_warnings(self.evidence, fitted.sizes))

    def _effects_on_means(self, fitted: _Fitted) -> Blocks | None:
        """Return the regression of the studies' own effects on their means of the modifier."""
        points = []
        for entered in fitted.columns.studies:
            if entered.modifier and not entered.study.subgroups:
                effect = effect_of(self.evidence, entered.study, TREATMENT)
                points += [] if effect.left_out else [(*effect.at(), *entered.modifier.mean)]
        if len(points) < 3:
            return None
        estimates, variances, means = np.array(points).T
        design = np.column_stack([np.ones(len(means)), means - means.mean()])
        return scalar_blocks(estimates, variances, design)

    def across_alone(self) -> Result:
        """Return the association across studies, when no study gives an interaction."""
        measured = [s for s in self.evidence.comparable if s.rows and s.rows.measured[-1]]
        return combine([self.across_studies(studies, [])[1] for studies in versions(measured)])


def in_one_stage(evidence: Evidence, modifier: Modifier, asked: Model) -> ModifierResult:
    """Examine a modifier with the options of the model that was `asked` for the overall effect."""
    family = evidence.measure.model_family
    conditional = asked.baseline == "conditional" and "conditional" in family.baselines
    model = replace(asked, family=family, baseline="conditional" if conditional else "stratified")
    models = _InteractionModels(evidence, modifier, for_sparse_events(evidence, model))
    try:
        result = examine(evidence, modifier, models, by_own_estimates=False)
    except NotEstimable as reason:
        if not (modifier.is_simple and modifier.size):
            raise
        across = attempt(models.across_terms, models.across_alone)
        result = ModifierResult([not_estimated(WITHIN, reason), *across.estimates])
    result.description = Prose(
        "Each modifier had a one-stage model of its own, with a {} treatment effect and {} "
        "interactions; it was centred in each study, so that they are within studies ({}).",
        "random" if model.random_effect else "common",
        "random" if model.random_interaction else "common",
        cite("Riley et al.", 2020),
    )
    if asked.baseline not in ("stratified", "conditional"):
        result.note(_OWN_BASELINES)
    return result

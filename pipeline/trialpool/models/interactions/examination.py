"""Examine one modifier: what each study gives, and the pooled terms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.engines.meta.random_effects import IntervalMethod, Tau2Method
from trialpool.estimates.notes import Note, left_out_notes, remark
from trialpool.estimates.prose import Prose, cite
from trialpool.estimates.result import Estimate, ModifierResult, StudyContribution, not_estimated
from trialpool.estimates.rubin import combine, in_some_imputations, rubin
from trialpool.estimates.terms import Kind, Term
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence, completed_datasets
from trialpool.evidence.study import Study
from trialpool.models.clusters import cluster_notes, pooled_df
from trialpool.models.fit_results import no_usable_study
from trialpool.models.interactions.pooled import ModifierFit, pool_in_two_stages
from trialpool.models.interactions.terms import curve_of, estimates_of, term_rows, tests_of
from trialpool.models.options import pooling_words
from trialpool.models.sparseness import is_sparse, sparse_warning
from trialpool.models.study_fits.effects import incomplete_cases
from trialpool.models.study_fits.subgroups import (
    OwnEffects,
    by_modifier,
    level_notes,
    linked_levels,
    own_effects,
)
from trialpool.models.warnings import (
    comparison_warnings,
    overdispersion_warnings,
    overweight_warnings,
)

Pooler = Callable[
    [Sequence[Study], Sequence[OwnEffects], Modifier], tuple[ModifierFit, dict[str, str]]
]
"""Of complete studies and their own effects; also says why it leaves any of them out."""


class _Examination:
    def __init__(self, evidence: Evidence, modifier: Modifier) -> None:
        if modifier.unusable:
            raise NotEstimable(modifier.unusable)
        self.evidence, self.asked, self.modifier = evidence, modifier, modifier
        self.everyone = by_modifier(evidence, modifier)
        self.reasons = {study.name: study.left_out for study in self.everyone if study.left_out}
        self.studies = [study for study in self.everyone if not study.left_out]
        if not self.studies:
            raise no_usable_study(self.reasons)
        if modifier.levels:
            self.modifier = linked_levels(evidence, self.studies, modifier)
        self.versions = list(completed_datasets(self.studies))
        self.own: dict[str, list[OwnEffects]] = {}
        """By study, under each imputation."""
        self.unfitted: dict[str, str] = {}
        for i, study in enumerate(self.studies):
            imputed = study.rows is not None and study.rows.draws is not None
            completed = [each[i] for each in self.versions[: None if imputed else 1]]
            try:
                fits = [own_effects(evidence, each, self.modifier) for each in completed]
                self.own[study.name] = fits * (len(self.versions) // len(fits))
            except NotEstimable as reason:
                self.unfitted[study.name] = str(reason)

    @property
    def cluster_df(self) -> dict[str, float]:
        """Of each cluster trial with IPD."""
        return {name: own[0].df for name, own in self.own.items() if math.isfinite(own[0].df)}

    def pooled(self, pool: Pooler) -> list[ModifierFit]:
        fits = []
        for i, studies in enumerate(self.versions):
            fit, reasons = pool(studies, [own[i] for own in self.own.values()], self.modifier)
            self.reasons |= {s: r for s, r in self.unfitted.items() if s not in fit.participants}
            self.reasons |= reasons
            self._limit_df(fit)
            fits.append(fit)
        return fits

    def _limit_df(self, fit: ModifierFit) -> None:
        """Record the most degrees of freedom that the cluster trials leave to a fit's terms."""
        weights = fit.interactions.weights
        columns = np.array(list(weights.values())).T
        of_interactions = [dict(zip(weights, shares, strict=True)) for shares in columns]
        of_effect = dict(zip(fit.participants, fit.effect.weights[:, 0], strict=True))
        most = partial(
            pooled_df, common=math.isinf(fit.interactions.df) or not fit.interactions.vary
        )
        interaction_df = {name: own[0].interaction_df for name, own in self.own.items()}
        fit.cluster_df = min(
            most(shares, self.cluster_df) for shares in (of_effect, *of_interactions)
        )
        fit.interactions.cluster_df = min(
            most(shares, interaction_df) for shares in of_interactions
        )

    def _points_of(self, term: Term) -> list[float]:
        """The levels or values on which a term rests."""
        points, modifier = self.modifier.points, self.modifier
        own = [point for point in points if modifier.name_of(point) == term.level]
        if term.kind == Kind.TREATMENT:
            return own
        return [points[0], *own] if own else list(points)

    def _shows(self, study: Study, term: Term) -> bool:
        """Return False if the study's own estimate would lie beyond its people's values."""
        points = self._points_of(term)
        if self.modifier.levels or not term.level or study.rows is None:
            return True
        values = study.rows.values[:, -1]
        return bool(np.nanmin(values) <= min(points) and max(points) <= np.nanmax(values))

    def part(self, study: Study, version: Study, rows: dict[Term, Floats]) -> StudyContribution:
        own = self.own.get(study.name, [])
        notes = [*study.notes, *incomplete_cases(study, version, "modifier or covariate")]
        notes += in_some_imputations([each.notes for each in own])
        if self.modifier.levels:
            notes += level_notes(self.evidence, version, self.asked)
        if study.name in self.unfitted and study.name not in self.reasons:
            text = f"It has no estimate of its own, as {self.unfitted[study.name]}."
            notes.append(remark("no_own_estimate", text))
        found = {}
        for term, row in rows.items():
            figures = [pair for each in own if (pair := each.contrast(row))]
            if own and len(figures) == len(own) and self._shows(study, term):
                estimate = rubin(term, *np.array(figures).T)
                found[term] = estimate.estimate, estimate.se
        people = own[0].participants if own else version.size
        return StudyContribution(
            study.name, study.source, people, found, notes, self.reasons.get(study.name, "")
        )

    def cells(self, level: float) -> dict[str, Floats]:
        """By study, each arm's people and events in a level, averaged over the imputations."""
        found = {}
        for i, study in enumerate(self.studies):
            if study.name in self.reasons:
                continue
            tables: list[Sequence[object]] = []
            for rows in (each[i].rows for each in self.versions):
                if rows is not None and not study.subgroups:
                    inside = rows.values[:, -1] == level
                    weights = (None, self.evidence.measure.events(rows)[inside])
                    tables.append([np.bincount(rows.arm[inside], own, 2) for own in weights])
            for part in study.subgroups:
                if self.asked.printed[part.subgroup[1]] == level:
                    events = [arm.events for arm in part.arms] or [None, None]
                    tables.append([[n or None for n in part.arm_sizes], events])
            if tables and (mean := np.array(tables, dtype=float).mean(axis=0))[0].any():
                found[study.name] = mean
        return found

    def is_sparse(self) -> bool:
        """As `is_sparse` of studies, with each of their levels for a study."""
        parts: list[Study] = []
        for study in self.versions[0]:
            if (rows := study.rows) is None:
                parts += study.subgroups
            elif self.modifier.levels:
                groups = (rows.take(rows.values[:, -1] == level) for level in self.modifier.points)
                parts += [replace(study, rows=group) for group in groups if len(group)]
            else:
                parts.append(study)
        return is_sparse(self.evidence, parts)

    def count(self, result: ModifierResult) -> None:
        """Count each level's studies, people and events."""
        modifier = self.modifier
        for level in modifier.points:
            cells, name = self.cells(level), modifier.name_of(level)
            total = sum(cells.values(), np.zeros((2, 2)))
            found = result[Term(Kind.TREATMENT, level=name)]
            found.studies, found.participants = len(cells), None
            if not np.isnan(total[0]).any():
                found.participants = round(total[0].sum())
                counted = self.evidence.family.has_events and not np.isnan(total[1]).any()
                result.counts[name] = [
                    (round(e) if counted else None, round(n)) for n, e in total.T
                ]

    def unlinked(self, rows: dict[Term, Floats]) -> list[Estimate]:
        """The terms that have no estimate, since no study compares their level with the others."""
        found = []
        for term in term_rows(self.asked):
            against_other = term.kind == Kind.WITHIN and self.modifier.points[0] != 0
            if term not in rows or against_other:
                level = self.asked.levels[0] if against_other else term.level
                reason = f"no study gives an effect both in '{level}' and in the other levels"
                found.append(not_estimated(term, reason))
        return found


def examine(
    evidence: Evidence, modifier: Modifier, pool: Pooler, *, by_own_estimates: bool
) -> ModifierResult:
    """The modifier is the last of the evidence's variables, and the others are adjusted for."""
    found = _Examination(evidence, modifier)
    fits, rows = found.pooled(pool), term_rows(found.modifier)
    absent = found.unlinked(rows) if modifier.levels else []
    rows = {term: row for term, row in rows.items() if term not in [e.term for e in absent]}
    pooled = estimates_of(fits, found.modifier, rows)
    estimates = [*pooled.estimates, *absent]
    result = ModifierResult(
        [
            *(e for e in estimates if e.term.kind == Kind.WITHIN),
            *tests_of(fits, found.modifier),
            *(e for e in estimates if e.term.kind != Kind.WITHIN),
        ],
        covariance=pooled.covariance,
    )
    complete = {study.name: study for study in found.versions[0]}
    result.studies = [
        StudyContribution(s.name, s.source, None, left_out=s.left_out)
        if s.left_out
        else found.part(s, complete[s.name], rows)
        for s in found.everyone
    ]
    if modifier.levels:
        found.count(result)
    elif modifier.knots:
        result.curve = [(x, e.estimate, e.lower, e.upper) for x, e in curve_of(fits, modifier)]
    _annotate(result, found, by_own_estimates)
    if across := [fit.across_studies for fit in fits if fit.across_studies]:
        result.extend(combine(across))
    return result


def _annotate(result: ModifierResult, found: _Examination, by_own_estimates: bool) -> None:
    evidence, used = found.evidence, [part for part in result.studies if not part.left_out]
    notes: list[Note] = left_out_notes(found.reasons)
    for note in dict.fromkeys(note for part in used for note in part.notes):
        notes.append(note.about(part.name for part in used if note in part.notes))
    warnings = overdispersion_warnings(evidence, [p.name for p in used if p.source == "arms"])
    warnings += comparison_warnings(evidence, [part.name for part in used])
    said, doubts = cluster_notes(found.cluster_df)
    notes, warnings = notes + said, warnings + doubts
    if by_own_estimates and found.is_sparse():
        warnings.append(sparse_warning(evidence, "one_stage", "subgroups"))
    for estimate in result.estimates:
        if not math.isnan(estimate.p):
            estimate.notes += notes
            estimate.warnings += warnings
    sizes = {part.name: part.participants for part in used}
    for estimate in result.estimates if by_own_estimates else ():
        estimate.warnings += overweight_warnings(evidence, estimate, sizes)


def in_two_stages(
    evidence: Evidence, modifier: Modifier, tau2: Tau2Method, interval: IntervalMethod | None
) -> ModifierResult:
    """Examine a modifier by pooling the studies' own interactions."""

    def pool(
        _: Sequence[Study], own: Sequence[OwnEffects], linked: Modifier
    ) -> tuple[ModifierFit, dict[str, str]]:
        return pool_in_two_stages(own, linked, tau2, interval), {}

    result = examine(evidence, modifier, pool, by_own_estimates=True)
    result.description = Prose(
        "Each modifier's interactions were estimated within each study and then pooled ({}), with "
        "{}; effects by subgroup were made to agree with them ({}).",
        cite("Fisher et al.", 2017),
        pooling_words(tau2, interval),
        cite("Godolphin et al.", 2023),
    )
    return result

"""What each study says of one modifier, from its rows or from its published table."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.core import limits
from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.core.text import listed, quoted
from trialpool.engines.algebra import independent_columns
from trialpool.estimates.notes import Note, remark
from trialpool.estimates.private import Private, Sample, Use
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.pairs import active_arms, pair
from trialpool.evidence.review import Evidence, completed_datasets
from trialpool.evidence.study import SourceKind, Study
from trialpool.models.study_fits.effects import effect_of
from trialpool.models.study_fits.regression import (
    TOO_SMALL,
    centred,
    informative_columns,
    require_every_arm,
    study_model,
)
from trialpool.outcomes.data import Arm, Rows


@dataclass(frozen=True)
class OwnEffects:
    """One study's effect in each of its levels; or its effect at its own mean, then its slopes."""

    study: str
    values: Floats
    covariance: Floats
    columns: Floats
    """Each value as a sum of the effect at the modifier's centre and the interactions."""
    participants: int | None
    notes: list[Note] = field(default_factory=list)
    df: float = math.inf
    """The degrees of freedom of its values, which are finite if its rows are in clusters."""
    interaction_df: float = math.inf
    """The same for its `differences`."""

    @property
    def differences(self) -> Floats:
        """The contrasts of its values that tell of the interactions alone."""
        return np.column_stack([-self.columns[1:, 0], np.eye(len(self.values) - 1)])

    def contrast(self, row: Floats) -> tuple[Floats, float] | None:
        """Its own estimate of a sum of those coefficients and the variance, if it has one."""
        weights = np.linalg.lstsq(self.columns.T, row)[0]
        if np.abs(weights @ self.columns - row).max() > 1e-7 * np.abs(row).max():
            return None
        return weights @ self.values, float(weights @ self.covariance @ weights)


def _people(arm: Arm) -> tuple[Floats, Floats | None]:
    """Outcomes and exposures that have the arm's summaries."""
    if arm.exposure is not None:
        n = max(arm.n, 2)
        return np.full(n, (arm.events or 0) / n), np.full(n, arm.exposure / n)
    if arm.events is not None:
        return (np.arange(arm.n) < arm.events).astype(float), None
    steps = np.arange(arm.n) - (arm.n - 1) / 2
    unit = steps.std(ddof=1) if arm.n > 1 else 1
    return (arm.mean or 0) + (arm.sd or 0) * steps / unit, None


def _as_rows(table: Sequence[Study], modifier: Modifier, width: int) -> Rows:
    """Arms by level are sufficient statistics, so any rows that have them give the same fit."""
    cells = [
        (modifier.printed[part.subgroup[1]], side, *_people(arm))
        for part in table
        for side, arm in enumerate(part.arms)
    ]
    levels, sides, outcomes, exposures = zip(*cells, strict=True)
    sizes = [len(own) for own in outcomes]
    values = np.full((sum(sizes), width), np.nan)
    values[:, -1] = np.repeat(levels, sizes)
    exposure = None if exposures[0] is None else np.concatenate(exposures)
    return Rows(np.repeat(sides, sizes), np.concatenate(outcomes), None, values, None, exposure)


def _by_table(evidence: Evidence, study: Study, modifier: Modifier) -> Study:
    treatment, printed = evidence.question.treatment, study.table_of(modifier.name)
    inflation = study.design.design_effect
    if study.rows and not study.independent:
        inflation = effect_of(evidence, study, TREATMENT).design_effect
        if not inflation:
            return replace(study, left_out="its design effect cannot be estimated")
    printed = [part.with_design_effect(inflation) for part in printed]
    table = [pair(p, treatment, active_arms(p, evidence.studies, treatment)) for p in printed]
    used = tuple(part for part in table if not part.left_out)
    if not used:
        return replace(study, left_out=table[0].left_out)
    notes = [note for part in used for note in part.notes] + [
        remark("level_left_out", f"Left out its level '{part.subgroup[1]}': {part.left_out}.")
        for part in table
        if part.left_out
    ]
    source: SourceKind = "arms" if all(part.arms for part in used) else "contrasts"
    found = Study(study.name, used[0].file, source, used[0].labels, subgroups=used)
    found = found.noting(*dict.fromkeys(notes))
    if not all(part.independent for part in used):
        return found
    if source == "arms" and max(arm.n for p in used for arm in p.arms) <= limits.REBUILT_ARM:
        return replace(found, rows=_as_rows(used, modifier, len(evidence.variables)))
    return found


def by_modifier(evidence: Evidence, modifier: Modifier) -> list[Study]:
    """Each study in two arms, with rows or published `subgroups`, or else left out.

    The modifier is the last of the evidence's variables. Where a study never measured it, imputed
    values would only repeat what the other studies say.
    """
    found = []
    for study in evidence.pairs:
        if study.rows is not None and study.rows.measured[-1]:
            study = replace(study, notes=(), subgroups=())
        elif modifier.levels and study.table_of(modifier.name):
            study = _by_table(evidence, study, modifier)
        elif study.source == "participants":
            study = replace(
                study, left_out=study.left_out or f"it did not measure {modifier.label}"
            )
        else:
            reason = f"it has no table by {modifier.label}" if modifier.levels else "it has no IPD"
            study = replace(study, left_out=study.left_out or reason)
        found.append(study)
    return found


def _objection(evidence: Evidence, study: Study, level: float) -> str:
    """Why one level of a study gives no effect, if it gives none."""
    if study.rows is None:
        return ""
    inside = study.rows.values[:, -1] == level
    if not inside.any():
        return "it has nobody"
    if len(np.unique(study.rows.arm[inside & study.rows.at_risk])) < 2:
        return "it has only one arm"
    if objection := study.design.objection(study.rows, inside):
        return objection
    events = evidence.measure.events(study.rows)[inside].sum()
    if evidence.family.effective_size(events, inside.sum()) == 0:
        return "everyone had the event" if events else "it has no events"
    return ""


def informative_levels(evidence: Evidence, study: Study, modifier: Modifier) -> list[float]:
    printed = {modifier.printed[part.subgroup[1]] for part in study.subgroups}
    present = [level for level in modifier.points if study.rows is not None or level in printed]
    return [level for level in present if not _objection(evidence, study, level)]


def level_notes(evidence: Evidence, study: Study, modifier: Modifier) -> list[Note]:
    """Name the levels in which a study gives no effect, and say why."""
    given, lacking = informative_levels(evidence, study, modifier), dict[str, list[str]]()
    for level in modifier.points:
        if level not in given:
            reason = _objection(evidence, study, level) or "it printed nothing"
            lacking.setdefault(reason, []).append(modifier.name_of(level))
    notes = []
    for reason, names in lacking.items():
        # The reason may be the outcome of a few people.
        samples = tuple(Sample(Use.EFFECT, variable=modifier.name, level=name) for name in names)
        text = f"It gives no effect in {quoted(names)}, where {reason}."
        note = remark("level_lacking", text, [study.name])
        notes.append(note.quoting(Private(reason, samples, "it has too few data")))
    return notes


def with_covariates(evidence: Evidence, rows: Rows, leading: Floats) -> tuple[Floats, list[Note]]:
    """The centred design: these columns, then the covariates that add to them."""
    if not informative_columns(rows, leading).all():
        raise NotEstimable(f"{evidence.variables[-1].name} varies too little within an arm")
    adjusted = replace(rows, values=rows.values[:, :-1])
    model = study_model(evidence.family, adjusted, evidence.variables[:-1])
    design = np.column_stack([leading, model.design[:, 1:]])
    if len(rows) <= design.shape[1] + 1 and model.covariates:
        return centred(leading), [TOO_SMALL]
    return centred(design[:, informative_columns(rows, design)]), model.notes


def _with_effect(basis: Floats) -> Floats:
    return np.column_stack([np.ones(len(basis)), basis])


def _no_effect(evidence: Evidence, study: Study, modifier: Modifier) -> NotEstimable:
    every = replace(modifier, points=tuple(range(len(modifier.levels))))
    if set(informative_levels(evidence, study, every)) - set(modifier.points):
        return NotEstimable(f"its levels of {modifier.label} are not those of the other studies")
    return NotEstimable(f"no level of {modifier.label} gives an effect")


def _from_printed(evidence: Evidence, study: Study, modifier: Modifier) -> OwnEffects:
    parts = {modifier.printed[part.subgroup[1]]: part for part in study.subgroups}
    fits = {
        level: effect_of(evidence, parts[level], TREATMENT)
        for level in sorted(parts)
        if level in modifier.points
    }
    used = {level: fit for level, fit in fits.items() if not fit.left_out}
    if not used:
        raise _no_effect(evidence, study, modifier)
    notes = [note for fit in used.values() for note in fit.notes] + [
        remark("level_left_out", f"Left out its level '{modifier.name_of(level)}': {fit.left_out}.")
        for level, fit in fits.items()
        if fit.left_out
    ]
    values, variances = np.array([fit.at() for fit in used.values()]).T
    sizes = [fit.participants or 0 for fit in used.values()]
    columns = _with_effect(modifier.basis(np.array(list(used))))
    people = sum(sizes) if all(sizes) else None
    return OwnEffects(study.name, values, np.diag(variances), columns, people, notes)


def people_in(study: Study, rows: Rows) -> int | None:
    """A table of events and exposures need not say."""
    return len(rows) if all(arm.n for part in study.subgroups for arm in part.arms) else None


def own_effects(evidence: Evidence, study: Study, modifier: Modifier) -> OwnEffects:
    """From one regression, with the modifier's own effect and the covariates. Rows are complete."""
    if (rows := study.rows) is None:
        return _from_printed(evidence, study, modifier)
    require_every_arm(rows, 2)
    if modifier.levels:
        levels = np.array(informative_levels(evidence, study, modifier))
        if not len(levels):
            raise _no_effect(evidence, study, modifier)
        rows = rows.take(np.isin(rows.values[:, -1], levels))
        groups = (rows.values[:, -1:] == levels).astype(float)
        columns = _with_effect(modifier.basis(levels))
    else:
        basis = modifier.basis(rows.values[:, -1])
        groups = _with_effect(centred(basis)[:, independent_columns(_with_effect(basis))[1:]])
        # Where its people span few knots, one of its slopes stands for several of the spline's.
        columns = np.linalg.lstsq(groups, _with_effect(basis))[0]
    leading = np.column_stack([groups * rows.arm[:, None], groups[:, 1:]])
    design, notes = with_covariates(evidence, rows, leading)
    fit = evidence.measure.regress(rows, design).first(len(columns))
    spread = np.linalg.eigvalsh(fit.covariance)
    if not spread.min() > 1e-14 * spread.max():
        raise NotEstimable(f"its outcome varies too little at some values of {modifier.label}")
    if not modifier.levels and len(columns) <= modifier.size:
        text = f"Its range of {modifier.label} is too narrow to tell all of the interaction."
        notes = [*notes, remark("narrow_range", text)]
    people = people_in(study, rows)
    notes = notes + fit.notes
    own = OwnEffects(study.name, fit.values, fit.covariance, columns, people, notes, df=fit.df)
    if len(own.values) == 1:
        return own
    return replace(own, interaction_df=fit.mapped(own.differences @ fit.values, own.differences).df)


def linked_levels(evidence: Evidence, studies: Sequence[Study], modifier: Modifier) -> Modifier:
    """With only the levels that comparisons within studies join: the chain of the most studies."""
    chains: list[set[float]] = []
    given = [set(informative_levels(evidence, study, modifier)) for study in studies]
    for own in given:
        touched = [chain for chain in chains if chain & own]
        chains = [chain for chain in chains if not chain & own] + [own.union(*touched)]
    linked = [sorted(chain) for chain in chains if len(chain) > 1]
    if not linked:
        names = listed(study.name for study in studies)
        raise NotEstimable(f"no study gives an effect in two levels of {modifier.label} ({names})")
    comparing = [min(own) for own in given if len(own) > 1]
    best = min(linked, key=lambda chain: (-np.isin(comparing, chain).sum(), -len(chain), chain))
    return replace(modifier, points=tuple(best))


def own_slopes(evidence: Evidence) -> dict[str, float]:
    """Return each study's own interaction with the lone `modifier`, in its first imputation."""
    if (modifier := evidence.lone_modifier) is None or modifier.unusable:
        return {}
    evidence, slopes = evidence.for_modifier(modifier.name), {}
    measured = [study for study in evidence.comparable if study.rows and study.rows.measured[-1]]
    for study in next(completed_datasets(measured)):
        with suppress(NotEstimable):
            own = own_effects(evidence, study, modifier)
            if interaction := own.contrast(np.append(0, modifier.contrasts[0])):
                slopes[study.name] = float(interaction[0])
    return slopes

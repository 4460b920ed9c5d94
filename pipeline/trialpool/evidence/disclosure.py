"""The one rule for small cells: no figure may describe a group of too few participants.

It marks what must be withheld, and whatever writes a table, a figure or a note asks the mark.
Published studies get none, and no pooled estimate changes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats, Integers
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, Variable, Withheld
from trialpool.outcomes.data import Rows
from trialpool.results.notes import remark
from trialpool.results.result import Estimate, Result
from trialpool.results.terms import Kind


def gives_away(values: Floats, smallest: int) -> bool:
    """Whether a mean and an SD would: the values are few, or all but a few are the same."""
    values = values[~np.isnan(values)]
    if len(values) < smallest:
        return len(values) > 0
    others = np.count_nonzero(values != np.partition(values, len(values) // 2)[len(values) // 2])
    return bool(0 < others < smallest and 2 * others <= len(values))


def _hidden_levels(counts: Integers, smallest: int) -> list[int]:
    """`counts` are arms by levels. Further levels go with a small one, until no total tells it."""
    hidden = np.asarray(((counts > 0) & (counts < smallest)).any(axis=0))
    for level in np.argsort(counts.sum(axis=0), kind="stable"):
        totals = counts[:, hidden].sum(axis=1)
        if hidden.sum() == 1 or ((totals > 0) & (totals < smallest)).any():
            hidden[level] |= counts[:, level].any()
    return np.flatnonzero(hidden).tolist()


def _covariate_cells(
    rows: Rows, variables: list[Variable], smallest: int
) -> Iterator[tuple[str, str]]:
    """A figure of one arm goes with the others', since the study's total would tell it."""
    for j, variable in enumerate(variables):
        arms = [rows.values[rows.arm == arm, j] for arm in np.unique(rows.arm)]
        if variable.kind != "categorical":
            if any(gives_away(values, smallest) for values in arms):
                yield variable.name, ""
            continue
        counts = np.array(
            [[np.sum(values == i) for i in range(len(variable.levels))] for values in arms]
        )
        yield from ((variable.name, variable.levels[i]) for i in _hidden_levels(counts, smallest))


def _withheld(evidence: Evidence, rows: Rows, smallest: int) -> Withheld:
    summed = rows.outcome if evidence.family.linear else rows.exposure
    arms = [] if summed is None else [summed[rows.arm == arm] for arm in np.unique(rows.arm)]
    incomplete = np.isnan(rows.values[:, rows.measured]).any(axis=1).sum()
    return Withheld(
        outcome=any(gives_away(values, smallest) for values in arms),
        covariates=tuple(_covariate_cells(rows, evidence.variables, smallest)),
        complete_cases=bool(0 < incomplete < smallest),
    )


def _masked(variable: Variable, values: Floats, smallest: int) -> Variable:
    """With the levels that few people have in the whole review marked, and their names replaced."""
    if variable.continuous:
        return variable
    counts = [np.sum(values == i) for i in range(max(len(variable.levels), 2))]
    rare = [i for i, count in enumerate(counts) if 0 < count < smallest]
    levels = [
        f"withheld {rare.index(i) + 1}" if i in rare else level
        for i, level in enumerate(variable.levels)
    ]
    return replace(variable, levels=tuple(levels), rare=tuple(rare))


def guarded(evidence: Evidence, smallest: int) -> Evidence:
    """Marked so that no group of under `smallest` participants is described."""
    own = {s.name: s.rows for s in evidence.studies if s.rows and s.source == "participants"}
    if smallest < 2 or not own:
        return evidence
    values = np.vstack([rows.values for rows in own.values()])
    variables = [_masked(v, values[:, j], smallest) for j, v in enumerate(evidence.variables)]
    hidden = list[str]()
    for before, after in zip(evidence.variables, variables, strict=True):
        hidden += [level for level in before.levels if level not in after.levels]
    evidence = replace(evidence, variables=variables, smallest_group=smallest, hidden_names=hidden)
    studies = [
        replace(
            study,
            variables=tuple(variables),
            withheld=_withheld(evidence, own[study.name], smallest),
        )
        if study.name in own
        else study
        for study in evidence.studies
    ]
    return replace(evidence, studies=studies)


def guarded_part(study: Study, whole: Evidence) -> Study:
    """Some of a study's people, with their own small cells marked beside those of the study."""
    if study.rows is None or whole.smallest_group < 2:
        return study
    own, before = _withheld(whole, study.rows, whole.smallest_group), study.withheld
    withheld = Withheld(
        own.outcome or before.outcome,
        (*before.covariates, *own.covariates),
        own.complete_cases or before.complete_cases,
    )
    return replace(study, withheld=withheld)


def withhold_coefficients(result: Result, evidence: Evidence) -> None:
    """The coefficient of a rare level, or of any level against it, is those people's outcome."""
    text = (
        f"Withheld, since it rests on a level with under {evidence.smallest_group} participants. "
        "Merge that level with another, or put a commoner one first under levels."
    )
    rare = {
        term
        for variable in evidence.variables
        for level, term in enumerate(variable.terms, 1)
        if {0, level} & set(variable.rare)
    }
    for i, found in enumerate(result.estimates):
        if found.term.kind == Kind.COVARIATE and found.term in rare:
            result.estimates[i] = Estimate(found.term, notes=[remark("withheld", text)])

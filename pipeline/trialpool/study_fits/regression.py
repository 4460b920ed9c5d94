"""The regression of one two-arm study: which columns it can have, and its fit."""

import itertools
from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats, Mask
from trialpool.engines.algebra import independent_columns
from trialpool.errors import NotEstimable
from trialpool.evidence.study import Variable, expand, terms_of
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Family
from trialpool.results.notes import Note, remark
from trialpool.results.terms import Term
from trialpool.text import listed


@dataclass(frozen=True)
class StudyModel:
    design: Floats
    """Centred columns: treatment, any interaction, then the covariates."""
    covariates: tuple[Term, ...]
    adjusted_for: tuple[str, ...]
    notes: list[Note]


def informative_columns(rows: Rows, design: Floats) -> Mask:
    """Which columns add something to an intercept and to those before them."""
    return independent_columns(np.column_stack([np.ones(len(rows)), design])[rows.at_risk])[1:]


def centred(design: Floats) -> Floats:
    return design - design.mean(axis=0)


def study_model(
    family: Family, rows: Rows, variables: list[Variable], modifier: int | None = None
) -> StudyModel:
    """`rows` are complete in whatever was measured. With a `modifier`, it has the interaction."""
    if len(np.unique(rows.arm)) < 2:
        raise NotEstimable("only one arm has participants with complete covariates")
    family.require_information(rows.outcome.sum(), len(rows))
    measured = rows.measured
    if modifier is not None and not measured[modifier]:
        raise NotEstimable(f"it did not measure {variables[modifier].name}")
    notes = []
    used = [j for j in range(len(variables)) if measured[j]]
    if absent := listed(v.name for j, v in enumerate(variables) if j not in used):
        notes.append(
            remark("not_adjusted", f"Not adjusted for {absent}, which it did not measure.")
        )
    if constant := [j for j in used if np.ptp(rows.values[:, j]) == 0]:
        names = listed(variables[j].name for j in constant)
        notes.append(remark("constant", f"Constant in this study, so not in its model: {names}."))
    adjusted_for = tuple(variables[j].name for j in used)
    used = sorted(set(used) - set(constant), key=lambda j: (j != modifier, j))
    widths = [len(np.unique(rows.values[:, j])) - 1 if variables[j].levels else 1 for j in used]
    if len(rows) <= 2 + sum(widths) + (modifier is not None) and set(used) - {modifier}:
        text = "It is smaller than its model, so it was fitted without the covariates."
        notes.append(remark("too_small", text))
        used, adjusted_for = [j for j in used if j == modifier], ()
    leading = [rows.arm.astype(float)]
    if modifier is not None:
        leading.append(rows.arm * (rows.values[:, modifier] - rows.values[:, modifier].mean()))
    chosen = [variables[j] for j in used]
    design = np.column_stack([*leading, expand(rows.values[:, used], chosen)])
    keep = informative_columns(rows, design)
    if not keep[0]:
        raise NotEstimable("only one arm is still at risk at its first event")
    if modifier is not None and not (modifier in used and keep[1:3].all()):
        raise NotEstimable(f"{variables[modifier].name} is constant within an arm")
    covariates = tuple(itertools.compress(terms_of(chosen), keep[len(leading) :]))
    kept = {term.variable for term in covariates}
    if aliased := listed(variable.name for variable in chosen if variable.name not in kept):
        text = f"Determined by other variables here, so not in its model: {aliased}."
        notes.append(remark("aliased", text))
    return StudyModel(centred(design[:, keep]), covariates, adjusted_for, notes)

"""Published tables by subgroup: any arm or contrast layout, with `modifier` and `level`."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialpool.evidence.clusters import with_design_effect
from trialpool.evidence.pairs import merged
from trialpool.evidence.study import Contrast, Study
from trialpool.formats.sheet import Sheet
from trialpool.results.notes import remark
from trialpool.text import header_key, name_key

COLUMNS = ("modifier", "level")
_EVERYONE = ("overall", "all patients", "all participants")
PERHAPS_EVERYONE = ("all", "total")
"""Each is also the name of a real subgroup: of leukaemia, or of an operation."""


def has_subgroups(sheet: Sheet) -> bool:
    return all(map(sheet.has, COLUMNS))


def read_subgroups(sheet: Sheet, read: Callable[[Sheet], list[Study]]) -> list[Study]:
    """Each subgroup of each study as a `Study` of its own, by the reader of the file's layout.

    A row without a modifier is the whole study.
    """
    columns = [sheet.column(name) for name in COLUMNS]
    texts = [sheet.labels(column, blanks_only=True) for column in columns if column is not None]
    if len(texts) < 2:
        return []
    modifiers, levels = (["" if pd.isna(text) else str(text) for text in own] for own in texts)
    named, split = (
        np.array([name_key(text) not in ("", *words) for text in own])
        for own, words in ((modifiers, (*_EVERYONE, *PERHAPS_EVERYONE)), (levels, _EVERYONE))
    )
    split &= named | ~np.isin([name_key(level) for level in levels], PERHAPS_EVERYONE)
    remedy = "Name both on every row, or neither for the whole study"
    sheet.fault("modifier", split & ~named, "the level has no modifier", remedy)
    sheet.fault("level", named & (np.array(levels) == ""), "the modifier has no level", remedy)
    if sheet.problems:
        return []
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, pair in enumerate(zip(modifiers, levels, strict=True)):
        groups.setdefault(pair if split[row] else (), []).append(row)
    found = []
    for subgroup, rows in groups.items():
        part = copy.copy(sheet)  # notes go to the file's own list
        part.table, part.problems = sheet.table.take(np.isin(range(len(sheet)), rows)), []
        part.row_names = None
        for study in read(part):
            traits = {key: value for key, value in study.traits.items() if key not in COLUMNS}
            found.append(replace(study, subgroup=subgroup, traits=traits))
        sheet.problems += part.problems
    return found


def _stratified(contrasts: Sequence[Contrast]) -> Contrast:
    weights = np.array([1 / contrast.variance for contrast in contrasts])
    control, treated = (
        sum(sizes) if all(sizes) else None
        for sizes in zip(*((c.n_control or 0, c.n_treatment or 0) for c in contrasts), strict=True)
    )
    return replace(
        contrasts[0],
        estimate=float(np.average([contrast.estimate for contrast in contrasts], weights=weights)),
        variance=float(1 / weights.sum()),
        reference_variance=None,
        n_control=control,
        n_treatment=treated,
    )


def _summed(table: Sequence[Study]) -> Study:
    """The whole study from the subgroups of one modifier."""
    first, modifier = table[0], table[0].subgroup[0]
    whole = replace(first, subgroup=(), traits={}, notes=())
    layouts = {
        (part.labels, len(part.arms), *((c.treatment, c.comparator) for c in part.contrasts))
        for part in table
    }
    if len(table) < 2 or len(layouts) > 1 or any(part.left_out for part in table):
        reason = "its subgroups do not add up to a study; add a row with no modifier and no level"
        return replace(whole, left_out=reason)
    text = f"Its overall effect is from its subgroups by {modifier}, taken to be all its people."
    traits = {k: v for k, v in first.traits.items() if all(p.traits.get(k) == v for p in table)}
    return replace(
        whole,
        arms=tuple(merged(list(arms)) for arms in zip(*(p.arms for p in table), strict=True)),
        contrasts=tuple(map(_stratified, zip(*(p.contrasts for p in table), strict=True))),
        traits=traits,
        notes=(remark("from_subgroups", text),),
    )


def _whole(parts: Sequence[Study]) -> Study:
    """From the fullest of its tables, whichever modifiers an analysis lists."""
    tables: dict[str, list[Study]] = {}
    for part in parts:
        tables.setdefault(header_key(part.subgroup[0]), []).append(part)
    return max(
        (_summed(tables[key]) for key in sorted(tables)),
        key=lambda s: (not s.left_out, s.size or 0, -sum(c.variance for c in s.contrasts)),
    )


def with_subgroups(studies: Sequence[Study]) -> list[Study]:
    """The whole studies, each with its published subgroups."""
    parts: dict[str, list[Study]] = {}
    for study in studies:
        if study.subgroup:
            parts.setdefault(name_key(study.name), []).append(study)
    wholes = [study for study in studies if not study.subgroup]
    for key, own in parts.items():  # a design effect may stand only once in a study's rows
        whole = [study for study in wholes if name_key(study.name) == key]
        given = [study.design_effect for study in (*whole, *own) if study.design_effect]
        parts[key] = [with_design_effect(part, max(given, default=None)) for part in own]
    known = {name_key(study.name) for study in wholes}
    wholes += [_whole(own) for key, own in parts.items() if key not in known]
    return [replace(s, subgroups=tuple(parts.get(name_key(s.name), ()))) for s in wholes]

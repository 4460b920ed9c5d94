"""Settle each modifier's levels or knots, which are the same in every study."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.config.data import ModifierEntry, VariableEntry
from trialpool.engines.algebra import independent_columns
from trialpool.engines.splines import restricted_cubic, usual_knots
from trialpool.errors import Problem
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, Variable
from trialpool.ingest.subgroup_tables import PERHAPS_EVERYONE
from trialpool.results.notes import Note, alarm, caution
from trialpool.text import header_key, label_key, matching, name_key, quoted, suggestion

_TAIL = 0.025
"""The share of people beyond each end of a drawn curve."""
_ROUNDING = 1.02
"""By how many times a table may hold more people than its study."""


def _observed(evidence: Evidence, position: int) -> Floats:
    columns = [study.rows.values[:, position] for study in evidence.studies if study.rows]
    values = np.concatenate([[], *columns])
    return values[~np.isnan(values)]


def _published(evidence: Evidence, name: str) -> list[Study]:
    return [part for study in evidence.studies for part in study.table_of(name)]


def _levels(evidence: Evidence, position: int, declared: VariableEntry) -> list[str]:
    """Those of the rows, then any that only tables have. None for a number."""
    variable = evidence.variables[position]
    printed = {label_key(p.subgroup[1]): p.subgroup[1] for p in _published(evidence, variable.name)}
    own = list(variable.levels or ("0", "1"))
    if not len(_observed(evidence, position)):
        if not (printed and declared.levels):
            return [
                printed[key] for key in sorted(printed, key=lambda k: (len(k) * k.isdigit(), k))
            ]
        own = []
    elif variable.continuous:
        return []
    others = [level for level in declared.levels if not matching(level, own)]
    return own + [level for level in others if matching(level, list(printed.values()))]


def _as_number(modifier: Modifier, values: Floats, knots: int | list[float] | None) -> Modifier:
    if len(np.unique(values)) < 2:
        return replace(modifier, unusable=f"no study has rows in which {modifier.name} varies")
    places = usual_knots(values, knots).tolist() if isinstance(knots, int) else knots or []
    columns = restricted_cubic(values, places if len(set(places)) == len(places) else [])
    centre = columns.mean(axis=0)
    if places and independent_columns(columns - centre).sum() < len(places) - 1:
        reason = f"the values of {modifier.name} are too few, or lie off its knots; choose others"
        return replace(modifier, knots=tuple(places), unusable=reason)
    root = np.linalg.qr(columns - centre, mode="r") / math.sqrt(len(values))
    digits = 1 - math.floor(math.log10(values.std()))
    points = places or np.unique(usual_knots(values, 3).round(digits) + 0.0).tolist()
    return replace(
        modifier,
        points=tuple(points),
        knots=tuple(places),
        centre=centre,
        scaling=np.linalg.inv(root * np.sign(np.diag(root))[:, None]),
    )


def _settled(
    before: Evidence, after: Evidence, entry: ModifierEntry, declared: VariableEntry
) -> Modifier:
    position = before.question.baseline_variables.index(entry.variable)
    variable: Variable = after.variables[position]
    modifier = Modifier(variable.name, variable.label or variable.name)
    if levels := _levels(before, position, declared):
        spellings = {part.subgroup[1] for part in _published(before, variable.name)}
        printed = {text: matching(text, levels)[0] for text in sorted(spellings)}
        shown = (*variable.levels, *levels[len(variable.levels) :])
        return replace(modifier, levels=shown, points=tuple(range(len(levels))), printed=printed)
    values = np.sort(_observed(before, position))
    modifier = _as_number(modifier, values, entry.knots)
    if modifier.unusable:
        return modifier
    beyond = min(max(int(_TAIL * len(values)), after.smallest_group), (len(values) - 1) // 2)
    return replace(modifier, span=(float(values[beyond]), float(values[-1 - beyond])))


def _table_warnings(evidence: Evidence, modifier: Modifier) -> Iterator[Note]:
    tables = {s.name: (s, table) for s in evidence.studies if (table := s.table_of(modifier.name))}
    if tables and not modifier.levels:
        text = (
            f"Its table by {modifier.name} was not used, since that is a number in the rows. Cut "
            "the number into the table's levels, or declare it as categorical."
        )
        yield caution("table_not_used", text).about(tables)
    for name, (study, table) in tables.items():
        larger = sum(part.size or 0 for part in table) > _ROUNDING * (study.size or math.inf)
        total = any(name_key(part.subgroup[1]) in PERHAPS_EVERYONE for part in table)
        if total or (larger and study.rows is None):
            text = (
                f"Its subgroups by {modifier.name} may overlap. Each person must be in one level; "
                "give a total with no modifier and no level."
            )
            yield alarm("overlapping_subgroups", text).about([name]).on(text)


def with_modifiers(
    before: Evidence, after: Evidence, declared: dict[str, VariableEntry]
) -> Evidence:
    """`before` and `after` are the evidence with the names of rare levels, and without them."""
    modifiers = [
        _settled(before, after, entry, declared.get(entry.variable, VariableEntry()))
        for entry in before.question.modifiers
    ]
    modifiers = [replace(m, warnings=tuple(_table_warnings(after, m))) for m in modifiers]
    warnings = []
    listed = {header_key(modifier.name) for modifier in modifiers}
    for study in after.studies if modifiers else ():
        for name in dict.fromkeys(part.subgroup[0] for part in study.subgroups):
            if header_key(name) not in listed and (hint := suggestion(name, listed)):
                text = f"Its table by '{name}' was not used, as that is no modifier{hint}."
                warnings.append(caution("table_not_used", text).about([study.name]).on(name))
    return replace(after, modifiers=modifiers, warnings=[*after.warnings, *warnings])


def modifier_problems(
    evidence: Evidence, declared: dict[str, VariableEntry], config: str, place: str
) -> Iterator[Problem]:
    for study in evidence.studies:
        keys = [(header_key(p.subgroup[0]), label_key(p.subgroup[1])) for p in study.subgroups]
        seen = Counter(keys)
        for key, part in dict(zip(keys, study.subgroups, strict=True)).items():
            if seen[key] > 1:
                cause = "its subgroup '{1}' by {0} is entered twice".format(*part.subgroup)
                yield Problem(part.file, f"study '{study.name}'", cause, "Keep one entry")
    for entry in evidence.question.modifiers:
        name, key = entry.variable, f"{place}modifiers"
        position = evidence.question.baseline_variables.index(name)
        levels = _levels(evidence, position, declared.get(name, VariableEntry()))
        published = _published(evidence, name)
        means = any(study.published_mean(name) is not None for study in evidence.studies)
        if not (published or means or len(_observed(evidence, position))):
            others = [part.subgroup[0] for study in evidence.studies for part in study.subgroups]
            cause = f"no study measured '{name}' or has a table by it{suggestion(name, others)}"
            yield Problem(config, key, cause, "Correct the name, or remove it")
        if levels and entry.knots:
            cause = f"'{name}' has levels, so it can have no knots"
            yield Problem(config, key, cause, "Remove the knots")
        for part in published if levels else ():
            if len(matching(level := part.subgroup[1], levels)) != 1:
                yield Problem(
                    part.file,
                    f"study '{part.name}'",
                    f"{name} has no level '{level}'{suggestion(level, levels)}",
                    f"Use one of {quoted(levels)}, or list it under variables.{name}.levels",
                )

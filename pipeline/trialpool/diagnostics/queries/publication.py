"""Hold one table of a publication against the trial's rows."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialpool.core.text import header_key
from trialpool.diagnostics.queries.counterparts import Arms, counterparts
from trialpool.diagnostics.queries.recomputed_effects import (
    as_printed,
    measure_of,
    recomputed_effect,
)
from trialpool.diagnostics.queries.recomputed_summaries import (
    AnalysedPeople,
    Recomputed,
    recomputed,
)
from trialpool.estimates.private import singled_out
from trialpool.evidence.printed_figure import Figure, Side
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study

_MOST_ARMS = 6
"""Among which an exchange is looked for."""


@dataclass(frozen=True)
class FigureComparison:
    figure: Figure
    found: Recomputed

    @property
    def gap(self) -> float:
        return self.found.gap(self.figure)


@dataclass(frozen=True)
class PrintedTable:
    """Printed figures, and the people whom they describe."""

    people: AnalysedPeople
    figures: Sequence[Figure]
    subgroup: tuple[str, ...] = ()
    summed_over: str = ""
    """The modifier, if the figures are the totals of its subgroups."""


def variable_of(evidence: Evidence, modifier: str) -> int | None:
    """The position of a subgroup table's variable, if the rows have it in levels."""
    same = (
        j for j, v in enumerate(evidence.variables) if header_key(v.name) == header_key(modifier)
    )
    return next((j for j in same if not evidence.variables[j].continuous), None)


def subgroup_of(everyone: AnalysedPeople, position: int, level: str) -> AnalysedPeople | None:
    """None if the rows have no such level."""
    evidence, rows = everyone.evidence, everyone.rows
    found = counterparts([level], evidence.variables[position].levels or ("0", "1"))
    if level not in found:
        return None
    codes = np.nan_to_num(rows.values[:, position], nan=-1)
    cells = [(codes == c) & (rows.arm == a) for c in np.unique(codes) for a in np.unique(rows.arm)]
    sizes = [int(cell.sum()) for cell in cells]
    if not evidence.family.has_events:
        sizes += [size for cell in cells for size in singled_out(rows.outcome[cell])]
    sample = everyone.study.sample(evidence.variables[position].name)
    return replace(everyone, level=(position, found[level]), cells=(sample, *sizes))


def totals(table: Sequence[Study]) -> list[Figure]:
    """The counts that every subgroup of a table gives, added up."""
    parts = [{(f.item, f.arm): f for f in part.figures or ()} for part in table]
    keys = [key for key in parts[0] if key[0] in ("n", "events") and all(key in p for p in parts)]
    sums = [replace(parts[0][key], value=sum(p[key].value for p in parts)) for key in keys]
    return sums if len(parts) > 1 else []


def _compare(people: AnalysedPeople, figure: Figure, arms: Arms) -> FigureComparison | None:
    if figure.comparator is not None:
        treated, control = arms[figure.arm], arms[figure.comparator]
        measure = measure_of(people.evidence, figure)
        if measure is None:
            remark = "They give no estimate on that measure."
            return FigureComparison(figure, Recomputed(np.nan, [(np.inf, np.inf)], remark=remark))
        if treated == control:
            return None
        figure = replace(as_printed(measure, figure), measure=measure.words)
        return FigureComparison(
            figure, recomputed_effect(people, treated, control, measure, figure)
        )
    found = recomputed(people, arms[figure.arm], figure)
    two = (*arms.get(Side.CONTROL, ()), *arms.get(Side.TREATMENT, ()))
    if found and found.gap(figure) and arms[figure.arm] == arms[Side.ALL] and len(two) > 1:
        other = recomputed(people, two, figure)  # a total may be of only the arms compared
        found = other if other and not other.gap(figure) else found
    return FigureComparison(figure, found) if found else None


def comparisons(
    people: AnalysedPeople, figures: Sequence[Figure], arms: Arms
) -> list[FigureComparison]:
    """For the figures whose arms are known, and whose variables the analysis reads."""
    known = (f for f in figures if f.arm in arms and (f.comparator or f.arm) in arms)
    return [found for figure in known if (found := _compare(people, figure, arms))]


def disagreements(found: Sequence[FigureComparison]) -> list[FigureComparison]:
    """Of an arm's curve, only the point that is furthest out."""
    worst: dict[object, FigureComparison] = {}
    for each in (each for each in found if each.gap):
        figure = each.figure
        key = figure if figure.time is None else (figure.item, figure.arm)
        if key not in worst or each.gap > worst[key].gap:
            worst[key] = each
    return list(worst.values())


def exchanges(arms: Arms) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], Arms]]:
    """Each two arms, and the counterparts if those had each other's labels."""
    groups = sorted(set(arms.values()) - {arms[Side.ALL]})
    for one, other in itertools.combinations(groups[:_MOST_ARMS], 2):
        if set(one).isdisjoint(other):
            changed = {one: other, other: one}
            yield one, other, {arm: changed.get(own, own) for arm, own in arms.items()}

"""Compare the figures of one published table with the trial's IPD."""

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
from trialpool.evidence.printed_figure import ArmRole, PublishedNumber
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study

_MOST_ARMS = 6
"""Exchanged labels are looked for among at most this many arms."""


@dataclass(frozen=True)
class FigureComparison:
    """A printed figure, and the value that the IPD give for it."""

    figure: PublishedNumber
    ours: Recomputed

    @property
    def gap(self) -> float:
        return self.ours.gap(self.figure)


@dataclass(frozen=True)
class PrintedTable:
    """Printed figures, and the people whom they describe."""

    people: AnalysedPeople
    figures: Sequence[PublishedNumber]
    subgroup: tuple[str, ...] = ()
    summed_over: str = ""
    """The modifier, if the figures are the totals of its subgroups."""


def variable_of(evidence: Evidence, modifier: str) -> int | None:
    """Return the position of the modifier among the variables, or None unless it has levels."""
    same = (
        j for j, v in enumerate(evidence.variables) if header_key(v.name) == header_key(modifier)
    )
    return next((j for j in same if not evidence.variables[j].continuous), None)


def subgroup_of(everyone: AnalysedPeople, position: int, level: str) -> AnalysedPeople | None:
    """Return the participants at one level of a variable, or None if the IPD lack that level."""
    evidence, rows = everyone.evidence, everyone.rows
    matches = counterparts([level], evidence.variables[position].levels or ("0", "1"))
    if level not in matches:
        return None
    codes = np.nan_to_num(rows.values[:, position], nan=-1)
    cells = [(codes == c) & (rows.arm == a) for c in np.unique(codes) for a in np.unique(rows.arm)]
    sizes = [int(cell.sum()) for cell in cells]
    if not evidence.family.has_events:
        sizes += [size for cell in cells for size in singled_out(rows.outcome[cell])]
    sample = everyone.study.sample(evidence.variables[position].name)
    return replace(everyone, level=(position, matches[level]), cells=(sample, *sizes))


def totals(table: Sequence[Study]) -> list[PublishedNumber]:
    """Add up the sizes and events that every subgroup of a table gives."""
    parts = [{(f.item, f.arm): f for f in part.figures or ()} for part in table]
    keys = [key for key in parts[0] if key[0] in ("n", "events") and all(key in p for p in parts)]
    sums = [replace(parts[0][key], value=sum(p[key].value for p in parts)) for key in keys]
    return sums if len(parts) > 1 else []


def _compare(
    people: AnalysedPeople, figure: PublishedNumber, arms: Arms
) -> FigureComparison | None:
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
    ours = recomputed(people, arms[figure.arm], figure)
    compared_arms = (*arms.get(ArmRole.CONTROL, ()), *arms.get(ArmRole.TREATMENT, ()))
    if (
        ours
        and ours.gap(figure)
        and arms[figure.arm] == arms[ArmRole.ALL]
        and len(compared_arms) > 1
    ):
        other = recomputed(
            people, compared_arms, figure
        )  # a total may be of only the arms compared
        ours = other if other and not other.gap(figure) else ours
    return FigureComparison(figure, ours) if ours else None


def comparisons(
    people: AnalysedPeople, figures: Sequence[PublishedNumber], arms: Arms
) -> list[FigureComparison]:
    """Compare each figure whose arms are matched and whose variables the analysis reads."""
    known = (f for f in figures if f.arm in arms and (f.comparator or f.arm) in arms)
    return [comparison for figure in known if (comparison := _compare(people, figure, arms))]


def disagreements(compared: Sequence[FigureComparison]) -> list[FigureComparison]:
    """Return the comparisons that disagree, keeping only the worst point of each arm's curve."""
    worst: dict[object, FigureComparison] = {}
    for comparison in (c for c in compared if c.gap):
        figure = comparison.figure
        key = figure if figure.time is None else (figure.item, figure.arm)
        if key not in worst or comparison.gap > worst[key].gap:
            worst[key] = comparison
    return list(worst.values())


def exchanges(arms: Arms) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], Arms]]:
    """Yield each pair of arms, with the matching that results if their labels are exchanged."""
    groups = sorted(set(arms.values()) - {arms[ArmRole.ALL]})
    for one, other in itertools.combinations(groups[:_MOST_ARMS], 2):
        if set(one).isdisjoint(other):
            swap = {one: other, other: one}
            yield (
                one,
                other,
                {arm: swap.get(positions, positions) for arm, positions in arms.items()},
            )

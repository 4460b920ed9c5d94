"""What stands in the figures of subgroups, of the studies' own interactions, and of a curve."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trialpool.core.number_formats import p_phrase, p_value
from trialpool.core.text import listed
from trialpool.estimates.prose import Prose, cite_in_text
from trialpool.estimates.result import Chart, Estimate, ModifierResult, Series, StudyContribution
from trialpool.estimates.terms import Kind, Term
from trialpool.report.figures.forest_contents import Forests, count_text, pooled_line
from trialpool.report.figures.forest_drawing import Forest, Line
from trialpool.report.wording.labels import capital
from trialpool.report.wording.modifiers import against, level_words, step
from trialpool.report.wording.numbers import Scale, heterogeneity, weight_text

_MOST_LINES = 160


def _of_kind(found: ModifierResult, kind: Kind) -> list[Estimate]:
    return [e for e in found.estimates if e.term.kind == kind]


def _name(found: ModifierResult, term: Term) -> str:
    return ("at " if found.numeric else "") + level_words(found, term.level)


def all_subgroups(
    first: Sequence[tuple[str, ModifierResult]], forests: Forests
) -> Iterator[Forest]:
    shown = [(label, found) for label, found in first if _of_kind(found, Kind.TREATMENT)]
    counts = [arm for _, found in shown for arms in found.counts.values() for arm in arms]
    lines = []
    for _, found in shown:
        test = found.test
        right = [p_value(test.p), f"{test.studies}"] if test else []
        lines.append(Line(capital(found.label), "heading", right=right))
        for e in _of_kind(found, Kind.TREATMENT):
            arms = [count_text(*arm) for arm in found.counts.get(e.term.level, [])[::-1]]
            name = _name(found, e.term) + ("" if e.given else " (no estimate)")
            lines.append(Line(name, "rows", e.estimate, e.lower, e.upper, arms))
    description = forests.description
    unit = "events/total" if any(events is not None for events, _ in counts) else "total"
    arms = [
        f"{capital(arm)}\n{unit}" for arm in (description.active_name, description.reference_name)
    ]
    caption = (
        f"From the {listed(dict.fromkeys(label for label, _ in shown))}. The "
        "effects agree with the pooled within-study interactions, so they need not equal what the "
        "counts suggest. Judge a difference by the test of interaction alone."
    )
    if any(not math.isnan(e.fmi) for _, found in shown for e in found.estimates):
        caption += " Counts are averaged over any imputations."
    if any(0 < len(found.counts) < len(found.compared) for _, found in shown):
        caption += " A count is withheld if it would describe a few participants."
    if lines:
        left = ["Subgroup", *(arms if counts else [])]
        right = [forests.heading, "p for\ninteraction", "Studies\nin the test"]
        yield Forest("Subgroups", caption, forests.scale, lines, left, right, forests.sides())


def _own_line(
    label: str, part: StudyContribution, pooled: Estimate | None, forests: Forests
) -> Line:
    if pooled is None or pooled.term not in part.estimates:
        return Line(label, "remark")
    estimate, se = part.estimates[pooled.term]
    weight = pooled.weights.get(part.name, math.nan)
    return Line(
        label,
        "rows" if part.source == "participants" else "summary",
        estimate,
        *forests.interval(part.name, estimate, se),
        right=[] if math.isnan(weight) else [weight_text(weight)],
        weight=None if math.isnan(weight) else weight,
    )


def own_interactions(label: str, found: ModifierResult, forests: Forests) -> Iterator[Forest]:
    """Each study's effects by subgroup, and beside them its interactions."""
    effects = _of_kind(found, Kind.TREATMENT)
    within = {e.term.level: e for e in _of_kind(found, Kind.WITHIN) if e.given}
    if not (effects and within):
        return
    if "" in within:  # the only one; it stands on the last line
        within = {effects[-1].term.level: within[""]}
    first = next(iter(within.values()))
    parts = [part for part in found.studies if part.estimates and not part.left_out]
    heaviest = sorted(parts, key=lambda part: -np.nan_to_num(first.weights.get(part.name, 0)))
    heaviest = heaviest[: max(_MOST_LINES // (1 + len(effects)), 1)]
    left, right = [], []
    for part in (part for part in parts if part in heaviest):
        left.append(Line(part.name, "heading"))
        right.append(Line("", "remark"))
        for e in effects:
            left.append(_own_line(_name(found, e.term), part, e, forests))
            right.append(_own_line("", part, within.get(e.term.level), forests))
    left.append(Line("Pooled", "heading"))
    right.append(Line("", "remark"))
    for e in effects:
        left.append(pooled_line(_name(found, e.term), e))
        own = within.get(e.term.level)
        right.append(pooled_line("", own) if own else Line("", "remark"))
    caption = Prose(
        "After {}; from the {}. On the left, each study's own effects. On the right, their "
        "change {}, which alone is pooled into the interaction. Squares are IPD and "
        "circles published tables.{}",
        cite_in_text("Fisher et al.", 2017),
        label,
        step(found),
        f" Only the {len(heaviest)} heaviest studies are shown."
        if heaviest[1:] and len(heaviest) < len(parts)
        else "",
    )
    change = forests.interaction_heading.replace("\n", f"\n{against(found)}\n")
    scale, headings, test = forests.scale, [change, "Weight %"], found.test or first
    footnote = f"Test of interaction: {p_phrase(test.p)}."
    if spread := heterogeneity(test):
        footnote += f" Its heterogeneity: {spread}."
    yield Forest(
        f"Interaction with {found.label}",
        caption,
        scale,
        left,
        [f"Study and\n{found.label}"],
        [forests.heading],
        forests.sides(),
        footnote,
        beside=Forest("", "", scale, right, [""], headings),
    )


def curve_chart(label: str, found: ModifierResult, scale: Scale) -> Iterator[Chart]:
    if not found.curve:
        return
    x, effect, lower, upper = map(list, zip(*found.curve, strict=True))
    knots = [level_words(found, knot) for knot in found.compared]
    yield Chart(
        f"Effect along {found.label}",
        capital(found.label),
        scale.measure.words.capitalize(),
        [
            Series(x + x[::-1], lower + upper[::-1], "band"),
            Series([x[0], x[-1]], [0, 0], "dashed", colour=7),
            Series(x, effect, "line"),
        ],
        f"From the {label}: a restricted cubic spline with knots at {listed(knots)}, "
        "and a 95% CI at each value. The dashed line is no effect. The most extreme values "
        "are not shown.",
        ratio=scale.measure.ratio,
    )

"""Who benefits: the sentences, tables and figures of an analysis's modifiers."""

import math
from collections.abc import Iterator, Mapping

from trialpool.core.number_formats import p_phrase, p_value
from trialpool.core.text import count, listed
from trialpool.estimates.notes import Note, alarm
from trialpool.estimates.result import Estimate, Listing, ModifierResult, Result
from trialpool.estimates.terms import ACROSS, ACROSS_STUDIES, NON_LINEARITY, WITHIN, Kind, Term
from trialpool.report.figures.charts import draw_charts
from trialpool.report.figures.forest_contents import Forests
from trialpool.report.figures.forest_drawing import Forest, draw_forest
from trialpool.report.figures.subgroups import all_subgroups, curve_chart, own_interactions
from trialpool.report.parts import Part, Row, Topic
from trialpool.report.wording.labels import capital
from trialpool.report.wording.modifiers import COMPARES_STUDIES, row_heading, step
from trialpool.report.wording.numbers import Scale, heterogeneity

Leading = dict[str, tuple[str, ModifierResult]]
"""By modifier, a method's label and its result."""
_CHANCE = "No p-value allows for their number: with none real, about 1 in 20 would be below 0.05."
_HOW_TO_READ = (
    "Only the interaction tells whether the effect differs between subgroups. An effect that is "
    "significant in one subgroup and not in another is no evidence of a difference."
)


def leading(results: Mapping[str, Result]) -> Leading:
    """For each modifier, the first sound method that tests it, or else the first that tried."""
    tried: dict[str, list[tuple[str, ModifierResult]]] = {}
    for label, result in results.items():
        for name, found in result.modifiers.items():
            tried.setdefault(name, []).append((label, found))
    return {
        name: min(own, key=lambda pair: (not pair[1].test, pair[1].gives_way))
        for name, own in tried.items()
    }


def first_across(results: Mapping[str, Result], name: str) -> tuple[str, Estimate] | None:
    """Return the first method that gives a modifier's association across studies, and that."""
    for words, result in results.items():
        estimates = (
            result.modifiers[name].only(ACROSS).estimates if name in result.modifiers else []
        )
        if estimates and estimates[0].given:
            return words, estimates[0]
    return None


def featured(results: Mapping[str, Result], lone: str) -> str:
    """Return the modifier that is shown in full: the config's `modifier`, or the only one."""
    names = list(leading(results))
    return lone if lone in names else names[0] if len(names) == 1 else ""


def _change(found: ModifierResult, estimate: Estimate, scale: Scale) -> str:
    verb = "was multiplied by" if scale.measure.ratio else "changed by"
    return f"{step(found)}, the {scale.measure.words} {verb} {scale.statement(estimate)}."


def _finding(found: ModifierResult, scale: Scale) -> str:
    test, words = found.test, scale.measure.words
    if test is None:
        return f"No interaction with {found.label} could be tested."
    if test.given:
        return capital(_change(found, test, scale))
    text = (
        f"The test of whether the {words} changes with {found.label} gave {p_phrase(test.p)}, from "
        f"{count(test.studies or 0, 'study')}"
    )
    bends = found.only(NON_LINEARITY).estimates
    return (
        "; ".join([text, *(f"that of a bend in the curve gave {p_phrase(e.p)}" for e in bends)])
        + "."
    )


def tests(results: Mapping[str, Result]) -> dict[str, Estimate]:
    """Return the test of each interaction, by its modifier's name in words."""
    return {each.label: each.test for _, each in leading(results).values() if each.test}


def how_to_read(tested: int, outcomes: int) -> Part:
    if tested == 1:
        return Part("", [f"One interaction was tested. {_HOW_TO_READ}"], topic=Topic.SUBGROUPS)
    over = f", over {outcomes} outcomes" if outcomes > 1 else ""
    text = f"In all, {tested:,} interactions were tested{over}. {_CHANCE} {_HOW_TO_READ}"
    return Part("", [text], topic=Topic.SUBGROUPS)


def modifier_remarks(results: Mapping[str, Result], forests: Forests) -> Iterator[str]:
    """Yield the summary's sentences: the featured interaction, and how many were tested."""
    scale, tested = forests.scale, tests(results)
    if name := featured(results, forests.description.modifier):
        found = leading(results)[name][1]
        if found.test and found.test.given:
            yield f"Within studies, {_change(found, found.test, scale)}"
            if len(tested) == 1:
                return
        elif not found.test and (across := first_across(results, name)):
            yield f"Across studies, {_change(found, across[1], scale)} {COMPARES_STUDIES}"
    if not tested:
        return
    small = [f"{name} ({p_phrase(test.p)})" for name, test in tested.items() if test.p < 0.05]
    verb = "were" if len(tested) > 1 else "was"
    which = f"p was below 0.05 for {listed(small, 50)}" if small else "no p-value was below 0.05"
    which += ", with no allowance for the number of tests" if small and len(tested) > 1 else ""
    yield f"{count(len(tested), 'interaction')} {verb} tested within studies; {which}."


def unexamined(names: list[str], results: Mapping[str, Result]) -> list[Note]:
    text = (
        f"No method that was run examines the modifiers ({listed(names)}). List two_stage or "
        "one_stage under methods; they compare one treatment with the reference."
    )
    return [alarm("modifiers_not_examined", text)] if names and not leading(results) else []


def study_rows(results: Mapping[str, Result]) -> Iterator[Row]:
    """For studies.csv: each study's own estimates, or why it has none."""
    for name, (_, found) in leading(results).items():
        for part in found.studies:
            notes = [*part.notes, *([f"Left out: {part.left_out}."] if part.left_out else [])]
            nothing = {found.test.term if found.test else WITHIN: (math.nan, math.nan)}
            for term, (estimate, se) in (part.estimates or nothing).items():
                yield {
                    "study": part.name,
                    "source": part.source,
                    "term": term,
                    "estimate": estimate,
                    "se": se,
                    "included": not part.left_out,
                    "participants": None if part.estimates and term.level else part.participants,
                    "note": " ".join(notes),
                    "modifier": name,
                }


def _distinct(results: Mapping[str, Result], name: str) -> dict[str, ModifierResult]:
    """By method, its result; but a model that two methods fit is shown once."""
    first: dict[str, tuple[str, ModifierResult]] = {}
    for label, result in results.items():
        if found := result.modifiers.get(name):
            first.setdefault(repr(found.estimates) if found.test else label, (label, found))
    return dict(first.values())


def _notes(found: ModifierResult) -> Iterator[str]:
    """Each with its terms, unless it is about all that were estimated."""
    terms: dict[str, list[Term]] = {}
    for e in found.estimates:
        for note in e.notes:
            terms.setdefault(note, []).append(e.term)
    estimated = {e.term for e in found.estimates if not math.isnan(e.p)}
    for text, own in terms.items():
        about = listed((row_heading(found, term) for term in own), 4)
        yield text if estimated <= set(own) else f"{about}: {text}"


def _rows(methods: Mapping[str, ModifierResult], scale: Scale, across: bool) -> list[Row]:
    return [
        {
            "method": capital(label),
            "term": row_heading(found, e.term),
            "estimate (95% CI)": scale.interval(e.estimate, e.lower, e.upper),
            "p": "" if e.term.kind == Kind.TREATMENT else p_value(e.p),
            "prediction interval": scale.prediction(e),
            "heterogeneity": heterogeneity(e),
            "studies": e.studies,
            "participants": e.participants,
        }
        for label, found in methods.items()
        for e in found.estimates
        if not math.isnan(e.p) and (e.term.kind in ACROSS_STUDIES) == across
    ]


def _part(name: str, results: Mapping[str, Result], forests: Forests) -> Part:
    scale, (label, found) = forests.scale, leading(results)[name]
    shown_above = name == featured(results, forests.description.modifier)
    unit = ", as a ratio" if scale.measure.ratio else ""
    within = f"An interaction is the change in the {scale.measure.words} {step(found)}{unit}."
    across = "These compare studies and not people, and are open to ecological bias."
    methods: dict[str, list[str]] = {}
    shown = _distinct(results, name)
    for method, own in shown.items():
        for note in _notes(own):
            methods.setdefault(note, []).append(method)
    return Part(
        f"By {found.label}, study by study",
        listings=[
            Listing("Within studies", _rows(shown, scale, False), caption=within),
            Listing("Across studies", _rows(shown, scale, True), caption=across),
        ],
        pictures=[]
        if shown_above
        else list(map(draw_forest, own_interactions(label, found, forests))),
        notes=[f"{capital(listed(labels))}: {note}" for note, labels in methods.items()],
        topic=Topic.SUBGROUPS,
        folded=True,
    )


def _in_full(
    name: str, results: Mapping[str, Result], forests: Forests
) -> tuple[list[str], list[Forest]]:
    """Return the further sentences and forest plots of the featured modifier."""
    label, found = leading(results)[name]
    text = [result.finding for result in results.values() if name in result.modifiers]
    if across := first_across(results, name):
        change = _change(found, across[1], forests.scale)
        text.append(f"Across studies, by the {across[0]}, {change} {COMPARES_STUDIES}")
    plots = list(own_interactions(label, found, forests))
    if len(found.compared) < 3:
        by_method = {
            words: r.modifiers[name] for words, r in results.items() if name in r.modifiers
        }
        plots += forests.interactions_by_method(by_method, step(found))
    return text, plots


def modifier_parts(
    results: Mapping[str, Result], forests: Forests, *, printed: bool = True
) -> list[Part]:
    first = leading(results)
    if not first:
        return []
    scale, pairs = forests.scale, list(first.values())
    curves = [chart for label, found in pairs for chart in curve_chart(label, found, scale)]
    text = [" ".join(_finding(found, scale) for _, found in pairs)]
    plots = list(all_subgroups(pairs, forests))
    if name := featured(results, forests.description.modifier):
        sentences, further = _in_full(name, results, forests)
        text, plots = text + sentences, plots + further
    pictures = [draw_forest(forest, printed=printed) for forest in plots]
    pictures += draw_charts(curves, printed=printed)
    part = Part("", text, pictures=pictures, topic=Topic.SUBGROUPS, prisma=("21",))
    return [part, *(_part(name, results, forests) for name in first)]

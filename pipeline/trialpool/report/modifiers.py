"""Who benefits: the sentences, tables and figures of an analysis's modifiers."""

import math
from collections.abc import Iterator, Mapping

from trialpool.number_formats import p_is, p_value
from trialpool.report.charts import draw_charts
from trialpool.report.forest_contents import Forests
from trialpool.report.forest_drawing import draw_forest
from trialpool.report.modifier_words import method_words, step, term_words
from trialpool.report.parts import Part, Row
from trialpool.report.subgroup_figures import all_subgroups, curve_chart, own_interactions
from trialpool.report.wording import Scale, heterogeneity
from trialpool.results.notes import Note, alarm
from trialpool.results.result import Listing, ModifierResult, Result
from trialpool.results.terms import NON_LINEARITY, WITHIN, Kind, Term
from trialpool.text import count, listed

Leading = dict[str, tuple[str, ModifierResult]]
"""By modifier, a method's label and its result."""
_ACROSS_STUDIES = (Kind.ACROSS, Kind.ECOLOGICAL_BIAS, Kind.AMALGAMATED)
_HOW_TO_READ = (
    "Only the interaction tells whether the effect differs between subgroups. That one "
    "subgroup's interval excludes no effect and another's does not is no evidence of a difference."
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


def _finding(label: str, found: ModifierResult, scale: Scale) -> str:
    test, words, label = found.test, scale.measure.words, method_words(label)
    if test is None:
        return f"No interaction with {found.label} could be tested; its notes say why."
    if test.given:
        verb = "is multiplied by" if scale.measure.ratio else "changes by"
        return (
            f"Within studies, {step(found)}, the {words} {verb} {scale.statement(test)} ({label})."
        )
    text = (
        f"Within studies, the test of whether the {words} changes with {found.label} gives "
        f"{p_is(test.p)}, from {count(test.studies or 0, 'study')} ({label})."
    )
    bends = found.only(NON_LINEARITY).estimates
    return " ".join([text, *(f"That of a bend in the curve gives {p_is(e.p)}." for e in bends)])


def modifier_findings(results: Mapping[str, Result], scale: Scale) -> Iterator[str]:
    first = leading(results)
    yield from (_finding(label, found, scale) for label, found in first.values())
    tested = [found.label for _, found in first.values() if found.test]
    if tested:
        beside = (e for result in results.values() for e in result.estimates)
        tested += {e.term.modifier: None for e in beside if e.term == WITHIN and e.given}
        chance = (
            " No p-value allows for their number, and with none real about 1 in 20 would fall "
            "below 0.05."
        )
        yield (
            f"{count(len(tested), 'interaction')} {'were' if tested[1:] else 'was'} tested: "
            f"{listed(tested, 50)}.{chance if tested[1:] else ''}"
        )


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
        for note in (*e.notes, *(e.warnings if math.isnan(e.p) else ())):
            terms.setdefault(note, []).append(e.term)
    estimated = {e.term for e in found.estimates if not math.isnan(e.p)}
    for note, own in terms.items():
        about = listed((term_words(found, term) for term in own), 4)
        yield note if estimated <= set(own) else f"{about}: {note}"


def _rows(methods: Mapping[str, ModifierResult], scale: Scale, across: bool) -> list[Row]:
    return [
        {
            "method": method_words(label),
            "term": term_words(found, e.term),
            "estimate (95% interval)": scale.interval(e.estimate, e.lower, e.upper),
            "p": "" if e.term.kind == Kind.TREATMENT else p_value(e.p),
            "prediction interval": scale.prediction(e),
            "heterogeneity": heterogeneity(e),
            "studies": e.studies,
            "participants": e.participants,
        }
        for label, found in methods.items()
        for e in found.estimates
        if not math.isnan(e.p) and (e.term.kind in _ACROSS_STUDIES) == across
    ]


def _part(name: str, results: Mapping[str, Result], forests: Forests) -> Part:
    scale, (label, found) = forests.scale, leading(results)[name]
    change = "ratio of" if scale.measure.ratio else "change in the"
    words = scale.measure.words + ("s" if scale.measure.ratio else "")
    within = f"An interaction is the {change} {words} {step(found)}."
    across = "These compare studies and not people, and are open to ecological bias."
    methods: dict[str, list[str]] = {}
    shown = _distinct(results, name)
    for method, own in shown.items():
        for note in _notes(own):
            methods.setdefault(note, []).append(method_words(method))
    return Part(
        f"Modifier: {found.label}",
        listings=[
            Listing("Within studies", _rows(shown, scale, False), caption=within),
            Listing("Across studies", _rows(shown, scale, True), caption=across),
        ],
        pictures=[
            *map(draw_forest, own_interactions(label, found, forests)),
            *draw_charts(list(curve_chart(label, found, scale))),
        ],
        notes=[f"{listed(labels)}: {note}" for note, labels in methods.items()],
    )


def modifier_parts(results: Mapping[str, Result], forests: Forests) -> list[Part]:
    first = leading(results)
    pictures = [draw_forest(forest) for forest in all_subgroups(list(first.values()), forests)]
    parts = [_part(name, results, forests) for name in first]
    return [Part("Who benefits", [_HOW_TO_READ], pictures=pictures), *parts]

"""The warnings: which could change a conclusion, what to do about each, and saying each once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from trialpool.core.text import count, listed
from trialpool.estimates.notes import Note, Severity
from trialpool.estimates.result import Estimate
from trialpool.estimates.terms import ACROSS_STUDIES, AMALGAMATED, EFFECTS, WITHIN, Kind
from trialpool.report.outcome_results import OutcomeResults, Run
from trialpool.report.parts import Concern, OutcomeSection
from trialpool.report.sections.modifiers import first_across, leading
from trialpool.report.wording.labels import capital, term_words

_ASK = "Ask the trialist; queries.csv has the question."
_CHECK = "Check the file against its source."
_PREFER_IPD = "Rely only on an interaction that IPD show by themselves."
ADVICE = {
    **dict.fromkeys(("duplicate_ids", "duplicate_rows", "imbalance"), _ASK),
    **dict.fromkeys(("contradictory_contrasts", "unknown_measure", "absent_label"), _CHECK),
    **dict.fromkeys(("equal_spread", "common_baseline", "floor", "sign_in_doubt"), _PREFER_IPD),
    "clusters_left_out": "List two_stage first under methods.",
    "copied_study": "If so, remove one entry.",
    "no_comparator": "Add that column if any row is the other way round.",
    "programs_disagree": "Look for an arm with very few events before you rely on that study.",
    "small_study_effects": "Search for unpublished studies, and try a subset of the large ones.",
    "inconsistency": "Look for what differs between the designs before you rank the treatments.",
    "plug_in": "Use a procedure that draws the parameters.",
    "varying_effect": "Prefer a random-effects method.",
    "different_treatments": "Report them as a class, or compare them in a network.",
    "hazards_not_proportional": "Look at the Kaplan-Meier curves in the appendix.",
    "no_reference": "Recode its control arm, or compare the treatments in a network.",
    "few_clusters": "Prefer a stratified model.",
    "no_random_fit": "The interval may be too narrow: compare it with another method's.",
    "not_estimated": "Mend that, or list first a method that suits these data.",
}
"""For the alarms whose own text does not say what to do."""
_MOST_OF_A_KIND = 3


def _is_effect(estimate: Estimate) -> bool:
    return estimate.term.kind in (*EFFECTS, Kind.COMPARISON, Kind.INCONSISTENCY)


def _of_run(found: OutcomeResults, run: Run, first: bool) -> Iterator[Concern]:
    labels = found.description.labels
    for estimate in run.result.estimates:
        failed = math.isnan(estimate.p) and not estimate.given
        was_to_lead = not (found.main or _has_interaction(found)) or (
            first and _is_effect(estimate)
        )
        for note in estimate.warnings:
            if run is found.main and _is_effect(estimate) and not failed:
                yield Concern(note)
            elif failed and run is not found.main and was_to_lead:
                yield Concern(note.raised(Severity.ALARM), about=f"the {run.words}")
            elif estimate.term.kind == Kind.MODERATOR or not (
                found.main or _has_interaction(found)
            ):
                yield Concern(note, about=f"the {run.words}")
            else:
                whole = all(note in other.warnings for other in run.result.estimates)
                term = "" if whole else f" ({term_words(estimate.term, labels)})"
                yield Concern(note, False, f"the {run.words}{term}")


def _has_interaction(found: OutcomeResults) -> bool:
    return any(e.given and e.term.modifier for r in found.results.values() for e in r.all_estimates)


def _of_modifier(found: OutcomeResults, name: str) -> Iterator[Concern]:
    """The finding is the interaction within studies, or failing that the one across them."""
    results = found.results
    first, across = leading(results)[name][1], first_across(results, name)
    for words, own in ((w, r.modifiers[name]) for w, r in results.items() if name in r.modifiers):
        about = f"the interaction with {own.label}"
        for estimate in own.estimates:
            if across and not first.test:
                is_finding = estimate is across[1]
            else:
                is_finding = own is first and estimate.term.kind not in ACROSS_STUDIES
            for note in estimate.warnings:
                if is_finding or (estimate.term == AMALGAMATED and own is first):
                    yield Concern(note, about=about)
                elif estimate.term == WITHIN and note.severity == Severity.ALARM:
                    # It is no finding, but stands beside one under "Who benefits?".
                    yield Concern(note.raised(Severity.CAUTION), about=f"{about} by the {words}")
                else:
                    yield Concern(note, False, f"{about} by the {words}")


def concerns(found: OutcomeResults) -> Iterator[Concern]:
    """Yield every warning about one outcome, with whether it concerns a finding."""
    yield from map(Concern, found.description.warnings)
    yield from (Concern(note) for note in found.absolute.notes if note.severity)
    for place, run in enumerate(found.runs.values()):
        yield from _of_run(found, run, place == 0)
    for name in leading(found.results):
        yield from _of_modifier(found, name)


@dataclass
class Warnings:
    """Of one analysis, each in one place."""

    alarms: list[str] = field(default_factory=list)
    """They could change a conclusion."""
    cautions: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    """Of other methods, and the rest of a kind that fills the first two lists."""


def _worded(note: Note, places: dict[str, list[str]], outcomes: int) -> str:
    """`places` holds what it concerns, by outcome. An empty text is the main effect or the data."""
    things = [] if any("" in own for own in places.values()) else [*places.values()]
    scope = [listed(dict.fromkeys(thing for own in things for thing in own), 3)]
    if any(places) and len(places) < outcomes:
        scope.insert(0, listed(places, 3))
    advice = ADVICE.get(note.code) if note.severity == Severity.ALARM else None
    text = f"{note} {advice}" if advice else str(note)
    return f"{capital(opening)}: {text}" if (opening := ", ".join(filter(None, scope))) else text


def sorted_out(sections: Sequence[OutcomeSection]) -> Warnings:
    """The sections are those of one analysis."""
    places: dict[str, dict[str, list[str]]] = {}
    ranked = [(section, concern) for section in sections for concern in section.concerns]
    ranked.sort(key=lambda pair: (not pair[1].main, -pair[1].note.severity))
    first: dict[str, Concern] = {}
    for section, concern in ranked:
        leader = first.setdefault(concern.note, concern)
        if (leader.main, leader.note.severity) == (concern.main, concern.note.severity):
            outcome = "" if section.shared else section.about.label
            places.setdefault(concern.note, {}).setdefault(outcome, []).append(concern.about)
    found, outcomes = Warnings(), sum(not section.shared for section in sections)
    kinds: dict[tuple[int, str, str], list[str]] = {}
    for concern in first.values():
        text, note = _worded(concern.note, places[concern.note], outcomes), concern.note
        if concern.main:
            kinds.setdefault((note.severity, note.code, note.subject), []).append(text)
        else:
            found.others.append(text)
    for (severity, *_), texts in kinds.items():
        shown = texts if len(texts) <= _MOST_OF_A_KIND else texts[:1]
        if rest := texts[len(shown) :]:
            shown = [
                f"{texts[0]} The appendix has {count(len(rest), 'more warning')} of this kind."
            ]
        (found.alarms if severity == Severity.ALARM else found.cautions).extend(shown)
        found.others += rest
    return found

"""The sentences that open an analysis, and its methods paragraph."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from trialpool.diagnostics.absolute import main_effects
from trialpool.diagnostics.description import Description
from trialpool.evidence.study import SOURCES
from trialpool.imputation.chains import COMPATIBLE
from trialpool.report.modifiers import modifier_findings
from trialpool.report.wording import Scale
from trialpool.results import departures
from trialpool.results.notes import Note
from trialpool.results.prose import Prose, cite, credit, joined
from trialpool.results.result import Estimate, Result
from trialpool.results.terms import ACROSS, WITHIN
from trialpool.text import count, listed

_MOST_COMPARISONS = 12


def _effect(description: Description, label: str, found: Estimate) -> str:
    scale = Scale(description.measure)
    compared = f"{description.active_name} against {description.reference_name}"
    outcome = f" for {description.outcome_name}" if description.outcome_name else ""
    if scale.measure.horizon is not None:
        outcome = (
            f" (the time gained before {description.outcome_name or 'the event'}, up to time "
            f"{scale.measure.horizon:g})"
        )
    text = (
        f"The {scale.measure.words}{outcome}, {found.term if found.term.comparison else compared}, "
        f"is {scale.statement(found)} ({label})."
    )
    if prediction := scale.prediction(found):
        text += (
            f" In a new study it is expected to lie from {prediction} (95% prediction interval)."
        )
    return text


def findings(
    description: Description, results: Mapping[str, Result], absolute: Iterable[str] = ()
) -> Iterator[str]:
    """From the first method that gives each. The `absolute` sentences follow the main effect."""
    scale = Scale(description.measure)
    given = {label: [e for e in result.estimates if e.given] for label, result in results.items()}
    label, main = main_effects(results, description.reference)
    yield from (_effect(description, label, found) for found in main[:_MOST_COMPARISONS])
    yield from absolute
    for term, where in ((WITHIN, "Within studies"), (ACROSS, "Across studies")):
        found = [(label, e) for label, own in given.items() for e in own if e.term == term]
        if found:
            label, first = found[0]
            verb = "is multiplied by" if scale.measure.ratio else "changes by"
            caution = (
                " This compares studies, and need not hold for people." if term == ACROSS else ""
            )
            yield (
                f"{where}, {description.modifier_step}, the {scale.measure.words} {verb} "
                f"{scale.statement(first)} ({label}).{caution}"
            )
            break
    yield from modifier_findings(results, scale)
    yield from (result.finding for result in results.values() if result.finding)


def warnings(description: Description, results: Mapping[str, Result]) -> list[Note]:
    """Each once, after the methods and terms that it concerns unless it concerns the data."""
    places: dict[Note, dict[str, list[str]]] = {}
    for label, result in results.items():
        for estimate in result.estimates:
            for warning in estimate.warnings:
                places.setdefault(warning, {}).setdefault(label, []).append(estimate.term)
        for name, found in result.modifiers.items():
            for warning in dict.fromkeys(w for e in found.estimates for w in e.warnings):
                places.setdefault(warning, {}).setdefault(label, []).append(f"modifier {name}")

    def where(label: str, terms: list[str]) -> str:
        whole = len(terms) == len(results[label].estimates) + len(results[label].modifiers)
        return label if whole else f"{label} ({listed(terms, 4)})"

    return list(dict.fromkeys(description.warnings)) + [
        warning.reworded(f"{listed(where(*pair) for pair in labels.items())}: {warning}")
        for warning, labels in places.items()
        if warning not in description.warnings
    ]


def _as_run(result: Result) -> Prose:
    """What a method did, with any departures from the model that was asked for."""
    sentences = [result.description]
    for departure in departures.ALL:
        if terms := [e.term for e in result.estimates if departure in (*e.warnings, *e.notes)]:
            sentences.append(f"For {listed(terms, 4)}, {departure[0].lower()}{departure[1:]}")
    return joined(*sentences)


def _imputation_words(description: Description) -> Prose:
    how: str = ""
    if any(note.code == COMPATIBLE for note in description.imputation):
        how = Prose(
            "drawn compatibly with the analysis model ({}), and ", cite("Bartlett et al.", 2015)
        )
    return Prose(
        "{} Imputations were {}combined by the rules of {}, with the degrees of freedom of {}.",
        " ".join(description.imputation),
        how,
        credit("Rubin", 1987),
        credit("Barnard and Rubin", 1999),
    )


def methods_paragraph(description: Description, results: Mapping[str, Result]) -> Prose:
    sources = Counter(study.source for study in description.studies)
    supplied = listed(f"{n:,} as {SOURCES[kind]}" for kind, n in sources.items())
    sentences = [f"The review had {count(len(description.studies), 'study')}: {supplied}."]
    if "curves" in sources:
        guyot = cite("Guyot et al.", 2012)
        sentences.append(Prose("Rows were rebuilt from Kaplan-Meier curves ({}).", guyot))
    if sources.keys() & {"participants", "curves"}:
        covariates = listed(description.covariates, 50)
        adjusted = f", adjusted for {covariates} where available" if covariates else ""
        regression = description.measure.estimated_by(bool(covariates))
        sentences.append(Prose("Each study with rows was analysed by {}{}.", regression, adjusted))
    notes = (note for effect in description.own.effects for note in effect.notes)
    if any(note.code == departures.FIRTH.code for note in notes):
        firth = cite("Firth", 1993)
        sentences.append(Prose("Where a likelihood had no maximum, it was penalised ({}).", firth))
    if description.imputation:
        sentences.append(_imputation_words(description))
    labels: dict[Prose, list[str]] = {}
    for label, result in results.items():
        if result.finding or any(estimate.given for estimate in result.estimates):
            labels.setdefault(_as_run(result), []).append(label)
        for text in dict.fromkeys(Prose("{}", m.description) for m in result.modifiers.values()):
            if label not in labels.setdefault(text, []):
                labels[text].append(label)
    sentences += [Prose("[{}] {}", listed(names), text) for text, names in labels.items() if text]
    if any(estimate.weights for result in results.values() for estimate in result.estimates):
        sentences.append(Prose("Percentage study weights follow {}.", credit("Riley et al.", 2017)))
    return joined(*sentences)

"""The sentences that open an analysis, and its methods paragraph."""

from collections import Counter
from collections.abc import Iterator, Mapping

from trialpool import departures
from trialpool.evidence.result import Estimate, Result
from trialpool.report.description import Description
from trialpool.report.wording import SOURCES, Scale
from trialpool.text import count, listed

_MODELS = {
    "survival": "Cox regression (Efron's method for ties)",
    "binary": "logistic regression",
    "continuous": "linear regression",
}
_MOST_COMPARISONS = 12


def _effect(description: Description, label: str, found: Estimate) -> str:
    scale = Scale(description.outcome)
    compared = f"{description.active_name} against {description.reference_name}"
    outcome = f" for {description.outcome_name}" * bool(description.outcome_name)
    text = (
        f"The {scale.measure}{outcome}, {compared if found.term == 'treatment' else found.term}, "
        f"is {scale.statement(found)} ({label})."
    )
    if prediction := scale.prediction(found):
        text += (
            f" In a new study it is expected to lie from {prediction} (95% prediction interval)."
        )
    return text


def findings(description: Description, results: Mapping[str, Result]) -> Iterator[str]:
    """From the first method that gives each."""
    scale, versus = Scale(description.outcome), f" vs {description.reference}"
    given = {label: [e for e in result.estimates if e.given] for label, result in results.items()}
    for label, estimates in given.items():
        main = [e for e in estimates if e.term == "treatment" or e.term.endswith(versus)]
        if main:
            yield from (_effect(description, label, found) for found in main[:_MOST_COMPARISONS])
            break
    for term, where in (("within", "Within studies"), ("across", "Across studies")):
        found = [(label, e) for label, own in given.items() for e in own if e.term == term]
        if found:
            label, first = found[0]
            verb = "is multiplied by" if scale.ratio else "changes by"
            caution = " This compares studies, and need not hold for people." * (term == "across")
            yield (
                f"{where}, {description.modifier_step}, the {scale.measure} {verb} "
                f"{scale.statement(first)} ({label}).{caution}"
            )
            break
    yield from (result.finding for result in results.values() if result.finding)


def warnings(description: Description, results: Mapping[str, Result]) -> list[str]:
    """Each once, after the methods and terms that it concerns unless it concerns the data."""
    places: dict[str, dict[str, list[str]]] = {}
    for label, result in results.items():
        for estimate in result.estimates:
            for warning in estimate.warnings:
                places.setdefault(warning, {}).setdefault(label, []).append(estimate.term)

    def where(label: str, terms: list[str]) -> str:
        whole = len(terms) == len(results[label].estimates)
        return label if whole else f"{label} ({listed(terms, 4)})"

    return list(dict.fromkeys(description.warnings)) + [
        f"{listed(where(*pair) for pair in labels.items())}: {warning}"
        for warning, labels in places.items()
        if warning not in description.warnings
    ]


def _as_run(result: Result) -> str:
    sentences = [result.description]
    for departure in departures.ALL:
        terms = [e.term for e in result.estimates if departure in (*e.warnings, *e.notes)]
        sentences += [f"For {listed(terms, 4)}, {departure[0].lower()}{departure[1:]}"] * bool(
            terms
        )
    return " ".join(sentences)


def methods_paragraph(description: Description, results: Mapping[str, Result]) -> str:
    sources = Counter(study.source for study in description.studies)
    supplied = listed(f"{n:,} as {SOURCES[kind]}" for kind, n in sources.items())
    sentences = [f"The review had {count(len(description.studies), 'study')}: {supplied}."]
    if "curves" in sources:
        sentences.append("Rows were rebuilt from Kaplan-Meier curves (Guyot et al. 2012).")
    if sources.keys() & {"participants", "curves"}:
        adjusted = f", adjusted for {listed(description.covariates, 50)} where available"
        sentences.append(
            f"Each study with rows was analysed by {_MODELS[description.outcome]}"
            f"{adjusted * bool(description.covariates)}."
        )
    if any("Firth" in note for effect in description.own.effects for note in effect.notes):
        sentences.append("Where a likelihood had no maximum, it was penalised (Firth 1993).")
    if description.imputation:
        note = " ".join(description.imputation)
        how = "drawn compatibly with the analysis model (Bartlett et al. 2015), and "
        sentences.append(
            f"{note} Imputations were {how * ('(compatible)' in note)}combined by the rules of "
            "Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999)."
        )
    labels: dict[str, list[str]] = {}
    for label, result in results.items():
        if result.finding or any(estimate.given for estimate in result.estimates):
            labels.setdefault(_as_run(result), []).append(label)
    sentences += [f"[{listed(names)}] {text}" for text, names in labels.items() if text]
    if any(estimate.weights for result in results.values() for estimate in result.estimates):
        sentences.append("Percentage study weights follow Riley et al. (2017).")
    return " ".join(sentences)

"""The sensitivity analyses of one outcome, beside its main result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from trialpool.config.protocol import Subset
from trialpool.core.text import listed, quoted
from trialpool.diagnostics.descriptive.description import Description
from trialpool.estimates.notes import Severity
from trialpool.estimates.result import Estimate, Listing
from trialpool.estimates.terms import EFFECTS, Kind
from trialpool.evidence.selection import OUTSIDE
from trialpool.report.figures.canvas import styled
from trialpool.report.figures.forest_contents import pooled_line
from trialpool.report.figures.forest_drawing import Forest, Line, draw_forest
from trialpool.report.outcome_results import OutcomeResults, in_words
from trialpool.report.parts import Concern, OutcomeSection, Part, Row, Topic
from trialpool.report.sections.modifiers import modifier_parts
from trialpool.report.sections.result_rows import Tables, keyed, main_tables
from trialpool.report.sections.summary import MOST_COMPARISONS
from trialpool.report.wording.labels import capital, spoken, with_labels

_MAIN_KINDS = (*EFFECTS, Kind.COMPARISON)


def _definition(subset: Subset, description: Description) -> str:
    parts = [f"without {listed(subset.exclude, 20)}"] if subset.exclude else []
    parts += [f"{spoken(name)}: {' or '.join(values)}" for name, values in subset.keep.items()]
    if subset.where:
        parts.append(
            with_labels(subset.where, description.labels).replace(">=", "≥").replace("<=", "≤")
        )
    return "; ".join(parts).replace("`", "").replace("==", "=")


def _main_effects_only(found: OutcomeResults, subset: Subset) -> OutcomeResults:
    """Covariates' coefficients are no part of a sensitivity analysis."""
    runs = {}
    for label, run in found.runs.items():
        kept = [estimate for estimate in run.result.estimates if estimate.term.kind in _MAIN_KINDS]
        if subset.modifiers:
            kept += [estimate for estimate in run.result.estimates if estimate.term.modifier]
        modifiers = run.result.modifiers if subset.modifiers else {}
        runs[label] = replace(run, result=replace(run.result, estimates=kept, modifiers=modifiers))
    return replace(found, runs=runs)


def _counterpart(whole: OutcomeResults, own: OutcomeResults, effect: Estimate) -> Estimate:
    """The same term by the same method."""
    run = own.runs.get(whole.label)
    same = run.result.only(effect.term).estimates if run else []
    return same[0] if same else Estimate(effect.term)


def _tables(own: OutcomeResults, subset: Subset) -> Tables:
    tables = main_tables(own)
    rows = [row for row in tables["studies"] if subset.modifiers or not row["modifier"]]
    return tables | {"studies": rows}


def _notes(label: str, own: OutcomeResults, whole: OutcomeResults) -> Iterator[str]:
    """Studies that were left out for want of the data to decide."""
    before = {study.name for study in whole.description.studies if study.left_out}
    reasons: dict[str, list[str]] = {}
    for study in own.description.studies:
        if study.left_out not in ("", OUTSIDE) and study.name not in before:
            reasons.setdefault(study.left_out, []).append(study.name)
    yield from (f"{label}: left out {quoted(names)}, as {why}." for why, names in reasons.items())


def _concerns(label: str, estimate: Estimate, whole: Estimate) -> Iterator[Concern]:
    """Of a subset's own doubts, only a broken randomisation stands beside the findings."""
    for note in (note for note in estimate.warnings if note not in whole.warnings):
        shown = note if note.code == "condition_on_outcome" else note.raised(Severity.CAUTION)
        yield Concern(shown, about=f"the subset “{label}”")


def _comparison(whole: OutcomeResults, subsets: Mapping[str, tuple[str, OutcomeResults]]) -> Part:
    """`subsets` has each one's definition and results, by its label."""
    rows: list[Row] = []
    lines, scale = [], whole.scale
    for effect in whole.effects[:MOST_COMPARISONS]:
        lines += [Line(effect.term, "heading")] if whole.is_network else []
        others = [(k, text, _counterpart(whole, own, effect)) for k, (text, own) in subsets.items()]
        for label, definition, e in [("Main analysis", "", effect), *others]:
            interval = scale.interval(e.estimate, e.lower, e.upper) or "Not estimated"
            rows.append(
                {"comparison": effect.term if whole.is_network else "", "analysis": label}
                | {
                    "restricted to": definition,
                    "studies": e.studies,
                    "participants": e.participants,
                }
                | {f"{scale.measure.words} (95% CI)": interval}
                | {"I²": "" if math.isnan(e.i2) else f"{e.i2:.0f}%"}
            )
            lines.append(pooled_line(label, e))
            lines[-1].left = [f"{n:,}" if n else "" for n in (e.studies, e.participants)]
            lines[-1].mark = "pooled" if e is effect else "rows"
    sides = whole.forests.sides(*(("the first", "the second") if whole.is_network else ()))
    columns = ["Analysis", "Studies", "Participants"], [whole.forests.heading]
    caption = f"Each is by the {whole.main.words}." if whole.main else ""
    forest = Forest("Sensitivity analyses", caption, scale, lines, *columns, sides)
    return Part(
        "",
        listings=[Listing("Sensitivity analyses", rows)],
        pictures=[draw_forest(forest, printed=True)] if lines else [],
        notes=[note for label, (_, own) in subsets.items() for note in _notes(label, own, whole)],
        topic=Topic.CERTAINTY,
        prisma=("23",),
    )


def subsets_section(
    whole: OutcomeResults, subsets: Mapping[str, tuple[Subset, OutcomeResults]]
) -> OutcomeSection:
    section, shown, details = (
        OutcomeSection(whole.about),
        dict[str, tuple[str, OutcomeResults]](),
        [],
    )
    with styled():
        for name, (subset, everything) in subsets.items():
            own, label = (
                _main_effects_only(everything, subset),
                capital(subset.label or spoken(name)),
            )
            label = f"{label} ({name})" if label in shown else label
            shown[label] = _definition(subset, own.description), own
            for file, rows in keyed(_tables(own, subset), whole.about, name).items():
                section.tables.setdefault(file, []).extend(rows)
            for effect in whole.effects:
                section.concerns += _concerns(label, _counterpart(whole, own, effect), effect)
            for part in modifier_parts(own.results, own.forests, printed=False):
                heading = f"{label}: {part.heading or 'subgroups'}"
                details.append(replace(part, heading=heading, topic=Topic.APPENDIX, prisma=()))
                for picture in part.pictures:
                    picture.owner = name
        parts = [_comparison(whole, shown), *details]
    defined = listed((f"{label} ({text})" for label, (text, _) in shown.items()), 50)
    text = [f"The main analysis was repeated in these subsets: {defined}."]
    if whole.description.imputation:
        text.append("The subsets kept the imputations of the whole data.")
    parts.append(Part("Additional analyses", text, topic=Topic.METHODS, prisma=("16",)))
    section.parts = [in_words(part, whole.description.labels) for part in parts]
    return section

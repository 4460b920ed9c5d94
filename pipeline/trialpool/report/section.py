"""One analysis's part of the report and of the result tables, from the same numbers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from trialpool.evidence.result import Listing, Result
from trialpool.methods.options import pooling_words
from trialpool.report import findings, sensitivity
from trialpool.report.canvas import styled
from trialpool.report.charts import draw_charts
from trialpool.report.description import Description
from trialpool.report.forest import draw_forest
from trialpool.report.forests import Forests
from trialpool.report.own import OwnFits
from trialpool.report.parts import Part, Row, Section
from trialpool.report.wording import SOURCES, Scale, heterogeneity, p_value
from trialpool.text import listed

_MOST_OMISSIONS = 300
_MOST_POOLINGS = 250


@dataclass
class Run:
    """One method under one imputation."""

    method: str
    options: dict[str, Any]
    imputation: str
    result: Result
    own: OwnFits


def _study_rows(description: Description, runs: Mapping[str, Run]) -> Iterator[Row]:
    lines = {study.name: study for study in description.studies}
    only_network = all(run.method == "network" for run in runs.values())
    pooled: dict[str, dict[str, set[str]]] = {"treatment": {}, "within": {}}
    for label, run in runs.items():
        for found in filter(lambda found: found.weights, run.result.estimates):
            term = "within" if found.term == "within" else "treatment"
            pooled[term].setdefault(label, set()).update(found.weights)
    for effect in description.own.effects:
        study = lines[effect.study]
        if effect.term != "treatment" and study.source != "participants":
            continue
        estimate, variance = (math.nan, math.nan) if effect.left_out else effect.overall()
        users = [label for label, names in pooled[effect.term].items() if study.name in names]
        notes = [*(study.whole_notes if only_network else study.notes), *effect.notes]
        if effect.left_out and users:
            notes.append(
                f"No estimate of its own, as {effect.left_out}; it counts in {listed(users)}."
            )
        elif effect.left_out:
            notes.append(f"Left out: {effect.left_out}.")
        elif pooled[effect.term] and not users:
            notes.append("No method could use it; their notes say why.")
        yield {
            "study": study.name,
            "source": study.source,
            "term": effect.term,
            "estimate": estimate,
            "se": math.sqrt(variance),
            "included": bool(users) if pooled[effect.term] else not effect.left_out,
            "participants": effect.participants,
            "note": " ".join(dict.fromkeys(notes)),
        }


def _term_listing(result: Result, scale: Scale) -> Listing:
    rows = [
        {
            "term": e.term,
            "estimate (95% interval)": scale.interval(e.estimate, e.lower, e.upper),
            "p": p_value(e.p),
            "prediction interval": scale.prediction(e),
            "heterogeneity": heterogeneity(e),
            "studies": e.studies,
            "participants": e.participants,
        }
        for e in result.estimates
        if e.given or not math.isnan(e.p)
    ]
    caption = f"Estimates are {scale.measure}s, or the change in them for other terms."
    if scale.ratio:
        caption = "Estimates are ratios; heterogeneity and errors are on the log scale."
    return Listing("", rows, caption=caption)


def _notes(result: Result) -> list[str]:
    terms: dict[str, list[str]] = {}
    for estimate in result.estimates:
        for note in [*estimate.notes, *([] if estimate.given else estimate.warnings)]:
            terms.setdefault(note, []).append(estimate.term)
    everywhere = len(result.estimates)
    return [n if len(own) == everywhere else f"{listed(own, 4)}: {n}" for n, own in terms.items()]


def _method_part(label: str, run: Run, forests: Forests) -> Part:
    result = run.result
    further = [
        {
            "term": e.term,
            "share of information missing": e.fmi,
            "Monte Carlo error": e.mcse,
            **e.extras,
        }
        for e in result.estimates
        if e.extras or not math.isnan(e.fmi)
    ]
    return Part(
        f"Method: {label}",
        [result.description],
        [
            _term_listing(result, forests.scale),
            Listing("Further figures", further),
            *result.listings,
        ],
        [*map(draw_forest, forests.of_method(result, run.own)), *draw_charts(result.charts)],
        _notes(result),
    )


def _sensitivity(
    description: Description, runs: Mapping[str, Run], forests: Forests, section: Section
) -> Part:
    part, effects = Part("Sensitivity"), description.own.usable("treatment")
    chosen = [run.options for run in runs.values() if run.method == "two_stage"]
    if len(effects) < 2 or all(run.method in ("network", "ipd_selection") for run in runs.values()):
        return part
    pool = sensitivity.Pooler(*[chosen[0][key] for key in ("tau2", "interval") if chosen])
    how = f"Each study's own estimate, pooled with {pooling_words(pool.tau2, pool.interval)}."
    if len(effects) * max(len(effect.estimates) for effect in effects) > _MOST_POOLINGS:
        effects = sensitivity.collapsed(effects)
        how += " For speed, any imputations were combined before pooling, and not after."
    part.text, whole = [how], pool(effects)
    part.listings.append(sensitivity.rows_beside_summaries(description, effects, pool))
    if 2 < len(effects) <= _MOST_OMISSIONS:
        omitted = sensitivity.leave_one_out(effects, pool)
        part.pictures.append(draw_forest(forests.omissions(omitted, whole, "")))
        section.tables["leave_one_out"] = [
            {"left_out": name}
            | {k: getattr(e, k) for k in ("estimate", "se", "lower", "upper", "tau2")}
            for name, e in omitted.items()
        ]
    if len(effects) >= sensitivity.FEWEST_FOR_FUNNEL:
        p = sensitivity.egger(effects)
        part.pictures += draw_charts([sensitivity.funnel(description, effects, whole.estimate, p)])
        section.tables["egger"] = [{"studies": len(effects), "p": p}]
        section.methods += " Small-study effects were tested as in Egger et al. (1997)."
        if p < 0.05:
            section.warnings.append(f"Small studies differ from large ones (Egger's p = {p:.2g}).")
    return part


def _tables(description: Description, runs: Mapping[str, Run]) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {"estimates": [], "weights": []}
    for label, run in runs.items():
        for found in run.result.estimates:
            tables["estimates"].append(
                {"method": label, **found.row(), "imputation": run.imputation}
            )
            tables["weights"] += [
                {"method": label, "term": found.term, "study": study, "weight": weight}
                for study, weight in found.weights.items()
            ]
        for listing in run.result.listings:
            rows = [{"method": label, **row} for row in listing.rows]
            tables.setdefault(listing.name, []).extend(rows)
    tables |= {each.name: each.rows for each in description.listings}
    return tables | {"studies": list(_study_rows(description, runs))}


def build_section(
    name: str, description: Description, runs: Mapping[str, Run], benefit: str | None
) -> Section:
    results = {label: run.result for label, run in runs.items()}
    section = Section(
        name,
        list(findings.findings(description, results)),
        findings.warnings(description, results),
        [],
        findings.methods_paragraph(description, results),
        _tables(description, runs),
    )
    studies = [
        {key: row[key] for key in ("study", "term", "participants", "included", "note")}
        | {"source": SOURCES[row["source"]]}
        for row in section.tables["studies"]
        if row["term"] == "treatment" or not row["included"]
    ]
    forests = Forests(description, benefit)
    with styled():
        section.parts = [
            Part("All methods", pictures=list(map(draw_forest, forests.side_by_side(results)))),
            *(_method_part(label, run, forests) for label, run in runs.items()),
            _sensitivity(description, runs, forests, section),
            Part("The data", listings=[Listing("Studies", studies), *description.listings]),
        ]
    section.tables = {
        file: [{"analysis": name, **row} for row in rows] for file, rows in section.tables.items()
    }
    return section

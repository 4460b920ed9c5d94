"""One analysis's part of the report and of the result tables, from the same numbers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from trialpool.diagnostics.absolute import AbsoluteEffects
from trialpool.diagnostics.description import Description
from trialpool.diagnostics.influence import Influence
from trialpool.evidence.study import SOURCES
from trialpool.number_formats import p_value
from trialpool.report import findings
from trialpool.report.absolute import absolute_findings, absolute_part, absolute_rows
from trialpool.report.canvas import styled
from trialpool.report.charts import draw_charts
from trialpool.report.forest_contents import Forests
from trialpool.report.forest_drawing import draw_forest
from trialpool.report.influence import EGGER, influence_part, influence_tables
from trialpool.report.modifiers import modifier_parts, study_rows
from trialpool.report.parts import Part, Row, Section
from trialpool.report.wording import Scale, heterogeneity, notes_by_term
from trialpool.results.prose import Prose, joined
from trialpool.results.result import Listing, Result
from trialpool.results.terms import TREATMENT, WITHIN
from trialpool.text import listed


@dataclass
class Run:
    """One method under one imputation."""

    method: str
    imputation: str
    variant: str
    """The key of its study fits in the description."""
    result: Result


def _study_rows(description: Description, runs: Mapping[str, Run]) -> Iterator[Row]:
    lines = {study.name: study for study in description.studies}
    only_network = all(run.method == "network" for run in runs.values())
    pooled: dict[str, dict[str, set[str]]] = {TREATMENT: {}, WITHIN: {}}
    for label, run in runs.items():
        for found in filter(lambda found: found.weights, run.result.estimates):
            term = WITHIN if found.term == WITHIN else TREATMENT
            pooled[term].setdefault(label, set()).update(found.weights)
    for effect in description.own.effects:
        study = lines[effect.study]
        if effect.term != TREATMENT and study.source != "participants":
            continue
        estimate, se = description.own.points[effect.term].get(study.name, (math.nan, math.nan))
        users = [label for label, names in pooled[effect.term].items() if study.name in names]
        notes: list[str] = [*(study.whole_notes if only_network else study.notes), *effect.notes]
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
            "se": se,
            "included": bool(users) if pooled[effect.term] else not effect.left_out,
            "participants": effect.participants,
            "note": " ".join(dict.fromkeys(notes)),
            "modifier": description.modifier if effect.term == WITHIN else "",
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
    caption = f"Estimates are {scale.measure.words}s, or the change in them for other terms."
    if scale.measure.ratio:
        caption = "Estimates are ratios; heterogeneity and errors are on the log scale."
    return Listing("", rows, caption=caption)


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
        [
            *map(draw_forest, forests.of_method(result, forests.description.own_fits[run.variant])),
            *draw_charts(result.charts),
        ],
        notes_by_term(result),
    )


def _tables(description: Description, runs: Mapping[str, Run]) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {"estimates": [], "weights": []}
    for label, run in runs.items():
        for found in run.result.all_estimates:
            about = {"method": label, "modifier": found.term.modifier}
            tables["estimates"].append(about | found.row() | {"imputation": run.imputation})
            tables["weights"] += [
                about | {"term": str(found.term), "study": study, "weight": weight}
                for study, weight in found.weights.items()
            ]
        for listing in run.result.listings:
            rows = [{"method": label, **row} for row in listing.rows]
            tables.setdefault(listing.name, []).extend(rows)
    tables |= {each.name: each.rows for each in description.listings}
    tables["studies"] = [
        *_study_rows(description, runs),
        *study_rows({label: run.result for label, run in runs.items()}),
    ]
    for name in ("estimates", "weights", "studies"):
        tables[name] = [row | {"measure": description.measure.name} for row in tables[name]]
    return tables


def build_section(
    name: str,
    description: Description,
    influence: Influence | None,
    runs: Mapping[str, Run],
    benefit: str | None,
    absolute: AbsoluteEffects,
) -> Section:
    results = {label: run.result for label, run in runs.items()}
    section = Section(
        name,
        list(findings.findings(description, results, absolute_findings(absolute, benefit))),
        findings.warnings(description, results) + [n for n in absolute.notes if n.severity],
        [],
        findings.methods_paragraph(description, results),
        _tables(description, runs) | {"absolute": absolute_rows(absolute)},
        description.hidden_names,
    )
    studies = [
        {key: row[key] for key in ("study", "term", "participants", "included", "note")}
        | {"source": SOURCES[row["source"]]}
        for row in section.tables["studies"]
        if row["modifier"] in ("", description.modifier)
        and (row["term"] == "treatment" or not row["included"])
    ]
    forests = Forests(description, benefit)
    with styled():
        section.parts = [
            absolute_part(absolute, benefit),
            Part("All methods", pictures=list(map(draw_forest, forests.side_by_side(results)))),
            *(_method_part(label, run, forests) for label, run in runs.items()),
            *modifier_parts(results, forests),
        ]
        if influence and any(
            run.method not in ("network", "ipd_selection") for run in runs.values()
        ):
            section.parts.append(influence_part(description, influence, forests))
            section.tables |= influence_tables(influence)
            section.warnings += influence.warnings
            if influence.egger_p is not None:
                tested = Prose("Small-study effects were tested as in {}.", EGGER)
                section.methods = joined(section.methods, tested)
    section.parts.append(
        Part("The data", listings=[Listing("Studies", studies), *description.listings])
    )
    section.tables = {
        file: [{"analysis": name, **row} for row in rows] for file, rows in section.tables.items()
    }
    return section

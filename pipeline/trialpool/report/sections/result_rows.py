"""One outcome's rows of the result tables."""

import math
from collections.abc import Iterator, Mapping

from trialpool.core.text import listed
from trialpool.diagnostics.descriptive.description import Description
from trialpool.estimates.terms import Kind
from trialpool.report.outcome_results import OutcomeResults, Run
from trialpool.report.parts import About, Row
from trialpool.report.sections.modifiers import study_rows

Tables = dict[str, list[Row]]


def own_estimates(description: Description, runs: Mapping[str, Run]) -> Iterator[Row]:
    lines = {study.name: study for study in description.studies}
    only_network = all(run.method == "network" for run in runs.values())
    pooled: dict[str, set[str]] = {}
    for label, run in runs.items():
        estimates = run.result.with_interactions_of(description.modifier).estimates
        for estimated in (e for e in estimates if e.weights and e.term.kind != Kind.WITHIN):
            pooled.setdefault(label, set()).update(estimated.weights)
    for effect in description.own.effects:
        study = lines[effect.study]
        estimate, se = description.own.points[effect.term].get(study.name, (math.nan, math.nan))
        users = [label for label, names in pooled.items() if study.name in names]
        notes: list[str] = [*(study.whole_notes if only_network else study.notes), *effect.notes]
        if not effect.left_out and math.isnan(estimate):
            notes.append("Its estimate is withheld, as it could describe a few participants.")
        if effect.left_out and users:
            notes.append(
                f"No estimate of its own, as {effect.left_out}; it counts in {listed(users)}."
            )
        elif effect.left_out:
            notes.append(f"Left out: {effect.left_out}.")
        elif pooled and not users:
            notes.append("No method could use it; their notes say why.")
        yield {
            "study": study.name,
            "source": study.source,
            "term": effect.term,
            "estimate": estimate,
            "se": se,
            "included": bool(users) if pooled else not effect.left_out,
            "participants": effect.participants,
            "note": " ".join(dict.fromkeys(notes)),
            "modifier": "",
        }


def main_tables(found: OutcomeResults) -> Tables:
    tables: Tables = {"estimates": [], "weights": []}
    for label, run in found.runs.items():
        for estimate in run.result.all_estimates:
            about = {"method": label, "modifier": estimate.term.modifier}
            tables["estimates"].append(about | estimate.row() | {"imputation": run.imputation})
            tables["weights"] += [
                about | {"term": str(estimate.term), "study": study, "weight": weight}
                for study, weight in estimate.weights.items()
            ]
    tables["studies"] = [*own_estimates(found.description, found.runs), *study_rows(found.results)]
    measure = {"measure": found.description.measure.name}
    absolute = [{"method": found.label, **each.row()} for each in found.absolute.effects]
    return {name: [row | measure for row in rows] for name, rows in tables.items()} | {
        "absolute": absolute
    }


def further_tables(found: OutcomeResults) -> Tables:
    tables: Tables = {each.name: each.rows for each in found.description.listings}
    for label, run in found.runs.items():
        for listing in run.result.listings:
            tables.setdefault(listing.name, []).extend({"method": label, **r} for r in listing.rows)
    return tables


def keyed(tables: Tables, about: About, subset: str = "") -> Tables:
    """Each row says whose it is."""
    keys = {"outcome": about.outcome, "subset": subset}
    keys = {"analysis": about.analysis} | {key: name for key, name in keys.items() if name}
    return {name: [keys | row for row in rows] for name, rows in tables.items()}

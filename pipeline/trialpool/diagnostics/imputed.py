"""Diagnostics of the imputation: traces, and imputed values beside observed ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trialpool.arrays import Floats
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Variable
from trialpool.imputation.chains import Chain, convergence
from trialpool.results.result import Chart, Listing, Series

_MOST_PANELS = 12


def _summary(values: Floats, people: int, name: str, shown: bool) -> dict[str, Any]:
    shown = shown and people > 1
    return {
        name: people,
        f"{name} mean": float(values.mean()) if shown else None,
        f"{name} SD": float(values.std(ddof=1)) if shown else None,
    }


def _rows(evidence: Evidence, position: int, variable: Variable) -> list[dict[str, Any]]:
    found = []
    with_rows = [(study, study.rows) for study in evidence.studies if study.rows]
    for number, (study, rows) in enumerate(with_rows, 1):
        gaps = np.isnan(rows.values)
        draws: Floats = np.empty((1, 0))
        if rows.draws is not None:
            draws = rows.draws[:, np.nonzero(gaps)[1] == position]
        seen = variable.expand(rows.values[~gaps[:, position], position])
        drawn = variable.expand(draws.ravel())
        found += [
            {"covariate": term, "number": number, "study": study.name}
            | _summary(
                seen[:, j],
                len(seen),
                "observed",
                not study.withheld.covers(term.variable, term.level),
            )
            | _summary(
                drawn[:, j],
                draws.shape[1],
                "imputed",
                draws.shape[1] >= evidence.smallest_group and not variable.rare,
            )
            for j, term in enumerate(variable.terms)
        ]
    return sorted(found, key=lambda row: variable.terms.index(row["covariate"]))


def _comparison(term: str, rows: list[dict[str, Any]], measured: list[str]) -> Chart:
    series = []
    for colour, kind in enumerate(("observed", "imputed")):
        shown = [
            (i + 0.9 + 0.2 * colour, row[f"{kind} mean"], row[f"{kind} SD"])
            for i, row in enumerate(rows)
            if row[f"{kind} mean"] is not None
        ]
        spreads = [point for point in shown if term in measured]
        series += [Series([x, x], [m - sd, m + sd], "line", colour=colour) for x, m, sd in spreads]
        x, y = [point[0] for point in shown], [point[1] for point in shown]
        series.append(Series(x, y, "points", kind, colour=colour))
    caption = (
        "Mean and one SD either side. Studies have their numbers in the table. "
        "Proportions have no bar."
    )
    return Chart(
        "Observed beside imputed", "Study", "Value", series, caption, x_count=len(rows), panel=term
    )


def _traces(chains: Sequence[Chain]) -> list[Chart]:
    title = f"Trace of the imputation ({chains[0].report.method})"
    caption = "A line for each chain. They should wander about one level."
    charts = []
    for name in list(chains[0].report.trace)[:_MOST_PANELS]:
        traces = [chain.report.trace[name] for chain in chains]
        series = [
            Series([float(i + 1) for i in range(len(trace))], trace, "line", sizes=[0.6], colour=c)
            for c, trace in enumerate(traces)
        ]
        charts.append(Chart(title, "Step", "Value", series, caption, panel=name))
    return charts


def diagnostics(evidence: Evidence, chains: Sequence[Chain]) -> tuple[list[Listing], list[Chart]]:
    """`evidence` holds the first method's imputations, and `chains` are those of every method."""
    methods: dict[str, list[Chain]] = {}
    for chain in chains:
        if chain.report.cells:
            methods.setdefault(chain.report.method, []).append(chain)
    if not methods:
        return [], []
    imputed = next(iter(methods.values()))[0].report.imputed
    rows = [
        row
        for position, variable in enumerate(evidence.variables)
        if variable.name in imputed and evidence.imputation_notes
        for row in _rows(evidence, position, variable)
    ]
    measured = [v.name for v in evidence.variables if v.continuous]
    terms = list(dict.fromkeys(row["covariate"] for row in rows))[:_MOST_PANELS]
    charts = [
        _comparison(term, [row for row in rows if row["covariate"] == term], measured)
        for term in terms
    ]
    rhats = [
        {"imputation": method, "quantity": name, "R-hat": rhat}
        for method, own in methods.items()
        for name, rhat in convergence(own).items()
    ]
    listings = [
        Listing("Observed beside imputed", rows, caption=" ".join(evidence.imputation_notes)),
        Listing("Convergence of the imputation", rhats, caption="Values near 1 are good."),
    ]
    return listings, charts + [chart for own in methods.values() for chart in _traces(own)]

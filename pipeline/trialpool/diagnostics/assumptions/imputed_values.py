"""Diagnostics of the imputation: traces, and imputed values beside observed ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.estimates.private import Described, Omit, Sample, Use, private
from trialpool.estimates.result import Chart, Listing, Series
from trialpool.estimates.terms import Term
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Variable
from trialpool.imputation.chains import Chain, convergence

_MOST_PANELS = 12


@dataclass(frozen=True)
class _Summary:
    """One term's observed or imputed values in one study."""

    people: int
    mean: float | None
    sd: float | None
    describes: tuple[Described, ...]

    @staticmethod
    def of(values: Floats, people: int, *describes: Described) -> "_Summary":
        if people < 2:
            return _Summary(people, None, None, describes)
        return _Summary(people, float(values.mean()), float(values.std(ddof=1)), describes)

    def cells(self, kind: str) -> dict[str, Any]:
        return {
            kind: self.people,
            f"{kind} mean": private(self.mean, *self.describes, instead=None),
            f"{kind} SD": private(self.sd, *self.describes, instead=None),
        }


_Summaries = dict[str, dict[str, _Summary]]
"""By study, the summaries called "observed" and "imputed"."""


def _coefficients(variable: Variable) -> list[Sample]:
    """Return the samples that the gate withholds if the variable has a rare level."""
    return [Sample(Use.COEFFICIENT, "", term.variable, term.level) for term in variable.terms]


def _summaries(evidence: Evidence, position: int) -> dict[Term, _Summaries]:
    variable = evidence.variables[position]
    by_term: dict[Term, _Summaries] = {term: {} for term in variable.terms}
    for study, rows in ((study, study.rows) for study in evidence.studies if study.rows):
        gaps = np.isnan(rows.values)
        draws: Floats = np.empty((1, 0))
        if rows.draws is not None:
            draws = rows.draws[:, np.flatnonzero(np.nonzero(gaps)[1] == position)]
        seen = variable.expand(rows.values[~gaps[:, position], position])
        drawn, missing = variable.expand(draws.ravel()), draws.shape[1]
        for j, term in enumerate(variable.terms):
            sample = study.sample(term.variable, term.level)
            by_term[term][study.name] = {
                "observed": _Summary.of(seen[:, j], len(seen), sample),
                "imputed": _Summary.of(drawn[:, j], missing, missing, *_coefficients(variable)),
            }
    return by_term


def _comparison(term: str, studies: _Summaries, continuous: bool) -> Chart:
    series = []
    for colour, kind in enumerate(("observed", "imputed")):
        points = Series([], [], "points", kind, colour=colour)
        for i, summary in enumerate(own[kind] for own in studies.values()):
            if summary.mean is None or summary.sd is None:
                continue
            x = i + 0.9 + 0.2 * colour
            points.x.append(x)
            points.y.append(summary.mean)
            points.describes.append(summary.describes)
            if continuous:
                ends, people = (
                    [summary.mean - summary.sd, summary.mean + summary.sd],
                    summary.describes,
                )
                series.append(Series([x, x], ends, "line", colour=colour, describes=[people] * 2))
        series.append(points)
    caption = (
        "Mean and one SD either side. Studies have their numbers in the table. "
        "Proportions have no bar."
    )
    title = "Observed beside imputed"
    return Chart(title, "Study", "Value", series, caption, x_count=len(studies), panel=term)


def _traced_people(evidence: Evidence) -> dict[str, list[Described]]:
    """Return whom each trace describes. A few imputed values may be other participants' own."""
    people: dict[str, list[Described]] = {}
    for j, variable in enumerate(evidence.variables):
        gaps = sum(int(np.isnan(s.rows.values[:, j]).sum()) for s in evidence.studies if s.rows)
        people[f"Mean of imputed {variable.name}"] = [gaps]
        people |= {f"Coefficient of {term}": [*_coefficients(variable)] for term in variable.terms}
    return people


def _traces(evidence: Evidence, chains: Sequence[Chain]) -> list[Chart]:
    title = f"Trace of the imputation ({chains[0].report.method})"
    caption = "A line for each chain. They should wander about one level."
    charts, people = [], _traced_people(evidence)
    for name in list(chains[0].report.trace)[:_MOST_PANELS]:
        traces = [chain.report.trace[name] for chain in chains]
        series = [
            Series([float(i + 1) for i in range(len(trace))], trace, "line", sizes=[0.6], colour=c)
            for c, trace in enumerate(traces)
        ]
        chart = Chart(title, "Step", "Value", series, caption, panel=name)
        charts.append(private(chart, *people.get(name, ()), instead=Omit.ENTRY))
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
    terms = [
        (term, studies, variable.continuous)
        for position, variable in enumerate(evidence.variables)
        if variable.name in imputed and evidence.imputation_notes
        for term, studies in _summaries(evidence, position).items()
    ]
    rows = [
        {"covariate": term, "number": number, "study": study}
        | own["observed"].cells("observed")
        | own["imputed"].cells("imputed")
        for term, studies, _ in terms
        for number, (study, own) in enumerate(studies.items(), 1)
    ]
    charts = [_comparison(*term) for term in terms[:_MOST_PANELS]]
    rhats = [
        {"imputation": method, "quantity": name, "R-hat": rhat}
        for method, own in methods.items()
        for name, rhat in convergence(own).items()
    ]
    listings = [
        Listing("Observed beside imputed", rows, caption=" ".join(evidence.imputation_notes)),
        Listing("Convergence of the imputation", rhats, caption="Values near 1 are good."),
    ]
    return listings, charts + [
        chart for own in methods.values() for chart in _traces(evidence, own)
    ]

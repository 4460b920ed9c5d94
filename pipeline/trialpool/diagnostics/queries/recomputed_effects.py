"""What a trial's rows give for a printed effect, on its own measure and with its own adjustment."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialpool.core.errors import NotEstimable
from trialpool.core.text import header_key, listed
from trialpool.diagnostics.queries.recomputed_summaries import AnalysedPeople, Recomputed
from trialpool.estimates.private import singled_out
from trialpool.evidence.printed_figure import Figure
from trialpool.evidence.review import Evidence
from trialpool.ingest.aggregate.headers.usual_headers import is_measure
from trialpool.models.study_fits.regression import study_model
from trialpool.outcomes.data import Rows
from trialpool.outcomes.measures import all_measures, measures_of
from trialpool.outcomes.measures.measure import Measure

_SOFTWARE = 0.1
"""In standard errors: what programs differ by, as in their handling of ties."""
_ADJUSTMENT = 2.0
"""In standard errors: what an adjustment that cannot be repeated may change."""
_LOGARITHM = 0.01
"""The rounding of a ratio, which its logarithm hides."""


def measure_of(evidence: Evidence, figure: Figure) -> Measure | None:
    """None if it is no measure of this type of outcome, or lacks its horizon."""
    horizon, measure = evidence.question.outcome.horizon, evidence.measure
    if is_measure(figure.measure, measure) is False:
        kinds = (all_measures()[name] for name in measures_of(evidence.outcome))
        known = (kind(horizon) for kind in kinds if horizon or not kind.needs_horizon)
        if (other := next((m for m in known if is_measure(figure.measure, m)), None)) is None:
            return None
        measure = other
    elif figure.item == "o_minus_e":
        measure = all_measures()[evidence.family.default_measure]()
    return measure if measure.ratio or figure.item == "estimate" else None


def _fitted(evidence: Evidence, measure: Measure, rows: Rows, columns: list[int]) -> list[float]:
    """The estimate and its standard error, in the complete cases."""
    rows = rows.with_columns(columns).completed(0)
    model = study_model(evidence.family, rows, [evidence.variables[j] for j in columns])
    fit = measure.from_rows(rows, model.design, 1)
    return [float(fit.values[0]), float(np.sqrt(fit.covariance[0, 0]))]


def _other_crude(measure: Measure, rows: Rows) -> list[float]:
    """From the arms' totals, with their correction for a zero; and from O-E and V."""
    arms, found = measure.family.by_arm(rows), []
    with suppress(NotEstimable):
        found.append(float(measure.from_arms(arms).values[0]))
    if "peto" in measure.poolings:
        score, variance = measure.o_minus_e(arms, rows)
        found += [score / variance] if variance > 0 else []
    return found


def as_printed(measure: Measure, figure: Figure) -> Figure:
    """With a ratio in place of its logarithm."""
    if figure.item == "ratio" or not measure.ratio:
        return figure
    value = measure.natural(figure.value)
    rounding = value * np.expm1(min(figure.rounding + _LOGARITHM, 10))
    return replace(figure, item="ratio", value=value, rounding=float(rounding))


def recomputed_effect(
    people: AnalysedPeople,
    treated: Sequence[int],
    control: Sequence[int],
    measure: Measure,
    figure: Figure,
) -> Recomputed:
    """As it is printed, so a ratio is no logarithm."""
    evidence, rows = people.evidence, people.of([*treated, *control])
    rows = replace(rows, arm=np.isin(rows.arm, treated).astype(int), draws=None)
    names = [header_key(variable.name) for variable in evidence.variables]
    known = [j for j, name in enumerate(names) if len(rows) and rows.measured[j]]
    asked = [header_key(name) for name in figure.adjusted_for or ()]
    columns = [j for j in known if names[j] in asked]
    try:
        estimate, se = _fitted(evidence, measure, rows, columns)
    except NotEstimable:
        return Recomputed(np.nan, [(np.inf, np.inf)], remark="They give no estimate of it.")
    estimates = [estimate, *([] if asked else _other_crude(measure, rows))]
    if figure.adjusted_for is None:  # the paper may have adjusted as the analysis does
        usual = [j for j in known if evidence.variables[j].name in evidence.question.adjustment]
        with suppress(NotEstimable):
            estimates += _fitted(evidence, measure, rows, usual)[:1] if usual else []
    slack = se * (_SOFTWARE if len(columns) == len(asked) else _ADJUSTMENT)
    ranges = [(measure.natural(each - slack), measure.natural(each + slack)) for each in estimates]
    adjusted = listed(evidence.variables[j].name for j in columns)
    remark = f"Ours is adjusted for {adjusted}." if adjusted else "Ours is not adjusted."
    turned = Recomputed(
        0, [(measure.natural(-estimate - slack), measure.natural(slack - estimate))]
    )
    if not turned.gap(figure):
        remark += " They would agree if the arms were compared the other way round."
    arms = (rows.outcome[rows.arm == arm] for arm in (0, 1))
    sizes = [] if evidence.family.has_events else [n for arm in arms for n in singled_out(arm)]
    return Recomputed(measure.natural(estimate), ranges, (*people.cells, *sizes), remark)

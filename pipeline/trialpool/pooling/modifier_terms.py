"""From a modifier's fitted model, under each imputation, to its terms, its tests and its curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.arrays import Floats
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.study import total_size
from trialpool.pooling.interactions import Pooled
from trialpool.results import departures
from trialpool.results.notes import Severity
from trialpool.results.result import Estimate, Result, covariance_by_term
from trialpool.results.rubin import combine, in_some_imputations, joint_test
from trialpool.results.terms import JOINT_TEST, NON_LINEARITY, Kind, Term

_CURVE_POINTS = 60


def effect_row(modifier: Modifier, point: float) -> Floats:
    """The effect at one value, in terms of the effect at the centre and the interactions."""
    return np.append(1, modifier.basis(np.array(point)))


def term_rows(modifier: Modifier) -> dict[Term, Floats]:
    """The interactions, and then the effect at each point."""
    names = [modifier.name_of(point) for point in modifier.points]
    levels = [""] if modifier.is_simple else names[1:]
    within = zip(levels, modifier.contrasts, strict=True)
    return {Term(Kind.WITHIN, level=level): np.append(0, row) for level, row in within} | {
        Term(Kind.TREATMENT, level=name): effect_row(modifier, point)
        for name, point in zip(names, modifier.points, strict=True)
    }


def _with_notes(found: Estimate, pooled: Pooled) -> Estimate:
    fits = [
        pooled.interactions.fit,
        *([pooled.effect] if found.term.kind == Kind.TREATMENT else []),
    ]
    for note in dict.fromkeys(note for fit in fits for note in fit.notes):
        if note == departures.NO_HETEROGENEITY and len(pooled.interactions.weights) > 1:
            note = note.raised(Severity.CAUTION)
        (found.warnings if note.severity else found.notes).append(note)
    return found


def _estimate(term: Term, row: Floats, pooled: Pooled, modifier: Modifier) -> Estimate:
    effect, interactions = pooled.effect, pooled.interactions.fit
    change = row[1:] - row[0] * pooled.centre
    row = np.append(row[0], change)
    found = Estimate(
        term, float(row @ pooled.coefficients), math.sqrt(row @ pooled.covariance @ row)
    )
    found.df = min(pooled.interactions.df, (pooled if row[0] else pooled.interactions).cluster_df)
    scale = float(np.sum((change @ modifier.spread) ** 2))
    if row[0]:
        found.df = min(found.df, float(effect.df))
        found.tau2 = effect.heterogeneity["tau2"] + scale * interactions.heterogeneity["tau2"]
        found.studies = len(pooled.participants)
        return _with_notes(found.wald(), pooled)
    for name, value in interactions.heterogeneity.items():
        setattr(found, name, value * scale if name.startswith("tau2") else value)
    place = np.abs(modifier.contrasts - change).sum(axis=1).argmin()
    found.weights = {study: float(own[place]) for study, own in pooled.interactions.weights.items()}
    found.studies = len(found.weights)
    found.participants = total_size([pooled.participants[study] for study in found.weights])
    return _with_notes(found.wald(predict=pooled.interactions.vary), pooled)


def estimates_of(fits: Sequence[Pooled], modifier: Modifier, rows: dict[Term, Floats]) -> Result:
    results, matrix = [], np.array(list(rows.values()))
    for pooled in fits:
        moved = matrix - matrix[:, :1] * np.append(0, pooled.centre)
        covariance = covariance_by_term(list(rows), moved @ pooled.covariance @ moved.T)
        estimates = [_estimate(term, row, pooled, modifier) for term, row in rows.items()]
        results.append(Result(estimates, covariance=covariance))
    return combine(results)


def tests_of(fits: Sequence[Pooled], modifier: Modifier) -> list[Estimate]:
    """Of all the interactions, and of all but the straight line."""
    tested = {} if modifier.is_simple else {JOINT_TEST: slice(None)}
    tested |= {NON_LINEARITY: slice(1, None)} if modifier.knots else {}
    first, found = fits[0], []
    for term, at in tested.items():
        estimates = np.array([pooled.interactions.fit.estimates[at] for pooled in fits])
        covariances = np.array([pooled.interactions.fit.covariance[at, at] for pooled in fits])
        df = min(float(pooled.interactions.fit.df) for pooled in fits)
        share = estimates.shape[1] / modifier.size
        most = min(pooled.cluster_df for pooled in fits) - estimates.shape[1] + 1
        p, df = joint_test(estimates, covariances, max(min(df * share, most), 1))
        people = total_size([first.participants[study] for study in first.interactions.weights])
        test = Estimate(
            term, p=p, df=df, studies=len(first.interactions.weights), participants=people
        )
        for name in first.interactions.fit.heterogeneity.keys() & {"q", "q_p", "i2"}:
            values = [pooled.interactions.fit.heterogeneity.get(name, math.nan) for pooled in fits]
            setattr(test, name, float(np.mean(values)) if term == JOINT_TEST else math.nan)
        said = [_with_notes(Estimate(term), pooled) for pooled in fits]
        test.warnings = in_some_imputations([each.warnings for each in said])
        found.append(replace(test, notes=in_some_imputations([each.notes for each in said])))
    return found


def curve_of(fits: Sequence[Pooled], modifier: Modifier) -> list[tuple[float, Estimate]]:
    """The effect along a number."""
    points = np.linspace(*modifier.span, _CURVE_POINTS)
    basis, results = modifier.basis(points), []
    terms = [Term(Kind.TREATMENT, level=str(i)) for i in range(len(points))]
    for pooled in fits:
        df = _estimate(terms[0], effect_row(modifier, points[0]), pooled, modifier).df
        rows = np.column_stack([np.ones(len(points)), basis - pooled.centre])
        errors = np.sqrt((rows @ pooled.covariance * rows).sum(axis=1))
        each = zip(terms, (rows @ pooled.coefficients).tolist(), errors.tolist(), strict=True)
        results.append(Result([Estimate(term, value, se, df=df) for term, value, se in each]))
    found = combine(results).estimates
    return [(x, estimate.wald()) for x, estimate in zip(points.tolist(), found, strict=True)]

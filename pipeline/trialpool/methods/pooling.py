"""Steps that the methods share: from fits to results, and pooling study-level effects."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from trialpool.arrays import Floats
from trialpool.departures import NO_HETEROGENEITY
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Estimate, Result, covariance_by_term
from trialpool.evidence.review import Effect, Evidence
from trialpool.evidence.rubin import combine
from trialpool.evidence.study import total_size
from trialpool.methods.sparseness import is_sparse, sparse_warning
from trialpool.models.blocks import scalar_blocks
from trialpool.models.fit import Fit
from trialpool.models.meta import IntervalMethod, Tau2Method, fit_meta
from trialpool.text import listed, quoted

_TINY = 10
_MOST_TERMS = 100
"""Whose covariance is kept; a large network has thousands."""


def result_of(
    fit: Fit, terms: Sequence[str], sizes: Mapping[str, int | None], predict: Collection[str] = ()
) -> Result:
    """`sizes` has the participants of each study in the fit's order.

    The terms in `predict` get a prediction interval.
    """
    variances = np.diag(fit.covariance)
    if not (
        np.isfinite(fit.estimates).all() and np.isfinite(variances).all() and variances.min() > 0
    ):
        raise NotEstimable("the fit gave no usable standard error")
    df = np.broadcast_to(fit.df, len(terms))
    # Several studies that cannot show their heterogeneity give an interval that is too narrow.
    warnings = [NO_HETEROGENEITY] if NO_HETEROGENEITY in fit.notes and len(sizes) > 1 else []
    estimates, kept = [], fit.covariance[:_MOST_TERMS, :_MOST_TERMS]
    for i, term in enumerate(terms):
        estimate = Estimate(
            term,
            float(fit.estimates[i]),
            float(np.sqrt(variances[i])),
            df=float(df[i]),
            studies=len(sizes),
            participants=total_size(list(sizes.values())),
            extras=dict(fit.extras),
            weights=dict(zip(sizes, map(float, fit.weights[:, i]), strict=True)),
            warnings=list(warnings),
            notes=[note for note in fit.notes if note not in warnings],
        )
        vars(estimate).update(fit.heterogeneity)
        estimates.append(estimate.wald(predict=term in predict))
    return Result(estimates, covariance=covariance_by_term(terms[:_MOST_TERMS], kept))


def grouped(remarks: Mapping[str, str], template: str) -> list[str]:
    """One sentence for each distinct remark, naming its studies."""
    names: dict[str, list[str]] = {}
    for study, remark in remarks.items():
        names.setdefault(remark, []).append(study)
    return [template.format(quoted(studies), remark) for remark, studies in names.items() if remark]


def left_out_notes(reasons: Mapping[str, str]) -> list[str]:
    return grouped(reasons, "Left out {}: {}.")


def none_left(reasons: Mapping[str, str]) -> NotEstimable:
    why = "; ".join(grouped(reasons, "{}: {}"))
    return NotEstimable(f"no study can be used ({why})")


def comparison_warnings(evidence: Evidence, used: Collection[str]) -> list[str]:
    """Whatever makes the pooled comparison other than it seems."""
    pairs = {study.name: study for study in evidence.pairs}
    warnings = []
    active = dict.fromkeys(pairs[name].labels[1] for name in used if pairs[name].labels)
    if len(active) > 1 and not evidence.question.treatment.active:
        warnings.append(f"Different active arms were pooled as one treatment: {quoted(active)}.")
    if several := [s.name for s in evidence.studies if len(s.labels) > 2 and s.name in used]:
        warnings.append(
            f"More than two arms in {quoted(several)}: see each study's note for those used."
        )
    reference = evidence.question.treatment.reference
    if lacking := [
        s.name for s in evidence.studies if len(s.labels) > 1 and reference not in s.labels
    ]:
        warnings.append(
            f"No arm is called '{reference}' in {quoted(lacking)}, so it was not pooled."
        )
    return warnings


def usable(found: Sequence[Effect]) -> list[Effect]:
    used = [effect for effect in found if not effect.left_out]
    if not used:
        raise none_left({effect.study: effect.left_out for effect in found})
    return used


def pool_effects(
    used: Sequence[Effect],
    design: Floats,
    terms: Mapping[str, Floats],
    tau2: Tau2Method,
    interval: IntervalMethod | None,
    predict: Collection[str] = (),
    most_df: float = math.inf,
) -> Result:
    """Pool across studies within each imputation, then across imputations."""
    sizes = {effect.study: effect.participants for effect in used}
    if tau2 == "none" or len(used) <= design.shape[1]:
        predict = ()
    results = []
    for i in range(max(len(effect.estimates) for effect in used)):
        estimates, variances = np.array([effect.at(i) for effect in used]).T
        blocks = scalar_blocks(estimates, variances, design)
        fit = fit_meta(blocks, np.array(list(terms.values())), tau2, interval)
        if np.isfinite(fit.df):
            fit.df = np.minimum(fit.df, most_df)
        results.append(result_of(fit, list(terms), sizes, predict))
    return combine(results)


def annotate(result: Result, evidence: Evidence, found: Sequence[Effect]) -> Result:
    """Carry what happened in the studies' own fits into the pooled result."""
    used = [effect for effect in found if not effect.left_out]
    result.note(*left_out_notes({effect.study: effect.left_out for effect in found}))
    for note in dict.fromkeys(note for effect in used for note in effect.notes):
        result.note(f"{listed(repr(e.study) for e in used if note in e.notes)}: {note}")
    sizes = {effect.study: effect.participants for effect in used if effect.participants}
    for estimate in result.estimates if evidence.outcome == "continuous" else ():
        share = 100 / sum(sizes.values(), 1e-9)
        tiny = [
            s
            for s, n in sizes.items()
            if n <= _TINY and estimate.weights.get(s, 0) > max(5 * n * share, 2)
        ]
        if tiny:
            estimate.warnings.append(
                f"{quoted(tiny)}: with {_TINY} people or fewer, a variance is too "
                "uncertain to earn "
                "so much weight. Prefer one_stage."
            )
    names = {effect.study for effect in used}
    if is_sparse(evidence, [study for study in evidence.comparable if study.name in names]):
        result.warn(sparse_warning(evidence, "one_stage, or combined if some give only a contrast"))
    return result.warn(*comparison_warnings(evidence, [effect.study for effect in used]))

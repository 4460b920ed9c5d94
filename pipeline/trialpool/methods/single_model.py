"""Fit one model to all studies at once: the work of `one_stage`, `combined` and `efficient`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from trialpool.arrays import Floats
from trialpool.departures import COMMON_EFFECT, OWN_BASELINES
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.result import Result, not_estimated
from trialpool.evidence.review import Effect, Evidence, versions
from trialpool.evidence.rubin import combine
from trialpool.evidence.study import Study
from trialpool.fitting.designs import INTERACTION_TERMS, Columns, Model
from trialpool.fitting.effects import effects
from trialpool.methods.base import attempt
from trialpool.methods.cautions import caution, hidden_heterogeneity
from trialpool.methods.options import ModelInterval
from trialpool.methods.pooling import (
    comparison_warnings,
    grouped,
    left_out_notes,
    none_left,
    result_of,
)
from trialpool.methods.two_stage import two_stage
from trialpool.models.blocks import scalar_blocks
from trialpool.models.design import Design, free_spread, identified
from trialpool.models.fit import Fit
from trialpool.models.frailty import fit_shared_baseline
from trialpool.models.meta import solve_at
from trialpool.models.stratified import fit_independent
from trialpool.text import count, listed

_BETWEEN_STUDIES = ("treatment", "across", "ecological_bias", "amalgamated")
_WHY_NOT = {
    "treatment": "no study compares the arms among people at risk",
    "within": "it needs rows in which the modifier varies within arms",
    "across": "it needs studies that differ in the modifier's mean",
    "ecological_bias": "it needs both the within and the across interaction",
    "amalgamated": "the modifier does not vary",
}
_SEPARATED = "a covariate separates the outcome; effect: common gives Firth's estimates"


def _contrasts(names: list[str], wanted: list[str]) -> dict[str, Floats]:
    rows = dict(zip(names, np.eye(len(names)), strict=True))
    if "across" in rows and "within" in rows:
        rows["ecological_bias"] = rows["across"] - rows["within"]
    return {term: rows[term] for term in wanted if term in rows}


def _fit(evidence: Evidence, designs: Mapping[str, Design], model: Model, terms: Floats) -> Fit:
    parts = list(designs.values())
    if evidence.outcome == "survival" and model.baseline != "stratified":
        return fit_shared_baseline(parts, model.baseline, terms)
    spread = free_spread(parts[0].random.shape[1], correlated=model.correlated)
    linear = evidence.outcome == "continuous"
    fit, between = fit_independent(
        parts, list(designs), spread, terms, linear=linear, per_study=model.own_residuals
    )
    if model.random_effect:
        fit.heterogeneity["tau2"] = float(between[-1, -1])
    if model.baseline == "random":
        fit.extras["baseline_variance"] = float(between[0, 0])
    return fit


def _hartung_knapp(
    fit: Fit, at: int, own: list[Effect], means: list[float], truncated: bool
) -> None:
    """Scale one term's variance by the scatter of the studies' own estimates about their line."""
    design = np.column_stack([np.ones(len(own)), *[means] * bool(means)])
    if (df := len(own) - design.shape[1]) > 0:
        estimates, variances = np.array([effect.overall() for effect in own]).T
        blocks = scalar_blocks(estimates, variances, design)
        factor = float(solve_at(blocks, fit.heterogeneity.get("tau2", 0.0)).squares) / df
        factor = max(factor, 1) if truncated or factor < 1e-8 else factor
        column = fit.covariance[at]
        fit.covariance = fit.covariance + (factor - 1) * np.outer(column, column) / column[at]


def _study_notes(evidence: Evidence, used: list[Study], designs: Mapping[str, Design]) -> list[str]:
    whole, remarks = {study.name: study for study in evidence.pairs}, {}
    for study in used:
        absent = [
            variable.name
            for j, variable in enumerate(evidence.variables)
            if not (study.rows.measured[j] if study.rows else study.contrasts)
        ]
        lost = (whole[study.name].size or 0) - (study.size or 0)
        said = [f"not adjusted for {listed(absent)}"] * bool(absent)
        said += [f"{count(lost, 'participant')} with a missing covariate left out"] * (lost > 0)
        if study.arms and designs[study.name].covariance is not None:
            zero = any(arm.events in (0, arm.n) for arm in study.arms)
            said += ["0.5 added to each cell"] * zero
        remarks[study.name] = "; ".join(said)
    return grouped(remarks, "{}: {}.")


def _one_version(
    evidence: Evidence, studies: list[Study], model: Model, interval: ModelInterval
) -> Result:
    columns, designs = Columns(evidence, studies, model), {}
    reasons, names = {}, list[str]()
    for study in studies:
        try:
            designs[study.name], names = columns.design(study)
        except NotEstimable as reason:
            reasons[study.name] = str(reason)
    if not designs:
        raise none_left(reasons)
    if evidence.outcome != "continuous" and not any(
        d.y.any() or d.covariance for d in designs.values()
    ):
        raise NotEstimable("there are no events")
    cleaned, kept = identified(
        list(designs.values()), stratified=model.own_level or model.baseline == "random"
    )
    names = [name for name, keep in zip(names, kept, strict=True) if keep]
    wanted = INTERACTION_TERMS[model.interaction]
    wanted = wanted or ["treatment", *columns.slopes * (not model.own_slopes)]
    terms = _contrasts(names, wanted)
    absent = "it is unmeasured, constant, or determined by other variables"
    missing = [not_estimated(t, _WHY_NOT.get(t, absent)) for t in wanted if t not in terms]
    if not terms:
        return Result(missing)
    df = len(designs.keys() - columns.guessed) - 1 - ("across" in names)
    levels = sum(design.covariance is None for design in cleaned)
    if not model.own_level and levels < 2:
        result = _one_version(evidence, studies, replace(model, baseline="stratified"), interval)
        return result.note(OWN_BASELINES)
    if model.random_effect and df < 1:
        result = _one_version(evidence, studies, replace(model, random_effect=False), "normal")
        return result.warn(COMMON_EFFECT)
    designs = dict(zip(designs, cleaned, strict=True))
    robust = model.baseline == "marginal"
    if robust and df < 1:
        raise NotEstimable("there are too few studies for a robust variance")
    try:
        fit = _fit(evidence, designs, model, np.array(list(terms.values())))
    except Separation:
        if "treatment" not in terms or len(terms) == 1:
            raise
        # A covariate's coefficient may run to infinity and leave the treatment's sound.
        missing += [not_estimated(t, _SEPARATED) for t in terms if t != "treatment"]
        terms = {"treatment": terms["treatment"]}
        fit = _fit(evidence, designs, model, terms["treatment"][None])
    if interval == "normal" or df < 1:
        fit.df = math.inf
    elif interval != "satterthwaite" or evidence.outcome != "continuous":
        fit.df = np.array([df if robust or t in _BETWEEN_STUDIES else math.inf for t in terms])
    if interval in ("hksj", "hksj_truncated") and (
        scaled := terms.keys() & {"treatment", "across"}
    ):
        counted = designs.keys() - columns.guessed
        own = [e for e in effects(evidence, "treatment") if e.study in counted and not e.left_out]
        means = [(columns.means[e.study] or 0) - columns.middle for e in own] * ("across" in terms)
        _hartung_knapp(fit, list(terms).index(scaled.pop()), own, means, interval != "hksj")
    used = [study for study in studies if study.name in designs]
    sizes = {study.name: study.size for study in used}
    result = result_of(fit, list(terms), sizes, ["treatment"] * model.random_effect)
    for estimate in result.estimates:
        if estimate.term == "within":  # summaries add nothing to it
            people = [study.size or 0 for study in used if study.source == "participants"]
            estimate.studies, estimate.participants = len(people), sum(people)
    result.note(*left_out_notes(reasons), *_study_notes(evidence, used, designs))
    caution(result, evidence, model, df, list(designs))
    result.warn(*comparison_warnings(evidence, list(designs)))
    result.estimates = sorted(result.estimates + missing, key=lambda e: wanted.index(e.term))
    return result


def fit_model(
    evidence: Evidence,
    model: Model,
    interval: ModelInterval,
    excluded: Mapping[str, str] | None = None,
) -> Result:
    """Under each imputation. `excluded` has further studies to leave out, and why."""
    reasons = {study.name: study.left_out for study in evidence.pairs if study.left_out}
    reasons = dict(excluded or {}) | reasons
    studies = [study for study in evidence.pairs if study.name not in reasons]
    if not studies:
        raise none_left(reasons)
    interval = interval or ("satterthwaite" if model.random_effect else "normal")
    results = [_one_version(evidence, each, model, interval) for each in versions(studies)]
    return combine(results).note(*left_out_notes(reasons))


def with_interaction(
    evidence: Evidence,
    model: Model,
    interaction: Literal["separated", "amalgamated"],
    interval: ModelInterval,
    excluded: Mapping[str, str] | None = None,
) -> Result:
    """`treatment` from the model without the interaction, the rest from the model with it."""
    fit = partial(fit_model, evidence, interval=interval, excluded=excluded)
    result = attempt(["treatment"], partial(fit, model))
    if (
        evidence.outcome == "binary"
        and model.random_effect
        and model.own_level
        and not model.centred
    ):
        hidden_heterogeneity(
            result["treatment"], two_stage(evidence)["treatment"], "try coding: centred"
        )
    if evidence.modifier is not None:
        further = replace(model, interaction=interaction)
        result.extend(attempt(INTERACTION_TERMS[interaction], partial(fit, further)))
    return result


def model_words(evidence: Evidence, model: Model, interval: ModelInterval) -> str:
    """The end of a sentence for the methods paragraph."""
    linear = evidence.outcome == "continuous"
    words = [f"a {'random' if model.random_effect else 'common'} treatment effect"]
    if linear:
        words.append(
            "a residual variance for each study" if model.own_residuals else "one residual variance"
        )
    interval = interval or ("satterthwaite" if model.random_effect else "normal")
    if interval == "satterthwaite" and linear:
        return listed([*words, "intervals with the degrees of freedom of Satterthwaite (1946)"])
    kinds = {"normal": "normal", "satterthwaite": "t", "t": "t"}
    named = "the intervals of Hartung and Knapp (2001)"
    return listed([*words, f"{kinds[interval]} intervals" if interval in kinds else named])

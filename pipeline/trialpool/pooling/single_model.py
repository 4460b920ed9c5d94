"""Fit one model to all studies at once: the work of `one_stage`, `combined` and `efficient`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.design import Design, free_spread, identified
from trialpool.engines.fit import Fit
from trialpool.engines.frailty import fit_shared_baseline
from trialpool.engines.quadrature import Neighbour
from trialpool.engines.stratified import fit_independent
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study
from trialpool.pooling.cautions import (
    comparison_warnings,
    generous_df,
    hidden_heterogeneity,
    model_warnings,
)
from trialpool.pooling.effects import pooled_mean
from trialpool.pooling.fits import none_left, result_of
from trialpool.pooling.method import attempt
from trialpool.pooling.missing_outcomes import compare_with_completers
from trialpool.pooling.model_intervals import Counted, interval_words, set_intervals
from trialpool.pooling.options import Coding, ModelInterval
from trialpool.pooling.sparseness import has_tiny_studies
from trialpool.pooling.standardised_risks import standardise
from trialpool.results import departures
from trialpool.results.notes import Note, grouped, left_out_notes
from trialpool.results.prose import Prose
from trialpool.results.result import Result, not_estimated
from trialpool.results.rubin import combine
from trialpool.results.terms import (
    ACROSS,
    AMALGAMATED,
    ECOLOGICAL_BIAS,
    RANDOMISED,
    TREATMENT,
    WITHIN,
    Term,
)
from trialpool.study_fits.designs import INTERACTION_TERMS, Baseline, Columns, Interaction, Model
from trialpool.study_fits.effects import effects
from trialpool.study_fits.randomised import has_lost_outcomes
from trialpool.text import count, listed

_WHY_NOT = {
    TREATMENT: "no study compares the arms among people at risk",
    RANDOMISED: "no study compares the arms among people at risk",
    WITHIN: "it needs IPD in which the modifier varies within arms",
    ACROSS: "it needs studies that differ in the modifier's mean",
    ECOLOGICAL_BIAS: "it needs both the within and the across interaction",
    AMALGAMATED: "the modifier does not vary",
}
_RESIDUALS = {
    "by_size": "a residual variance for each study (shared by small ones)",
    "per_study": "a residual variance for each study",
    "common": "one residual variance",
}
_SEPARATED = "a covariate separates the outcome; effect: common gives Firth's estimates"


def _contrasts(names: list[str], wanted: list[Term]) -> dict[Term, Floats]:
    rows = dict(zip(names, np.eye(len(names)), strict=True))
    if "treatment" in rows:
        rows[RANDOMISED] = rows["treatment"]
    if "across" in rows and "within" in rows:
        rows["ecological_bias"] = rows["across"] - rows["within"]
    return {term: rows[term] for term in wanted if term in rows}


def _fit(
    evidence: Evidence,
    designs: Mapping[str, Design],
    model: Model,
    terms: Floats,
    neighbour: Neighbour,
) -> tuple[Fit, dict[str, float]]:
    """The fit, and the variance of each random effect."""
    parts = list(designs.values())
    if model.shares_hazard:
        fit, between = fit_shared_baseline(parts, model.baseline, terms)
    else:
        paired = model.correlated and model.varying[:2] == ["baseline", "treatment"]
        spread = free_spread(len(model.varying), correlated=2 if paired else 0)
        linear = evidence.family.linear
        fit, between = fit_independent(
            parts,
            list(designs),
            spread,
            terms,
            linear=linear,
            residual=model.residual,
            neighbour=neighbour,
        )
    variances = dict(zip(model.varying, map(float, np.diag(between)), strict=True))
    if "treatment" in variances:
        fit.heterogeneity["tau2"] = variances["treatment"]
    if "baseline" in variances:
        fit.extras["baseline_variance"] = variances["baseline"]
    return fit, variances


def _fit_finite(
    evidence: Evidence,
    designs: Mapping[str, Design],
    model: Model,
    terms: dict[Term, Floats],
    neighbour: Neighbour,
) -> tuple[Fit, dict[str, float], dict[Term, Floats]]:
    """A covariate's coefficient may run to infinity and leave the treatment's sound."""
    try:
        return *_fit(evidence, designs, model, np.array(list(terms.values())), neighbour), terms
    except Separation:
        if TREATMENT not in terms or len(terms) == 1 or model.standardised:
            raise
    alone = terms[TREATMENT]
    return *_fit(evidence, designs, model, alone[None], neighbour), {TREATMENT: alone}


def _study_notes(
    evidence: Evidence, used: list[Study], designs: Mapping[str, Design]
) -> list[Note]:
    whole, remarks = {study.name: study for study in evidence.pairs}, {}
    for study in used:
        absent = [
            variable.name
            for j, variable in enumerate(evidence.variables)
            if not (study.rows.measured[j] if study.rows else study.contrasts)
        ]
        lost = (whole[study.name].size or 0) - (study.size or 0)
        said = [f"not adjusted for {listed(absent)}"] if absent else []
        if lost > 0:
            said.append(f"{count(lost, 'participant')} with a missing covariate left out")
        by_contrast = designs[study.name].covariance is not None
        if by_contrast and any(arm.events in (0, arm.n) for arm in study.arms):
            said.append("0.5 added to each cell")
        if study.clustered and study.rows:
            said.append("entered by its own cluster-robust estimates")
        remarks[study.name] = "; ".join(said)
    return grouped("study_in_model", remarks, "{}: {}.")


def _one_version(
    evidence: Evidence,
    studies: list[Study],
    model: Model,
    interval: ModelInterval,
    neighbour: Neighbour,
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
    informative = any(d.y.any() or d.covariance is not None for d in designs.values())
    if not (evidence.family.linear or informative):
        raise NotEstimable("there are no events")
    cleaned, kept = identified(
        list(designs.values()), stratified=model.own_level or model.baseline == "random"
    )
    names = [name for name, keep in zip(names, kept, strict=True) if keep]
    wanted = [RANDOMISED] if model.all_randomised else INTERACTION_TERMS[model.interaction]
    wanted = wanted or [TREATMENT, *([] if model.slopes == "per_study" else columns.slopes)]
    terms = _contrasts(names, wanted)
    absent = "it is unmeasured, constant, or determined by other variables"
    missing = [not_estimated(t, _WHY_NOT.get(t, absent)) for t in wanted if t not in terms]
    if not terms:
        return Result(missing)
    used = [study for study in studies if study.name in designs]
    counted = Counted(
        designs.keys() - columns.guessed,
        [study.name for study in used if columns.informs_within(study)],
        {name: columns.means[name] or 0.0 for name in designs if "across" in names},
    )

    def simpler(**changes: Any) -> Result:
        return _one_version(evidence, studies, replace(model, **changes), interval, neighbour)

    if not model.own_level and sum(design.covariance is None for design in cleaned) < 2:
        return simpler(baseline="stratified").note(departures.OWN_BASELINES)
    if "within" in model.varying and counted.within_df < 1:
        result = simpler(random_interaction=False)
        result.only("within", "amalgamated").note(departures.COMMON_INTERACTION)
        return result
    if model.random_effect and counted.between_df < 1:
        result = simpler(random_effect=False)
        result.only(*set(wanted) - set(model.varying)).warn(departures.COMMON_EFFECT)
        return result
    if model.baseline == "marginal" and counted.between_df < 1:
        raise NotEstimable("there are too few studies for a robust variance")
    designs = dict(zip(designs, cleaned, strict=True))
    try:
        fit, variances, terms = _fit_finite(evidence, designs, model, terms, neighbour)
    except Separation:
        if not (model.varying and model.own_level):
            raise
        return simpler(random_effect=False, random_interaction=False).warn(departures.NO_RANDOM_FIT)
    missing += [not_estimated(t, _SEPARATED) for t in _contrasts(names, wanted) if t not in terms]
    if "within" in variances:
        variances["within"] /= columns.unit**2
    set_intervals(fit, list(terms), evidence, model, interval, counted, variances)
    sizes = {study.name: study.size for study in used}
    result = result_of(
        fit, list(terms), sizes, [TREATMENT, RANDOMISED] if model.random_effect else []
    )
    for estimate in result.only("within").estimates:  # summaries add nothing to it
        people = [study.size or 0 for study in used if study.source == "participants"]
        estimate.studies, estimate.participants = len(people), sum(people)
        if "within" in variances:
            estimate.tau2 = variances["within"]
            estimate.wald(predict=True)
    result.note(*left_out_notes(reasons), *_study_notes(evidence, used, designs))
    result.warn(*model_warnings(evidence, model, designs))
    if interval == "satterthwaite" and model.random_effect:
        generous_df(result, counted.between_df, len(designs))
    result.warn(*comparison_warnings(evidence, list(designs)))
    result.estimates = sorted(result.estimates + missing, key=lambda e: wanted.index(e.term))
    return result


def fit_model(
    evidence: Evidence,
    model: Model,
    interval: ModelInterval,
    excluded: Mapping[str, str] | None = None,
    apart: Collection[str] = (),
) -> Result:
    """Under each imputation.

    `excluded` has further studies to leave out, and why. Those `apart` are pooled by the caller.
    """
    reasons = {study.name: study.left_out for study in evidence.pairs if study.left_out}
    reasons = dict(excluded or {}) | reasons
    studies = [study for study in evidence.pairs if study.name not in {*reasons, *apart}]
    if not studies:
        raise none_left(reasons)
    neighbour, results = Neighbour(), []
    for each in versions(studies):
        result = _one_version(evidence, each, model, interval, neighbour)
        results.append(standardise(evidence, each, result) if model.standardised else result)
    return combine(results).note(*left_out_notes(reasons))


def is_centred(evidence: Evidence, coding: Coding) -> bool:
    return coding == "centred" if coding else evidence.family.binomial or evidence.family.rates


def default_baseline(evidence: Evidence) -> Baseline:
    return "conditional" if has_tiny_studies(evidence) else "stratified"


def with_interaction(
    evidence: Evidence,
    model: Model,
    interaction: Interaction,
    interval: ModelInterval,
    excluded: Mapping[str, str] | None = None,
) -> Result:
    """`treatment` from the model without the interaction, the rest from the model with it."""
    fit = partial(fit_model, evidence, interval=interval, excluded=excluded)
    result = attempt([TREATMENT], partial(fit, model))
    uncentred = model.random_effect and model.baseline == "stratified" and not model.centred
    if evidence.family.binomial and uncentred:
        own = [effect for effect in effects(evidence, TREATMENT) if not effect.left_out]
        if own:
            hidden_heterogeneity(result[TREATMENT], pooled_mean(own), "try coding: centred")
    if has_lost_outcomes(evidence):
        everyone = attempt([RANDOMISED], partial(fit, replace(model, all_randomised=True)))
        result.estimates[1:1] = everyone.estimates
    compare_with_completers(result, evidence)
    if evidence.modifier is not None:
        further = replace(model, interaction=interaction)
        result.extend(attempt(INTERACTION_TERMS[interaction], partial(fit, further)))
    return result


def model_words(evidence: Evidence, model: Model, interval: ModelInterval) -> str:
    """The end of a sentence for the methods paragraph."""
    words = [f"a {'random' if model.random_effect else 'common'} treatment effect"]
    if model.random_effect and model.centred:
        words[0] += " (treatment centred in each study)"
    if evidence.modifier is not None:
        slope = "one slope" if model.slopes == "common" else "each study's own slope"
        kind = "random" if model.random_interaction else "common"
        words.append(f"a {kind} interaction beside {slope} of the modifier")
    if evidence.family.linear:
        words.append(_RESIDUALS[model.residual])
    return Prose("{} and {}", ", ".join(words), interval_words(evidence, model, interval))

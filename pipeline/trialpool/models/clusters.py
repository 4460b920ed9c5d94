"""Allow for cluster-randomised trials in every method, whether or not it can model them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import scipy

from trialpool.core.text import quoted
from trialpool.estimates.notes import Note, alarm, caution, remark
from trialpool.estimates.prose import Prose, cite, join_sentences
from trialpool.estimates.result import Estimate, Result, critical_value
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.models.study_fits.effects import effects
from trialpool.models.study_fits.summaries import as_contrast

Clusters = Literal["left_out", "as_contrast", "allowed_for"]
"""What a method is given of a cluster-randomised trial: nothing, its estimate, or its data."""
_FEW_DF = 4
_ALLOWED_FOR = remark(
    "clustered", "Randomised by cluster, and pooled with a variance that allows for that."
)
_VARIANCE = Prose(
    "Cluster-randomised trials entered by their own estimates, with cluster-robust variances ({}).",
    cite("Bell and McCaffrey", 2002),
)
_INTERVALS = "No interval has more degrees of freedom than their clusters allow."
_FEW_CLUSTERS = caution(
    "few_trial_clusters", "With so few clusters, or such unequal ones, its weight is poorly known."
)


def restrict_cluster_trials(evidence: Evidence, how: Clusters) -> Evidence:
    """Return the evidence without any data that a method could mistake for independent people.

    As `how` says, a cluster trial is kept, is replaced by its estimated effect, or is left out.
    """
    if how == "allowed_for" or all(study.independent for study in evidence.studies):
        return evidence
    stand_ins: dict[str, Study] = {}
    if how == "as_contrast":
        for study, effect in zip(evidence.pairs, effects(evidence, TREATMENT), strict=True):
            if not study.independent and study.rows:
                stand_ins[study.name] = as_contrast(evidence, study, effect)
    else:
        for study in (study for study in evidence.studies if not study.independent):
            reason = (
                f"it is {study.design.words}, for which this method cannot allow; two_stage can"
            )
            stand_ins[study.name] = Study(study.name, study.file, study.source, left_out=reason)
    return replace(
        evidence,
        studies=[stand_ins.get(study.name, study) for study in evidence.studies],
        fitted=[effect for effect in evidence.fitted if effect.study not in stand_ins],
    )


def pooled_df(
    weights: Mapping[str, float], study_df: Mapping[str, float], *, common: bool
) -> float:
    """Return Satterthwaite's degrees of freedom of a pooled estimate.

    `weights` has each study's percentage of the variance, and `study_df` its degrees of freedom.
    The interval of a `common` effect ignores the studies' scatter, and so also the error in their
    weights. Its degrees of freedom are lowered to widen it by the allowance of Meier (1953).
    """
    shares = [(weights.get(study, 0) / 100, df) for study, df in study_df.items()]
    if (inverse_df := sum(share**2 / df for share, df in shares)) < 1e-9:
        return math.inf
    allowance = 1 + 4 * sum(share * (1 - share) / df for share, df in shares)
    if not common or allowance < 1 + 1e-9:
        return 1 / inverse_df
    critical = critical_value(1 / inverse_df) * math.sqrt(allowance)
    return max(float(scipy.special.stdtridf(0.975, critical)), 1.0)


def limit_df(estimate: Estimate, study_df: Mapping[str, float]) -> None:
    """Lower an estimate's df, in place, to what the cluster trials allow, and redo its interval.

    `study_df` has each cluster trial's degrees of freedom, by its name.
    """
    common = estimate.df > len(estimate.weights)  # a random effect has fewer df than studies
    cluster_df = pooled_df(estimate.weights, study_df, common=common)
    if estimate.given and cluster_df < estimate.df:
        estimate.df = cluster_df
        estimate.wald(predict=not math.isnan(estimate.prediction_lower))


def cluster_notes(study_df: Mapping[str, float]) -> tuple[list[Note], list[Note]]:
    """Return the notes and the warnings on the cluster trials, given their degrees of freedom."""
    few = [study for study, df in study_df.items() if df < _FEW_DF]
    return [_ALLOWED_FOR.about(study_df)] if study_df else [], [
        _FEW_CLUSTERS.about(few)
    ] if few else []


def _cluster_trial_effects(evidence: Evidence, *, all_arms: bool) -> list[Effect]:
    """Return the cluster trials' effects, between all their arms or the two that are compared."""
    studies = evidence.studies if all_arms else evidence.pairs
    trials = [study for study in studies if not study.independent and len(study.labels) > 1]
    return effects(evidence, TREATMENT, trials)


def allow_for_clusters(result: Result, evidence: Evidence, *, normal: bool) -> None:
    """Add notes on the cluster trials to a result and, unless `normal`, limit its df in place.

    `normal` says that the user asked for normal intervals.
    """
    if all(study.independent for study in evidence.studies):
        return
    has_finite_df = False
    for estimate in result.estimates:
        trial_effects = _cluster_trial_effects(evidence, all_arms=bool(estimate.term.comparison))
        has_finite_df |= any(effect.df < math.inf for effect in trial_effects)
        if not normal:
            limit_df(estimate, {effect.study: effect.df for effect in trial_effects})
        used = {e.study: e.df for e in trial_effects if estimate.weights.get(e.study, 0) > 1e-6}
        notes, warnings = cluster_notes(used)
        estimate.notes += notes
        estimate.warnings += warnings
    if result.description and has_finite_df:
        result.description = join_sentences(
            result.description, _VARIANCE, "" if normal else _INTERVALS
        )


def note_restricted_cluster_trials(result: Result, evidence: Evidence, how: Clusters) -> None:
    """Say in the result which cluster trials were left out, or reduced to an estimate."""
    trials = [
        s.name for s in evidence.studies if not s.independent and (s.rows or how == "left_out")
    ]
    if how == "allowed_for" or not trials:
        return
    if how == "as_contrast":
        text = (
            f"This method cannot use the IPD of a cluster-randomised trial, so {quoted(trials)} "
            "gave only its own estimate; two_stage needs no more."
        )
        result.note(remark("clustered", text, trials))
        return
    text = f"This method cannot allow for clusters, so it left out {quoted(trials)}; two_stage can."
    result.warn(alarm("clusters_left_out", text, trials))
    if result.finding:
        result.finding += f" {text}"

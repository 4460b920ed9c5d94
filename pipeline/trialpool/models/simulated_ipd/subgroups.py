"""Estimate treatment effects between cut points of the modifier, from real and simulated IPD."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from trialpool.core.errors import NotEstimable
from trialpool.core.text import number_text
from trialpool.estimates.notes import remark
from trialpool.estimates.result import Result, not_estimated
from trialpool.estimates.rubin import combine
from trialpool.estimates.terms import Kind, Term
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.models.fit_results import attempt
from trialpool.models.simulated_ipd.simulated_rows import simulated_rows
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics
from trialpool.models.study_fits.effects import effect_of
from trialpool.models.study_fits.summaries import arm_summaries
from trialpool.models.two_stage.inverse_variance import pool_effects
from trialpool.outcomes.data import Rows

_MOST_SETS = 100


def _label(name: str, low: float, high: float) -> str:
    if np.isinf(high):
        return f"{name} > {number_text(low)}"
    return f"{'' if np.isinf(low) else f'{number_text(low)} < '}{name} <= {number_text(high)}"


def _pooled(
    evidence: Evidence,
    studies: Mapping[str, Rows],
    ends: tuple[float, float],
    term: Term,
    random: bool,
) -> Result:
    """Pool the trials' treatment effects among people whose modifier lies between `ends`."""
    used = []
    for name, rows in studies.items():
        inside = rows.take((rows.values[:, 0] > ends[0]) & (rows.values[:, 0] <= ends[1]))
        # A variance from a handful of people would give its trial a wild weight.
        if np.bincount(inside.arm, minlength=2).min() >= 5:
            arms = arm_summaries(evidence, Study(name, "", "participants", ("", ""), rows=inside))
            used.append(effect_of(evidence, Study(name, "", "arms", ("", ""), arms), term))
    if not (used := [effect for effect in used if not effect.left_out]):
        raise NotEstimable("no trial has five people of this subgroup in each arm")
    ones = np.ones((len(used), 1))
    return pool_effects(used, ones, {term: ones[0]}, "REML" if random else "none", None)


def subgroup_effects(
    evidence: Evidence, sets: TrialStatistics, cuts: Sequence[float], random: bool
) -> Result:
    """Return the treatment effect in each band of the modifier, combined over simulated sets."""
    real = {s.name: s.rows for s in evidence.pairs if s.rows and s.name in sets.names}
    bands = itertools.pairwise([-np.inf, *sorted(set(cuts)), np.inf])
    name = evidence.variables[0].name
    terms = {Term(Kind.BAND, _label(name, *ends), modifier=name): ends for ends in bands}
    results_by_term: dict[Term, list[Result]] = {term: [] for term in terms}
    for drawn in simulated_rows(evidence, sets, _MOST_SETS, evidence.generator("subgroups")):
        for term, ends in terms.items():
            results_by_term[term].append(
                attempt([term], partial(_pooled, evidence, real | drawn, ends, term, random))
            )
    result = Result([])
    for term, results in results_by_term.items():
        if len(results) < min(2, len(sets.cross)):
            return Result(
                [not_estimated(term, "there are too many rows to simulate") for term in terms]
            )
        result.extend(combine(results, simulated=True))
        given = [fit[term] for fit in results if fit[term].given]
        if result[term].given:
            result[term].studies = len(result[term].weights)
            result[term].participants = round(
                np.mean([estimate.participants or 0 for estimate in given])
            )
    return result.note(
        remark(
            "bands",
            "The treatment effect in a subgroup, from trials with five or more of it in each arm. "
            "Subgroups draw on different trials, so only the within term tests their difference.",
        )
    )

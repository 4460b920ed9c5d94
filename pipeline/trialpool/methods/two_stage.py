"""Pool each study's own estimate."""

from functools import partial

import numpy as np

from trialpool.engines.permutation import permutation_p
from trialpool.evidence.review import Evidence
from trialpool.pooling.effects import annotate, pooled_mean, usable
from trialpool.pooling.method import Unasked, attempt, method
from trialpool.pooling.missing_outcomes import compare_with_completers
from trialpool.pooling.options import Interval, Tau2, pooling_words
from trialpool.results.notes import caution
from trialpool.results.prose import Prose, cite
from trialpool.results.result import Result
from trialpool.results.terms import RANDOMISED, TREATMENT, WITHIN, Term
from trialpool.study_fits.effects import effects, study_terms
from trialpool.study_fits.randomised import has_lost_outcomes

_UNLIKE_ADJUSTMENTS = caution(
    "unlike_adjustments",
    "The studies adjust for different covariates; ratios with fewer lie nearer to 1.",
)


def _pooled(evidence: Evidence, term: Term, tau2: Tau2, interval: Interval) -> Result:
    found = effects(evidence, term)
    used = usable(found)
    # A study whose modifier is wholly imputed only repeats the others' interaction.
    guessed = evidence.modifier_imputed if term == WITHIN else set()
    measured = sum(effect.study not in guessed for effect in used)
    result = Result([pooled_mean(used, tau2, interval, most_df=max(measured - 1, 1))])
    if term == TREATMENT:
        estimates, variances = np.array([effect.overall() for effect in used]).T
        p = permutation_p(estimates, variances, tau2 != "none", evidence.generator("permutation"))
        result[term].extras["permutation_p"] = p
    adjustments = {frozenset(e.adjusted_for) for e in used if e.adjusted_for is not None}
    if len(adjustments) > 1 and not evidence.measure.collapsible:
        result.warn(_UNLIKE_ADJUSTMENTS)
    return annotate(result, evidence, found)


@method(terms=study_terms, unasked=Unasked(lambda _: True))
def two_stage(evidence: Evidence, *, tau2: Tau2 = "REML", interval: Interval = None) -> Result:
    """Inverse-variance pooling of studies with rows and with summaries alike.

    Gives `treatment`, and with a modifier `within`, the pooled within-study interaction.
    """
    description = Prose(
        "Study estimates were pooled with {}; a permutation test ({}) stands beside the p-value.",
        pooling_words(tau2, interval),
        cite("Follmann and Proschan", 1999),
    )
    result = Result([], description)
    terms = study_terms(evidence)
    if has_lost_outcomes(evidence):
        terms.insert(1, RANDOMISED)
    for term in terms:
        result.extend(attempt([term], partial(_pooled, evidence, term, tau2, interval)))
    compare_with_completers(result, evidence)
    return result

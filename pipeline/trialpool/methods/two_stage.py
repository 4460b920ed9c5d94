"""Pool each study's own estimate."""

from functools import partial

import numpy as np

from trialpool.evidence.result import Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.effects import effects, study_terms
from trialpool.fitting.randomised import RANDOMISED, has_lost_outcomes
from trialpool.methods.base import attempt, method
from trialpool.methods.missing_outcomes import compare_with_completers
from trialpool.methods.options import Interval, Tau2, pooling_words
from trialpool.methods.pooling import annotate, pool_effects, usable
from trialpool.models.permutation import permutation_p


def _pooled(evidence: Evidence, term: str, tau2: Tau2, interval: Interval) -> Result:
    found = effects(evidence, term)
    used = usable(found)
    design = np.ones((len(used), 1))
    # A study whose modifier is wholly imputed only repeats the others' interaction.
    guessed = evidence.modifier_imputed if term == "within" else set()
    measured = sum(effect.study not in guessed for effect in used)
    result = pool_effects(
        used, design, {term: np.ones(1)}, tau2, interval, [term], most_df=max(measured - 1, 1)
    )
    if term == "treatment":
        estimates, variances = np.array([effect.overall() for effect in used]).T
        p = permutation_p(estimates, variances, tau2 != "none", evidence.generator("permutation"))
        result[term].extras["permutation_p"] = p
    adjustments = {frozenset(e.adjusted_for) for e in used if e.adjusted_for is not None}
    if len(adjustments) > 1 and evidence.outcome != "continuous":
        result.warn(
            "The studies adjust for different covariates; ratios with fewer lie nearer to 1."
        )
    return annotate(result, evidence, found)


@method(terms=study_terms, offered=lambda _: True)
def two_stage(evidence: Evidence, *, tau2: Tau2 = "REML", interval: Interval = None) -> Result:
    """Inverse-variance pooling of studies with rows and with summaries alike.

    Gives `treatment`, and with a modifier `within`, the pooled within-study interaction.
    """
    description = (
        f"Study estimates were pooled with {pooling_words(tau2, interval)}; a permutation test "
        "(Follmann and Proschan 1999) stands beside the p-value."
    )
    result = Result([], description)
    terms = study_terms(evidence)
    if has_lost_outcomes(evidence):
        terms.insert(1, RANDOMISED)
    for term in terms:
        result.extend(attempt([term], partial(_pooled, evidence, term, tau2, interval)))
    compare_with_completers(result, evidence)
    return result

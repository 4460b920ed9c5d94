"""The interaction from the means and SDs of arms, with any rows, by one likelihood."""

from functools import partial

from trialpool.errors import NotEstimable
from trialpool.evidence.result import Z95, Estimate, Result
from trialpool.evidence.review import Evidence
from trialpool.methods.base import attempt, method
from trialpool.methods.borrowing import Borrowing
from trialpool.methods.meta_regression import meta_regression
from trialpool.methods.options import Residual
from trialpool.models.fit import percentage_weights
from trialpool.simulated_ipd.marginal import Marginal
from trialpool.simulated_ipd.trials import CONTRASTS

_TERMS = ["within", "across"]


def _term(borrowing: Borrowing, marginal: Marginal, term: str) -> Result:
    if term == "across" and not borrowing.trials.has_across:
        raise NotEstimable("it needs studies that differ in the modifier's mean")
    contrast = CONTRASTS[term]
    lower, upper = marginal.interval(contrast)
    value, se = float(contrast @ marginal.modes[0][1]), (upper - lower) / (2 * Z95)
    found = Estimate(term, value, se, lower, upper, marginal.p_value(contrast))
    found.studies, found.participants = len(borrowing.sizes), sum(borrowing.sizes.values())
    weights = percentage_weights(marginal.information(), (contrast @ marginal.model)[None])[:, 0]
    found.weights = dict(zip(borrowing.sizes, map(float, weights), strict=True))
    found.notes.append("A profile-likelihood interval; the standard error is its width over 3.92.")
    return Result([found])


@method(terms=lambda _: _TERMS, imputed=False)
def marginal_likelihood(evidence: Evidence, *, residual: Residual = "per_study") -> Result:
    """Equation (3.8) of Yamaguchi (2013), for a continuous outcome. Gives `within` and `across`."""
    if evidence.outcome != "continuous":
        raise NotEstimable("it is for a continuous outcome")
    borrowing = Borrowing(evidence, residual, "common")
    marginal = Marginal(borrowing.trials, borrowing.members, borrowing.trials.model("separated"))
    result = Result(
        [],
        "The modifier was integrated out of the summarised arms, and the likelihood maximised "
        "over all its modes (Yamaguchi 2013), with profile-likelihood intervals.",
    )
    for term in _TERMS:
        result.extend(attempt([term], partial(_term, borrowing, marginal, term)))
    if meta_regression(borrowing.evidence, tau2="none").estimates[0].q_p < 0.05:
        result.warn("The treatment effect varies between studies, which this model does not allow.")
    if (marginal.residual(marginal.modes[0][1]) < 0.01 * marginal.total).any():
        result.warn(
            "At the maximum a trial has almost no residual variance: trust only the interval."
        )
    return borrowing.finish(result, marginal.sign_in_doubt)

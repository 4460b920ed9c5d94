"""Simulate the rows that the summarised trials may have had, and fit one model to all rows."""

import math
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from trialpool import limits
from trialpool.config.data import as_list
from trialpool.departures import COMMON_EFFECT
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Estimate, Result, not_estimated
from trialpool.evidence.review import Evidence
from trialpool.evidence.rubin import rubin
from trialpool.fitting.designs import INTERACTION_TERMS
from trialpool.methods.base import attempt, method
from trialpool.methods.borrowing import Borrowing, can_borrow, leaning_terms
from trialpool.methods.cautions import AMALGAMATED
from trialpool.methods.meta_regression import meta_regression
from trialpool.methods.options import EffectOption, InteractionOption, Residual
from trialpool.methods.subgroups import subgroup_effects
from trialpool.methods.two_stage import two_stage
from trialpool.models.fit import percentage_weights
from trialpool.simulated_ipd import drawing, linear, logistic, pooling
from trialpool.simulated_ipd.drawing import Simulated
from trialpool.simulated_ipd.marginal import Marginal
from trialpool.simulated_ipd.posterior import Chains, Posterior
from trialpool.simulated_ipd.rows import exported
from trialpool.simulated_ipd.trials import CONTRASTS

Procedure = Annotated[
    Literal["augmentation", "metropolis", "frequentist", "bootstrap"],
    Field(description="How the sets are drawn. The last two are for a continuous outcome."),
]
Sets = Annotated[int, Field(ge=10, le=limits.SETS, description="Number of simulated sets.")]
Subgroups = Annotated[
    list[float],
    BeforeValidator(as_list),
    Field(max_length=20, description="Cut points of the modifier."),
]
Intercepts = Annotated[
    Literal["per_study", "common"],
    Field(
        description="Baseline risks when a binary outcome is simulated; `common` is model (3.49)."
    ),
]
Export = Annotated[int, Field(ge=0, description="How many sets are saved as rows.")]
_PROCEDURES = {
    "augmentation": "data augmentation (Yamaguchi 2013), and combined as in Rubin (1987)",
    "metropolis": "Metropolis-Hastings (Yamaguchi 2013), and combined as in Rubin (1987)",
    "frequentist": "draws at the maximum likelihood, with importance weights (Yamaguchi 2013)",
    "bootstrap": "a parametric bootstrap, with percentile intervals (Yamaguchi et al.)",
}


def _prepared(evidence: Evidence, options: dict[str, Any]) -> Borrowing:
    borrowing = Borrowing(evidence, options["residual"], options["effect"])
    if evidence.outcome == "binary":
        if not borrowing.trials.has_rows.any():
            raise NotEstimable("a binary outcome needs a study with rows")
        if options["procedure"] in ("frequentist", "bootstrap"):
            raise NotEstimable(f"procedure {options['procedure']} is for a continuous outcome")
    return borrowing


def _heterogeneity(borrowing: Borrowing) -> float:
    """For the drawing, in which it matters little, it is held at the summaries' own estimate."""
    if borrowing.effect == "common":
        return 0.0
    trials, evidence = borrowing.trials, borrowing.evidence
    found = (meta_regression if trials.has_across else two_stage)(evidence).estimates[0].tau2
    return 0.0 if math.isnan(found) else found


def _draw(borrowing: Borrowing, options: dict[str, Any]) -> Simulated:
    trials, procedure, sets = borrowing.trials, options["procedure"], options["sets"]
    if trials.has_rows.all():
        return Simulated({"cross": trials.cross[None]})
    model, tau2 = trials.model(options["interaction"]), _heterogeneity(borrowing)
    generator = borrowing.evidence.generator("sipd", procedure)
    if borrowing.evidence.outcome == "binary":
        tables = logistic.Tables(trials, model, tau2, options["intercepts"] == "per_study")
        return drawing.from_chains(partial(tables.run, drawing.CHAINS, generator=generator), sets)
    marginal = Marginal(trials, borrowing.members, model)
    if procedure == "frequentist":
        simulated = drawing.at_maximum(marginal, sets, generator)
    elif procedure == "bootstrap":
        simulated = drawing.bootstrap(marginal, tau2, sets, generator)
    else:
        chains = Chains(
            Posterior(trials, borrowing.members, model, tau2), drawing.CHAINS, generator
        )
        simulated = drawing.from_chains(partial(chains.run, procedure), sets)
    if procedure in ("frequentist", "bootstrap"):
        simulated.peak_se = marginal.rough_se(CONTRASTS["within"])
    simulated.sign_in_doubt = marginal.sign_in_doubt
    simulated.peak = float(CONTRASTS["within"] @ marginal.modes[0][1])
    return simulated


def _simulate(evidence: Evidence, **options: Any) -> tuple[Simulated, Any]:
    borrowing = _prepared(evidence, options)
    simulated = _draw(borrowing, options)
    return simulated, exported(
        borrowing.evidence, simulated.sets(borrowing.trials), options["export"]
    )


def _fitted(borrowing: Borrowing, simulated: Simulated, interaction: Any, procedure: str) -> Result:
    trials, model = borrowing.trials, borrowing.trials.model(interaction)
    sets, df = (
        simulated.sets(trials),
        len(trials.names) - 1 - (interaction == "separated" and trials.has_across),
    )
    random = borrowing.effect == "random" and df > 0
    if borrowing.evidence.outcome == "binary":
        solution, tau2 = logistic.fit_sets(sets, model, random)
    else:
        solution, tau2 = linear.fit_sets(sets, model, borrowing.members, random)
    result = Result([])
    for term in INTERACTION_TERMS[interaction] or ["treatment"]:
        if term in ("across", "ecological_bias") and not trials.has_across:
            result.estimates.append(
                not_estimated(term, "the studies' means of the modifier are equal")
            )
            continue
        contrast = CONTRASTS[term] @ model
        values, variances = (
            solution.coefficients @ contrast,
            solution.covariance @ contrast @ contrast,
        )
        if procedure == "bootstrap" and len(values) > 1:
            found = pooling.percentiles(term, values)
        elif procedure == "frequentist" and len(values) > 1 and term in ("within", "amalgamated"):
            found = pooling.weighted_mixture(term, values, variances, simulated.peak)
        else:
            found = rubin(
                term,
                values,
                variances,
                df if random and term != "within" else math.inf,
                simulated=True,
            )
            found.tau2 = tau2
            found.wald(predict=random and term == "treatment")
        weights = percentage_weights(solution.information.mean(axis=0), contrast[None])[:, 0]
        found.weights = dict(zip(trials.names, map(float, weights), strict=True))
        found.studies, found.participants = len(trials.names), sum(borrowing.sizes.values())
        found.extras |= simulated.diagnostics
        result.estimates.append(found)
    if borrowing.effect == "random" and not random:
        result.warn(COMMON_EFFECT)
    return result


def _reweigh(within: Estimate, borrowing: Borrowing) -> None:
    """Simulated rows would claim the weight of real ones; they get the share that was borrowed."""
    share, has_rows = within.extras["borrowed"], borrowing.trials.has_rows
    weights = np.array(list(within.weights.values()))
    for group, total in ((has_rows, 1 - share), (~has_rows, share)):
        weights[group] *= 100 * total / (weights[group].sum() or 1)
    within.weights = dict(zip(within.weights, map(float, weights), strict=True))


@method(
    terms=lambda _: ["treatment", "within", "across"],
    offered=lambda offer: offer.modifier and offer.rows and offer.summaries,
    suits=can_borrow,
    imputed=False,
    simulate=_simulate,
)
def sipd(
    evidence: Evidence,
    simulated: dict[str, Any] | None = None,
    /,
    *,
    procedure: Procedure = "augmentation",
    sets: Sets = 500,
    residual: Residual = "per_study",
    effect: EffectOption = "random",
    subgroups: Subgroups = [],  # noqa: B006 (validation makes a copy)
    interaction: InteractionOption = "separated",
    intercepts: Intercepts = "per_study",
    export: Export = 20,
) -> Result:
    """Simulated participant data (Yamaguchi 2013), for a continuous or a binary outcome.

    Gives `treatment`, `within` beside `within (rows only)`, `across`, `ecological_bias` and
    the subgroups.
    """
    options: dict[str, Any] = {
        "procedure": procedure,
        "sets": sets,
        "residual": residual,
        "effect": effect,
    }
    options |= {"interaction": interaction, "intercepts": intercepts}
    borrowing = _prepared(evidence, options)
    drawn = _draw(borrowing, options) if simulated is None else Simulated(**simulated)
    fit = partial(_fitted, borrowing, drawn, procedure=procedure)
    result = attempt(["treatment"], partial(fit, None))
    result.extend(attempt(INTERACTION_TERMS[interaction], partial(fit, interaction)))
    if subgroups:
        result.extend(
            subgroup_effects(
                borrowing.evidence, drawn.sets(borrowing.trials), subgroups, effect == "random"
            )
        )
    rhat, effective = (drawn.diagnostics.get(key, math.nan) for key in ("rhat", "effective_size"))
    if rhat > drawing.HIGHEST_RHAT or effective < drawing.FEWEST_EFFECTIVE:
        result.warn(
            f"The chains have not converged (R-hat {rhat:.2f}, effective size "
            f"{effective:.0f}): raise sets."
        )
    if procedure in ("frequentist", "bootstrap") and not borrowing.trials.has_rows.all():
        leaning_terms(result).warn(
            "The sets were drawn at one value of the parameters, so the interval is too narrow "
            "when most information is missing."
        )
    if interaction == "amalgamated":
        result.warn(AMALGAMATED)
    result.description = (
        f"Rows for the summarised trials were simulated {sets:,} times by "
        f"{_PROCEDURES['metropolis' if evidence.outcome == 'binary' else procedure]}. One model, "
        f"with a {effect} treatment effect, was fitted to each set."
    )
    if borrowing.trials.has_rows.all():
        result.description = "No trial that could be used lacked rows, so none were simulated."
        result.note(result.description)
    borrowing.finish(result, drawn.sign_in_doubt, drawn.peak_se)
    for found in result.estimates:
        if "borrowed" in found.extras and not borrowing.trials.has_rows.all():
            _reweigh(found, borrowing)
    return result

"""An augmented inverse-probability-weighted Cox score over the patterns of missing covariates.

The complete people's score is augmented by the scores of one working model for each pattern.
With the best linear augmentation, one Newton step on it is generalised least squares on the
groups' estimates (Chen and Chen 2000), and that is how it is solved.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.departures import COMMON_EFFECT
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result, not_estimated
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import covariate_terms
from trialpool.fitting.effects import effects
from trialpool.fitting.patterns import GroupFit, Pattern, fit_group, group_by_pattern
from trialpool.methods.base import method
from trialpool.methods.options import EffectOption
from trialpool.methods.pooling import comparison_warnings, left_out_notes, result_of
from trialpool.methods.two_stage import two_stage
from trialpool.models.algebra import inverse
from trialpool.models.blocks import scalar_blocks
from trialpool.models.fit import Fit, as_percentages
from trialpool.models.meta import estimate_tau2
from trialpool.models.multivariate import steadied
from trialpool.text import count, listed


@dataclass
class _Part:
    """Estimates from people of their own, and so independent of every other part."""

    targets: list[tuple[Pattern, int]]
    estimates: Floats
    influence: dict[str, Floats]
    people: dict[str, int | None]


def _part(fits: dict[Pattern, GroupFit]) -> _Part:
    studies = next(iter(fits.values())).influence
    return _Part(
        [(pattern, j) for pattern, fit in fits.items() for j in fit.kept],
        np.concatenate([fit.coefficients for fit in fits.values()]),
        {name: np.vstack([fit.influence[name] for fit in fits.values()]) for name in studies},
        {name: influence.shape[1] for name, influence in studies.items()},
    )


def _parts(evidence: Evidence, notes: list[str]) -> list[_Part]:
    """The complete people first, with every working model fitted to them too."""
    variables, full = evidence.variables, tuple(range(len(evidence.variables)))
    groups = group_by_pattern({s.name: s.rows for s in evidence.comparable if s.rows}, variables)
    try:
        complete = {full: fit_group(groups.get(full, {}), variables, full)}
    except NotEstimable as reason:
        raise NotEstimable(f"it needs participants with every covariate, and {reason}") from None
    parts = []
    for pattern in sorted(groups.keys() - {full}):
        try:
            own = fit_group(groups[pattern], variables, pattern)
            complete[pattern] = fit_group(groups[full], variables, pattern)
            parts.append(_part({pattern: own}))
        except NotEstimable as reason:
            known = listed(variables[j].name for j in pattern) or "no covariate"
            notes.append(f"Left out the participants who enter with {known}: {reason}.")
    summarised = {study.name for study in evidence.comparable if not study.rows}
    for effect in effects(evidence, "treatment"):
        if effect.study in summarised and effect.adjusted_for is not None:
            if others := set(effect.adjusted_for) - set(evidence.question.adjustment):
                notes.append(
                    f"'{effect.study}': its adjustment for {listed(sorted(others))} was ignored."
                )
            pattern = tuple(j for j in full if variables[j].name in effect.adjusted_for)
            complete[pattern] = complete.get(pattern) or fit_group(groups[full], variables, pattern)
            error, size = (
                {effect.study: np.sqrt([effect.variances])},
                {effect.study: effect.participants},
            )
            parts.append(_Part([(pattern, 0)], np.array(effect.estimates), error, size))
    return [_part(complete), *parts]


def _solve(parts: list[_Part], size: int) -> tuple[Fit, dict[str, int | None], float]:
    """The first `size` targets; each study's people; and the p-value of the groups' agreement."""
    place = {
        target: i for i, target in enumerate(dict.fromkeys(t for p in parts for t in p.targets))
    }
    designs = [np.eye(len(place))[[place[target] for target in part.targets]] for part in parts]
    precisions = [
        inverse(steadied(np.sum([m @ m.T for m in p.influence.values()], axis=0))) for p in parts
    ]
    each = list(zip(parts, designs, precisions, strict=True))
    covariance = inverse(np.sum([x.T @ w @ x for _, x, w in each], axis=0))
    estimates = covariance @ np.sum([x.T @ w @ part.estimates for part, x, w in each], axis=0)
    shares: dict[str, Floats] = {}
    people: dict[str, int | None] = {}
    misfit, df = 0.0, sum(map(len, designs)) - len(place)
    for part, x, w in each:
        errors = part.estimates - x @ estimates
        misfit += errors @ w @ errors
        for name, influence in part.influence.items():
            shares[name] = shares.get(name, 0) + (
                (covariance[:size] @ x.T @ w @ influence) ** 2
            ).sum(axis=1)
            people[name] = part.people[name] and (people.get(name) or 0) + (part.people[name] or 0)
    fit = Fit(
        estimates[:size], covariance[:size, :size], as_percentages(np.array(list(shares.values())))
    )
    return fit, people, float(scipy.special.chdtrc(df, misfit)) if df else 1.0


def _allow_heterogeneity(fit: Fit, evidence: Evidence, studies: list[str]) -> None:
    """Keep the weights, and add what varying effects do to the variance (Henmi and Copas 2010)."""
    own = [e for e in effects(evidence, "treatment") if e.study in studies and not e.left_out]
    tau2 = 0.0
    if len(own) > 1:
        estimates, variances = np.array([effect.at(0) for effect in own]).T
        tau2 = estimate_tau2(scalar_blocks(estimates, variances, np.ones((len(own), 1))))
    fit.covariance[0, 0] += tau2 * ((fit.weights[:, 0] / 100) ** 2).sum()
    fit.heterogeneity["tau2"] = tau2
    fit.df = np.append(len(studies) - 1, np.full(len(fit.estimates) - 1, np.inf))


@method(imputed=False)
def weighted_equations(evidence: Evidence, *, effect: EffectOption = "random") -> Result:
    """Gives `treatment` and the covariates of a stratified Cox model, with a sandwich variance."""
    if evidence.outcome != "survival":
        raise NotEstimable("it is for a survival outcome")
    notes: list[str] = []
    parts, names = _parts(evidence, notes), ["treatment", *covariate_terms(evidence)]
    terms = [names[j] for pattern, j in parts[0].targets if len(pattern) == len(evidence.variables)]
    fit, people, agreement = _solve(parts, len(terms))
    random = effect == "random" and len(people) > 1
    if random:
        _allow_heterogeneity(fit, evidence, list(people))
    result = result_of(fit, terms, people)
    if random:
        result["treatment"].wald(predict=True)
    elif effect == "random":
        result.only("treatment").warn(COMMON_EFFECT)
    result.estimates += [
        not_estimated(t, "it is constant within studies") for t in names if t not in terms
    ]
    absent = "it has no usable events, or does not say what it adjusted for"
    notes += left_out_notes(
        {s.name: s.left_out or absent for s in evidence.pairs if s.name not in people}
    )
    if lost := sum(
        s.size - (people[s.name] or 0) for s in evidence.pairs if s.size and s.name in people
    ):
        notes.append(f"Left out {count(lost, 'participant')} in groups with too few events.")
    if agreement < 0.05:
        result.warn(
            "People with and without every covariate give different estimates (p = "
            f"{agreement:.2g}), "
            "against the method's assumption: prefer imputation."
        )
    if not random and two_stage(evidence, tau2="none")["treatment"].q_p < 0.05:
        result.warn("The treatment effect varies between studies, which this model does not allow.")
    result.description = (
        "A stratified Cox model was fitted by augmented weighted "
        "estimating equations over the patterns of missing covariates (Yuan 2009; Chen and Chen "
        "2000), with a sandwich variance."
    )
    if random:
        result.description += " The treatment's variance and t interval allow for heterogeneity."
    return result.note(*notes).warn(*comparison_warnings(evidence, people))

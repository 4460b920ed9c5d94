"""An augmented inverse-probability-weighted Cox score over the patterns of missing covariates.

The complete people's score is augmented by the scores of one working model for each pattern.
With the best linear augmentation, one Newton step on it is generalised least squares on the
groups' estimates (Chen and Chen 2000), and that is how it is solved.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.fit import Fit, as_percentages
from trialpool.engines.multivariate import steadied
from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import terms_of
from trialpool.pooling.cautions import VARYING_EFFECT, comparison_warnings
from trialpool.pooling.effects import pooled_mean
from trialpool.pooling.fits import result_of
from trialpool.pooling.method import method
from trialpool.pooling.options import EffectOption
from trialpool.results.departures import COMMON_EFFECT
from trialpool.results.notes import Note, alarm, left_out_notes, remark
from trialpool.results.prose import Prose, cite
from trialpool.results.result import Result, not_estimated
from trialpool.results.terms import TREATMENT
from trialpool.study_fits.effects import effects
from trialpool.study_fits.patterns import GroupFit, Pattern, fit_group, group_by_pattern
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


def _parts(evidence: Evidence, notes: list[Note]) -> list[_Part]:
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
            text = f"Left out the participants who enter with {known}: {reason}."
            notes.append(remark("pattern_left_out", text))
    summarised = {study.name for study in evidence.comparable if not study.rows}
    for effect in effects(evidence, TREATMENT):
        if effect.study in summarised and effect.adjusted_for is not None:
            if others := listed(
                sorted(set(effect.adjusted_for) - set(evidence.question.adjustment))
            ):
                ignored = remark("adjustment_ignored", f"its adjustment for {others} was ignored.")
                notes.append(ignored.about([effect.study]))
            pattern = tuple(j for j in full if variables[j].name in effect.adjusted_for)
            complete[pattern] = complete.get(pattern) or fit_group(groups[full], variables, pattern)
            estimates, covariance = effect.vector()
            error, size = {effect.study: np.sqrt(covariance)}, {effect.study: effect.participants}
            parts.append(_Part([(pattern, 0)], estimates, error, size))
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
            added = part.people[name]
            people[name] = None if added is None else (people.get(name) or 0) + added
    fit = Fit(
        estimates[:size], covariance[:size, :size], as_percentages(np.array(list(shares.values())))
    )
    return fit, people, float(scipy.special.chdtrc(df, misfit)) if df else 1.0


def _allow_heterogeneity(fit: Fit, evidence: Evidence, studies: list[str]) -> None:
    """Keep the weights, and add what varying effects do to the variance (Henmi and Copas 2010)."""
    own = [e for e in effects(evidence, TREATMENT) if e.study in studies and not e.left_out]
    tau2 = pooled_mean(own).tau2 if own else 0.0
    fit.covariance[0, 0] += tau2 * ((fit.weights[:, 0] / 100) ** 2).sum()
    fit.heterogeneity["tau2"] = tau2
    fit.df = np.append(len(studies) - 1, np.full(len(fit.estimates) - 1, np.inf))


@method(outcomes=("survival",), native=True, imputed=False, clusters="as_contrast")
def weighted_equations(evidence: Evidence, *, effect: EffectOption = "random") -> Result:
    """Fit a stratified Cox model with missing covariates, without imputing them.

    Use it for a survival outcome, as a check on imputation. The score of the participants who have
    every covariate is augmented by a working model for each pattern of missing covariates (Yuan
    2009; Chen and Chen 2000). It assumes that participants with and without every covariate come
    from one population.

    This function gives everything to a caller who holds the data. The rule for small cells applies
    only to the workflow's results.

    Parameters
    ----------
    evidence : Evidence
        The studies, from `prepare` or `load`.
    effect : {"random", "common"}, default "random"
        Whether the treatment's variance and interval allow for heterogeneity. The weights are those
        of a common effect in either case.

    Returns
    -------
    Result
        The term `treatment` and the covariates' coefficients, with sandwich variances. It has no
        interactions.

    Examples
    --------
    >>> import numpy as np, pandas as pd, trialpool
    >>> rng = np.random.default_rng(1)
    >>> ipd = pd.DataFrame({"study": np.repeat(["Ash", "Elm", "Oak"], 100), "arm": [0, 1] * 150})
    >>> ipd = ipd.assign(x=rng.normal(size=300), died=rng.binomial(1, 0.8, size=300))
    >>> ipd["years"] = rng.exponential(np.exp(0.5 * ipd.arm - ipd.x))
    >>> ipd.loc[ipd.study == "Oak", "x"] = None
    >>> outcome = {"type": "survival", "time": "years", "event": "died"}
    >>> treatment = {"variable": "arm", "reference": 0}
    >>> evidence = trialpool.prepare(ipd, outcome=outcome, treatment=treatment, covariates=["x"])
    >>> trialpool.weighted_equations(evidence).table()["term"].tolist()
    ['treatment', 'x']
    """
    notes: list[Note] = []
    parts, names = _parts(evidence, notes), [TREATMENT, *terms_of(evidence.variables)]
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
        text = f"Left out {count(lost, 'participant')} in groups with too few events."
        notes.append(remark("pattern_left_out", text))
    if agreement < 0.05:
        text = (
            "People with and without every covariate give different estimates "
            f"(p = {agreement:.2g}), against the method's assumption: prefer imputation."
        )
        result.warn(alarm("patterns_disagree", text))
    own = [effect for effect in effects(evidence, TREATMENT) if not effect.left_out]
    if not random and own and pooled_mean(own, "none").q_p < 0.05:
        result.warn(VARYING_EFFECT)
    result.description = Prose(
        "A stratified Cox model was fitted by augmented weighted estimating equations over the "
        "patterns of missing covariates ({}; {}), with a sandwich variance.{}",
        cite("Yuan", 2009),
        cite("Chen and Chen", 2000),
        " The treatment's variance and t interval allow for heterogeneity." if random else "",
    )
    return result.note(*notes).warn(*comparison_warnings(evidence, people))

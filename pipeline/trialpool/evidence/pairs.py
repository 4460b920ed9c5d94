"""A study reduced to the two arms that an analysis compares."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.config.data import Treatment
from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.core.text import count, quoted
from trialpool.estimates.notes import remark
from trialpool.evidence.study import Contrast, Study, shares
from trialpool.outcomes.data import Arm, design_effects


def active_arms(study: Study, studies: Sequence[Study], treatment: Treatment) -> list[int]:
    """The arms asked for; else the one that most studies have; else none, unless `merge`."""
    others = range(1, len(study.labels))
    if treatment.active:
        return [i for i in others if study.labels[i] in treatment.active]
    if len(others) < 2:
        return list(others)
    seen = Counter(label for other in studies for label in other.labels)
    most = max(seen[study.labels[i]] for i in others)
    commonest = [i for i in others if seen[study.labels[i]] == most]
    if len(commonest) == 1:
        return commonest
    return list(others) if treatment.merge else []


def _merged_moments(n: Floats, means: list[float], sds: list[float]) -> tuple[float, float]:
    mean = float(np.average(means, weights=n))
    squares = (n - 1) @ np.square(sds) + n @ np.square(np.subtract(means, mean))
    return mean, float(np.sqrt(squares / (n.sum() - 1)))


def merged(arms: list[Arm]) -> Arm:
    """The summaries that the arms would have had as one."""
    if len(arms) == 1:
        return arms[0]
    n, counted = np.array(shares(arms), dtype=float), all(arm.n for arm in arms)
    moments = {
        key: _merged_moments(
            n, [a.means[key] for a in arms], [a.sds.get(key, np.nan) for a in arms]
        )
        for key in arms[0].means
        if all(key in arm.means for arm in arms)
    }
    whole = Arm(
        int(n.sum()) if counted else 0,
        means={key: mean for key, (mean, _) in moments.items()},
        sds={key: sd for key, (_, sd) in moments.items() if counted and not np.isnan(sd)},
        exposure=sum(arm.exposure or 0.0 for arm in arms) or None,
        design_effect=1 + float(np.average(design_effects(arms) - 1, weights=n)),
    )
    if arms[0].events is not None:
        return replace(whole, events=sum(arm.events or 0 for arm in arms))
    mean, sd = _merged_moments(n, [a.mean or 0.0 for a in arms], [a.sd or 0.0 for a in arms])
    return replace(whole, mean=mean, sd=sd)


def contrast_vector(study: Study) -> tuple[Floats, Floats]:
    """Published contrasts as every later arm against the first, with their covariance."""
    size, first_printed = max(len(study.labels), 2), study.contrasts[0]
    if size == 2:
        estimate = first_printed.estimate * (1 if first_printed.comparator == 0 else -1)
        return np.array([estimate]), np.array([[first_printed.variance]])
    spread = np.full((size, size), np.nan)
    np.fill_diagonal(spread, 0)
    design = np.zeros((len(study.contrasts), size))
    for row, contrast in zip(design, study.contrasts, strict=True):
        first, second = contrast.treatment, contrast.comparator
        spread[first, second] = spread[second, first] = contrast.variance
        row[[first, second]] = 1, -1
    for contrast in study.contrasts:
        if contrast.reference_variance is not None:
            shared = spread[contrast.comparator]
            implied = shared[:, None] + shared - 2 * contrast.reference_variance
            spread = np.where(np.isnan(spread), implied, spread)
    if np.isnan(spread).any():
        raise NotEstimable(
            f"the contrasts of '{study.name}' share an arm, so they are correlated: give the "
            "standard error of that arm in a column reference_se, or give every pair of arms"
        )
    covariance = (spread[0, 1:, None] + spread[0, 1:] - spread[1:, 1:]) / 2
    if np.linalg.eigvalsh(covariance).min() <= 0:
        raise NotEstimable(f"the standard errors of '{study.name}' contradict one another")
    estimates = [contrast.estimate for contrast in study.contrasts]
    return np.linalg.lstsq(design[:, 1:], estimates)[0], covariance


def _contrast_of(study: Study, active: list[int]) -> Contrast:
    sizes = study.arm_sizes
    treated = [sizes[i] for i in active]
    direct = [c for c in study.contrasts if {c.treatment, c.comparator} == {0, *active}]
    if direct:
        estimate = direct[0].estimate * (1 if direct[0].comparator == 0 else -1)
        variance = direct[0].variance
    else:
        estimates, covariance = contrast_vector(study)
        at = np.subtract(active, 1)
        covariance = covariance[np.ix_(at, at)]
        weights = np.linalg.solve(covariance, np.ones(len(at)))
        estimate, variance = weights @ estimates[at] / weights.sum(), 1 / weights.sum()
    return Contrast(
        float(estimate),
        float(variance),
        adjusted_for=(direct or study.contrasts)[0].adjusted_for,
        n_control=sizes[0],
        n_treatment=None if None in treated else sum(n or 0 for n in treated),
    )


def pair(study: Study, treatment: Treatment, active: list[int]) -> Study:
    """The reference as arm 0 and the active arms as arm 1, or the reason why not."""
    labels = study.labels
    if study.left_out or (study.contrasts and not labels):
        return study
    if len(labels) < 2:
        return replace(study, left_out=f"it has a single arm, {quoted(labels)}")
    if labels[0] != treatment.reference:
        return replace(study, left_out=f"none of its arms, {quoted(labels)}, is the reference")
    if not active and not treatment.active:
        reason = (
            f"it has several active arms, {quoted(labels[1:])}; name the one to compare under "
            "treatment.active, or several to merge them"
        )
        return replace(study, left_out=reason)
    if not active:
        return replace(study, left_out=f"none of its arms, {quoted(labels)}, is the active one")
    names = [labels[i] for i in active]
    unused = [i for i in range(1, len(labels)) if i not in active]
    result = study.with_arms([[0], active])
    if len(active) > 1:
        text = f"The arms {quoted(names)} were merged; treatment.active chooses."
        result = result.noting(remark("arms_merged", text))
    if unused:
        people = sum(study.arm_sizes[i] or 0 for i in unused)
        size = f" ({count(people, 'participant')})" if people else ""
        text = (
            f"The arm {quoted(labels[i] for i in unused)} is no part of this comparison and was "
            f"left out{size}; treatment.active chooses."
        )
        result = replace(result, dropped={**study.dropped, "in another arm": people})
        result = result.noting(remark("arm_left_out", text))
    if study.rows is not None:
        return result
    if study.arms:
        return replace(result, arms=(study.arms[0], merged([study.arms[i] for i in active])))
    try:
        return replace(result, contrasts=(_contrast_of(study, active),))
    except NotEstimable as reason:
        return replace(study, left_out=str(reason))

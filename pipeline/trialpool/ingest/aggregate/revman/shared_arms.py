"""Join the rows of one trial, counting each arm once.

RevMan compares two arms on a row. Authors enter a trial of more arms on several rows, and either
split the shared arm among them or repeat it whole. The file does not say which, so the sizes must:
a whole arm is about as large as each arm that it is compared with.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from trialpool.core.errors import NotEstimable
from trialpool.core.text import listed
from trialpool.evidence.pairs import merge_arms
from trialpool.evidence.study import Contrast
from trialpool.ingest.aggregate.revman.cells import rows_by_key
from trialpool.outcomes.data import Arm
from trialpool.outcomes.measures.measure import Measure

Side = Literal["control", "treatment"]
Pair = dict[Side, Arm]
_OTHER: dict[Side, Side] = {"control": "treatment", "treatment": "control"}
_SAME_FIGURES = "Some rows have the same figures, by chance or as copies."
_ALIKE = 1.25
"""Two sizes, or two allocation ratios, count as alike if neither is this many times the other."""


@dataclass
class Account:
    """What was done with a trial's rows, in words, and what the file leaves in doubt."""

    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    same_sizes: bool = False
    """Whether rows that were joined have the same sizes, as one trial has at two visits."""

    def take_as_independent(self, sizes: Sequence[tuple[int | None, int | None]]) -> None:
        """Add a warning that rows of these arm sizes were taken to be different people."""
        self.same_sizes = len(set(sizes)) < len(sizes) and all(map(all, sizes))
        self.warnings.append(
            "Its rows show no shared arm, so they were taken to be of different people, as RevMan "
            "takes them. If some people are on several rows, the trial has too much weight."
        )


def _are_alike(values: Sequence[float]) -> bool:
    return max(values) < _ALIKE * min(values)


def _looks_split(shared: Sequence[int], others: Sequence[int]) -> bool:
    """Return True if a shared arm seems split among its rows, rather than repeated whole.

    It does if the sum of its sizes, `shared`, is nearer in ratio to the other arms' mean size than
    one row's is.
    """
    return bool(np.mean(shared) * np.sqrt(len(shared)) < np.mean(others))


def _is_split(side: Side, shared: list[int], others: list[int], account: Account) -> bool:
    """Return True if a shared arm was split, False if repeated whole, and add that to `account`."""
    repeats = len(set(shared)) == 1
    split = not repeats or _looks_split(shared, others)
    size = sum(shared) if split else shared[0]
    how = f"split into {listed(shared)}" if split else "repeated whole"
    account.steps.append(f"its {side} arm of {size:,} was taken as {how}")
    if repeats and not _are_alike([size, float(np.mean(others))]):
        rival = f"one arm of {shared[0]:,} repeated" if split else f"{sum(shared):,} people split"
        account.warnings.append(f"The sizes leave it open whether the {side} arm is {rival}.")
    return split


def _outcome(arm: Arm) -> tuple[float | None, ...]:
    """Return the figures that identify a shared arm: its mean and SD, or its events and size."""
    return (arm.mean, arm.sd) if arm.events is None else (arm.events, arm.n)


def _summed(pairs: Sequence[Pair]) -> Pair:
    return {side: merge_arms([pair[side] for pair in pairs]) for side in _OTHER}


def _sizes(pairs: Sequence[Pair], side: Side) -> list[int]:
    return [pair[side].n for pair in pairs]


def _join_shared(pairs: Sequence[Pair], side: Side, account: Account) -> Pair:
    """Return one pair of arms for rows that share the arm on `side`, merging the other arms."""
    if len(pairs) == 1:
        return pairs[0]
    other, arm = _OTHER[side], pairs[0][side]
    if all(pair == pairs[0] for pair in pairs):
        account.warnings.append(_SAME_FIGURES)
        # Rare events are often the same in two arms, and means never are.
        if arm.events is None or not _looks_split(_sizes(pairs, side), _sizes(pairs, other)):
            account.steps.append("rows with the same figures were counted once")
            return pairs[0]
    if _is_split(side, _sizes(pairs, side), _sizes(pairs, other), account):
        whole = merge_arms([pair[side] for pair in pairs])
        arm = replace(whole, mean=arm.mean, sd=arm.sd)
    account.steps.append(f"its {other} arms were merged")
    return {side: arm, other: merge_arms([pair[other] for pair in pairs])}


def _has_split_counts(pairs: Sequence[Pair], side: Side) -> bool:
    """Return True if the arms on `side` look like one arm split unevenly, to within a person."""
    sizes = _sizes(pairs, side)
    uneven = len({_outcome(pair[side]) for pair in pairs}) > 1
    events = [pair[side].events or 0 for pair in pairs]
    halves = np.ptp(sizes) <= 1 and np.ptp(events) <= 1
    return bool(uneven and halves and _looks_split(sizes, _sizes(pairs, _OTHER[side])))


def _stratified(pairs: Sequence[Pair], measure: Measure) -> Contrast | None:
    """Return the inverse-variance mean of the pairs' effects, or None if none is estimable."""
    contrasts = []
    for pair in pairs:
        try:
            fit = measure.from_arms([pair["control"], pair["treatment"]])
        except NotEstimable:
            continue
        contrasts.append(Contrast(float(fit.values[0]), float(fit.covariance[0, 0])))
    if not contrasts:
        return None
    control, treated = (sum(_sizes(pairs, side)) for side in _OTHER)
    return replace(_averaged(contrasts, 0), n_control=control, n_treatment=treated)


def join_arms(pairs: Sequence[Pair], measure: Measure, account: Account) -> Pair | Contrast:
    """Return one pair of arms for a trial's rows, with any shared arm counted once.

    Return the rows' inverse-variance mean effect instead if they are independent and hold means, or
    counts with unlike allocation ratios. The steps and warnings are added to `account`.
    """
    counts = pairs[0]["control"].events is not None
    for side, other in _OTHER.items():
        if counts and _has_split_counts(pairs, side):
            sizes = _sizes(pairs, side)
            account.steps.append(
                f"its {side} arm of {sum(sizes):,} was taken as split into {listed(sizes)}"
            )
            account.steps.append(f"its {other} arms were merged")
            return _summed(pairs)
        groups = rows_by_key(_outcome(pair[side]) for pair in pairs).values()
        pairs = [_join_shared([pairs[i] for i in rows], side, account) for rows in groups]
    if len(pairs) == 1:
        return pairs[0]
    account.take_as_independent([(pair["control"].n, pair["treatment"].n) for pair in pairs])
    # Adding up confounds the effect if allocation differs, and mixes scales if they are means.
    addable = counts and _are_alike([pair["treatment"].n / pair["control"].n for pair in pairs])
    if addable or (contrast := _stratified(pairs, measure)) is None:
        account.steps.append("its rows were added up, arm by arm")
        return _summed(pairs)
    account.steps.append("the effects of its rows were averaged by inverse variance")
    return contrast


def _averaged(contrasts: Sequence[Contrast], shares: Sequence[float] | float) -> Contrast:
    """Return the inverse-variance mean of correlated contrasts.

    `shares` are the fractions of each variance that are common to all the contrasts.
    """
    variances = np.array([contrast.variance for contrast in contrasts])
    weights = 1 / variances / (1 / variances).sum()
    common = variances * shares
    variance = weights**2 @ (variances - common) + (weights @ np.sqrt(common)) ** 2
    return Contrast(float(weights @ [c.estimate for c in contrasts]), float(variance))


def join_effects(contrasts: Sequence[Contrast], account: Account) -> Contrast:
    """Return the inverse-variance mean of the effects on one trial's rows.

    The variance allows for a shared control arm if the sizes show one repeated whole. The steps and
    warnings are added to `account`.
    """
    if all(contrast == contrasts[0] for contrast in contrasts):
        account.steps.append("rows with the same figures were counted once")
        account.warnings.append(_SAME_FIGURES)
        return contrasts[0]
    account.steps.append("the effects of its rows were averaged by inverse variance")
    control, treated = (
        [c.n_control or 0 for c in contrasts],
        [c.n_treatment or 0 for c in contrasts],
    )
    sizes = [(contrast.n_control, contrast.n_treatment) for contrast in contrasts]
    if not all(control + treated):
        account.take_as_independent(sizes)
        return _averaged(contrasts, 0)
    summed = replace(_averaged(contrasts, 0), n_control=sum(control), n_treatment=sum(treated))
    if np.ptp(control) <= 1 and _looks_split(control, treated):
        _is_split("control", control, treated, account)
        return summed
    if len(set(control)) > 1:
        account.take_as_independent(sizes)
        return summed
    _is_split("control", control, treated, account)
    account.same_sizes = len(set(treated)) == 1
    account.warnings.append(
        "The rows' correlation was estimated from the arms' sizes. If their standard errors "
        "already allow for the shared arm, the trial has too little weight."
    )
    correlated = _averaged(contrasts, [size / (size + control[0]) for size in treated])
    return replace(correlated, n_control=control[0], n_treatment=sum(treated))

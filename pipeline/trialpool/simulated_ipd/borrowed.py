"""What stands beside an interaction that borrows from summaries: the IPD's own, and warnings."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from trialpool.errors import NotEstimable
from trialpool.pooling.across_chart import across_chart
from trialpool.pooling.cautions import comparison_warnings
from trialpool.results.notes import Note, alarm, caution, remark
from trialpool.results.prose import joined
from trialpool.results.result import Z95, Estimate, Result
from trialpool.results.terms import ACROSS, ECOLOGICAL_BIAS, ROWS_ONLY, TREATMENT, WITHIN
from trialpool.simulated_ipd.borrowing import Borrowing
from trialpool.simulated_ipd.integration import Integrated
from trialpool.simulated_ipd.rows_only import odds_ratios_differ
from trialpool.simulated_ipd.screening import piled_end
from trialpool.simulated_ipd.sd_ratio_chart import add_sd_ratio_chart
from trialpool.text import count

_FEW_ROWS = 0.1
_WEAK = 0.05
"""A modifier is weak if it explains less of the outcome's variance within arms."""
_SLIGHT = 0.1
"""A share of the information that is not worth the assumptions."""
_TOO_WEAK = f"The modifier predicts too little of the outcome (under {_WEAK:.0%} of its variance)"
_EQUAL_SPREAD = alarm(
    "equal_spread",
    "This model assumes equal spread in both arms, normal residuals and one slope for all trials. "
    "A treatment that changes the outcome's SD by a tenth can pass for an interaction.",
)
_COMMON_BASELINE = alarm(
    "common_baseline",
    "This model assumes one baseline risk for all trials. Baseline risks that differ, above all "
    "with the trials' share of the modifier, can pass for an interaction.",
)


def leaning_terms(result: Result) -> Result:
    """Those that depend on the slopes within the summarised trials."""
    apart = (TREATMENT, ACROSS, ROWS_ONLY)
    return Result([e for e in result.estimates if e.given and e.term not in apart])


def allowance_words(borrowing: Borrowing) -> str:
    """A sentence for the methods paragraph, on the model in which spread may differ."""
    interaction = "varied between trials" if borrowing.arm_slopes.varying else "was common to all"
    return (
        f"Each trial had its own slope of the modifier, and the interaction {interaction}. The "
        f"treatment could scale the residual SD, by {1 / borrowing.limit:.2f} to "
        f"{borrowing.limit:.2f} with 95% prior probability."
    )


def _is_weak(borrowing: Borrowing) -> bool:
    if not (borrowing.continuous and borrowing.trials.has_rows.any()):
        return False
    return borrowing.arm_slopes.explained < _WEAK


def _model_warnings(borrowing: Borrowing) -> list[Note]:
    """What the model assumes, and the rows' signs that it does not hold."""
    if not borrowing.continuous:
        warnings = [] if borrowing.own_intercepts else [_COMMON_BASELINE]
        if odds_ratios_differ(borrowing.trials):
            warnings.append(
                alarm(
                    "slopes_differ",
                    "The modifier's odds ratio differs between the trials with IPD, which this "
                    "model "
                    "does not allow: prefer the method combined.",
                )
            )
        return warnings
    warnings = [] if borrowing.spread_may_differ else [_EQUAL_SPREAD]
    if borrowing.spread_may_differ and (ratio := borrowing.sd_ratios.unforeseen_ratio):
        text = (
            f"In the IPD the treated arm's residual SD is {ratio:.2f} times the control arm's, "
            "more of a change than sd_ratio_limit foresees: raise it, or prefer the IPD alone."
        )
        warnings.append(alarm("spread_differs", text))
    if piled := piled_end(borrowing.rows):
        warnings.append(
            alarm(
                "floor",
                f"The outcome has a {piled[0]}, with {piled[1]:.0%} of the IPD at it. That "
                "changes an "
                "arm's spread as its mean moves, and can pass for an interaction.",
            )
        )
    return warnings


def _support_warnings(borrowing: Borrowing, sign_in_doubt: bool) -> list[Note]:
    """Where the rows give a borrowed interaction little to stand on."""
    trials, warnings = borrowing.trials, []
    if sign_in_doubt:
        warnings.append(
            alarm(
                "sign_in_doubt",
                "The sign of the interaction is not identified: summaries tell a slope's size, "
                "and too little of its direction.",
            )
        )
    if (share := trials.n[trials.has_rows].sum() / trials.n.sum()) < _FEW_ROWS:
        warnings.append(
            caution(
                "few_rows",
                f"Under 10% of participants have IPD ({share:.1%}), so the interaction leans on "
                "the model's assumptions.",
            )
        )
    if _is_weak(borrowing):
        warnings.append(
            caution(
                "weak_modifier",
                f"{_TOO_WEAK} to borrow safely: a small change of spread can pass for an "
                "interaction.",
            )
        )
    return warnings


def _take_rows(result: Result, rows: Estimate) -> None:
    """Make `within` the IPD's own, and keep `ecological_bias` the difference that it names."""
    within = result["within"]
    for found in result.estimates:
        if found.term == ECOLOGICAL_BIAS and found.given:
            found.estimate += within.estimate - rows.estimate
            found.se = math.sqrt(found.se**2 + max(rows.se**2 - within.se**2, 0))
            found.wald()
    result.estimates[result.estimates.index(within)] = replace(
        rows,
        term=WITHIN,
        tau2=within.tau2,
        extras={},
        weights=dict(rows.weights),
        warnings=within.warnings,
        notes=list(rows.notes),
    )


def _weigh_against_rows(result: Result, borrowing: Borrowing, se: float | None) -> None:
    within, rows, trials = result["within"], result[ROWS_ONLY], borrowing.trials
    share = max(0.0, 1 - ((se or within.se) / rows.se) ** 2)
    summarised = trials.n[~trials.has_rows].sum()
    extra = round(min((rows.participants or 0) * share / (1 - share), summarised))
    within.extras |= {"borrowed": share, "extra_participants": extra}
    people = count(extra, "more participant")
    worth = f"{share:.0%} of its information, as much as {people} with IPD"
    within.notes.append(remark("borrowed", f"Summaries give {worth}."))
    if not summarised:
        return
    result.finding = f"For the interaction that borrows from them, summaries give {worth}."
    # The variance of the difference is the difference of the variances (Hausman 1978).
    if abs(within.estimate - rows.estimate) > Z95 * rows.se * math.sqrt(max(share, 0.1)):
        cause = (
            "A treatment can change the outcome's spread by other routes than this interaction."
            if borrowing.continuous
            else "The trials' risks can go with their share of the modifier for other reasons."
        )
        leaning_terms(result).warn(
            alarm(
                "summaries_conflict",
                "The summaries conflict with the IPD: prefer the estimate from the IPD alone. "
                f"{cause}",
            )
        )
    if not borrowing.continuous and share < _SLIGHT:
        leaning_terms(result).warn(
            caution(
                "little_borrowed",
                "The summaries' counts tell too little of the interaction for much to be borrowed: "
                "prefer the estimate from the IPD alone.",
            )
        )


def share_weights(within: Estimate, borrowing: Borrowing) -> None:
    """Simulated IPD would claim the weight of real ones; they get the share that was borrowed."""
    has_rows = borrowing.trials.has_rows
    if "borrowed" not in within.extras or has_rows.all():
        return
    share = within.extras["borrowed"]
    weights = np.array([within.weights.get(name, 0.0) for name in borrowing.trials.names])
    for group, total in ((has_rows, 1 - share), (~has_rows, share)):
        weights[group] *= 100 * total / (weights[group].sum() or 1)
    within.weights = dict(zip(borrowing.trials.names, map(float, weights), strict=True))


def finish(
    result: Result,
    borrowing: Borrowing,
    model: Integrated | None,
    sign_in_doubt: bool,
    se: float | None = None,
) -> Result:
    """`se` stands in for the interaction's own when the share borrowed is worked out."""
    trials, rows = borrowing.trials, Estimate(ROWS_ONLY)
    within = next((e for e in result.estimates if e.term == WITHIN and e.given), None)
    if within and trials.has_rows.any():
        rows = borrowing.rows_only()
        result.estimates.insert(result.estimates.index(within) + 1, rows)
    in_vain = bool(model and rows.given and _is_weak(borrowing) and model.ratios.promise < _SLIGHT)
    if in_vain or (borrowing.spread_may_differ and trials.has_rows.all() and rows.given):
        _take_rows(result, rows)
    Result([e for e in result.estimates if e is not rows]).note(*borrowing.notes)
    result.warn(*borrowing.warnings, *comparison_warnings(borrowing.evidence, trials.names))
    leaning = leaning_terms(result)
    if in_vain:
        weak = "The modifier was weak, so the interaction is from the IPD alone."
        result.description = joined(result.description, weak)
        leaning.warn(
            caution(
                "weak_modifier",
                f"{_TOO_WEAK} for anything to be borrowed, so the interaction is that of the "
                "rows only.",
            )
        )
    if not trials.has_rows.all():
        leaning.warn(*_model_warnings(borrowing))
        if not in_vain:
            leaning.warn(*_support_warnings(borrowing, sign_in_doubt))
    if rows.given:
        _weigh_against_rows(result, borrowing, se)
    for across in result.only(ACROSS).estimates:
        with contextlib.suppress(NotEstimable):
            if across.given:
                result.charts.append(
                    across_chart(borrowing.evidence, *borrowing.own_effects, across)
                )
    if model and leaning.estimates and not in_vain:
        add_sd_ratio_chart(result, model, borrowing.evidence.variables[0].name, rows)
    return result

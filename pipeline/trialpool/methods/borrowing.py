"""What stands beside an interaction that borrows from summaries: the rows' own, and warnings."""

import math

from trialpool.departures import FIRTH
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Z95, Estimate, Result
from trialpool.evidence.review import Evidence
from trialpool.methods.combined import combined
from trialpool.methods.meta_regression import meta_regression
from trialpool.methods.options import EffectOption, Residual
from trialpool.methods.pooling import comparison_warnings, grouped, left_out_notes, none_left
from trialpool.models.linear import borrowed_variance_note
from trialpool.simulated_ipd.linear import variance_groups
from trialpool.simulated_ipd.trials import gather, modifier_alone
from trialpool.text import count, listed

ROWS_ONLY = "within (rows only)"
_FEW_ROWS = 0.1


def can_borrow(evidence: Evidence) -> bool:
    """Whether there are both rows and summaries that the family can use."""
    try:
        trials = Borrowing(evidence, "common", "common").trials
    except NotEstimable:
        return False
    return bool(trials.has_rows.any() and not trials.has_rows.all())


def leaning_terms(result: Result) -> Result:
    """Those that depend on the slopes within the summarised trials."""
    apart = ("treatment", "across", ROWS_ONLY)
    return Result([e for e in result.estimates if e.given and e.term not in apart])


class Borrowing:
    """The trials of an analysis, ready for a method of the simulated-IPD family."""

    def __init__(self, evidence: Evidence, residual: Residual, effect: EffectOption) -> None:
        self.evidence, self.residual, self.effect = modifier_alone(evidence), residual, effect
        if evidence.outcome == "survival":
            raise NotEstimable("survival rows are rebuilt from curves, not from summaries")
        if evidence.outcome == "binary" and self.evidence.variables[0].kind != "binary":
            raise NotEstimable("a binary outcome needs a study with rows and a binary modifier")
        trials, reasons = gather(self.evidence)
        if trials is None:
            raise none_left(reasons)
        self.trials, self.notes = trials, left_out_notes(reasons)
        if others := [v.name for v in evidence.variables if v.name != evidence.question.modifier]:
            self.notes.append(f"Not adjusted for {listed(others)}: only the modifier is used.")
        sizes = {study.name: study.size or 0 for study in evidence.pairs}
        self.sizes = {
            name: round(n) for name, n in zip(trials.names, trials.n.sum(axis=1), strict=True)
        }
        lost = {
            k: count(sizes[k] - n, "participant") for k, n in self.sizes.items() if n < sizes[k]
        }
        self.notes += grouped(lost, "{}: left out {} without the modifier.")
        if evidence.outcome == "continuous":
            self.members, small = variance_groups(trials, residual == "per_study")
            self.notes += borrowed_variance_note(small)

    def _beside_rows(self, result: Result, within: Estimate, se: float) -> None:
        own = combined(self.evidence, effect=self.effect, residual=self.residual).estimates
        rows = next((e for e in own if e.term == "within"), Estimate(""))
        rows.term, rows.notes = ROWS_ONLY, [note for note in rows.notes if note == FIRTH]
        result.estimates.insert(result.estimates.index(within) + 1, rows)
        if not rows.given:
            return
        share = max(0.0, 1 - (se / rows.se) ** 2)
        within.extras["borrowed"] = share
        within.notes.append(f"Summaries give {share:.0%} of its information.")
        # The variance of the difference is the difference of the variances (Hausman 1978).
        if abs(within.estimate - rows.estimate) > Z95 * rows.se * math.sqrt(max(share, 0.1)):
            leaning_terms(result).warn(
                "The summaries conflict with the rows: prefer the estimate from rows only. A "
                "treatment can change the outcome's spread by other routes than this interaction."
            )

    def finish(self, result: Result, sign_in_doubt: bool, se: float | None = None) -> Result:
        """`se` stands in for the interaction's own when the share borrowed is worked out."""
        trials = self.trials
        result.note(*self.notes).warn(*comparison_warnings(self.evidence, trials.names))
        leaning = leaning_terms(result)
        if sign_in_doubt:
            leaning.warn(
                "The sign of the interaction is not identified: summaries tell a slope's size, "
                "and too little of its direction."
            )
        if (share := trials.n[trials.has_rows].sum() / trials.n.sum()) < _FEW_ROWS:
            leaning.warn(
                f"Under 10% of participants have rows ({share:.1%}), so the interaction leans on "
                "the model's assumptions."
            )
        within = next((e for e in leaning.estimates if e.term == "within"), None)
        if within and trials.has_rows.any():
            self._beside_rows(result, within, se or within.se)
        result.charts += meta_regression(self.evidence).charts
        return result

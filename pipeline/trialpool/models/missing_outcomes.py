"""Add the notes and warnings about participants who have no outcome."""

from trialpool.core.text import count, listed
from trialpool.estimates.notes import alarm, caution, remark
from trialpool.estimates.result import Result
from trialpool.estimates.terms import RANDOMISED
from trialpool.evidence.review import Evidence

_HARMFUL_BIAS = 0.5
"""A bias of this many standard errors takes a 95% interval's coverage to 92%."""
_FEW_LOST, _MANY_LOST = 0.02, 0.2


def compare_with_completers(result: Result, evidence: Evidence) -> None:
    """Add notes and warnings to a result, in place, if some participants have no outcome.

    `treatment` is the effect among those who have one. It gets a warning if it differs much from
    the effect among all randomised, or if many are lost and that effect was not estimated.
    """
    completers = result["treatment"]
    used = [study for study in evidence.comparable if study.name in completers.weights]
    lost = sum(study.lost for study in used if study.rows)
    if not lost:
        return
    share = lost / (lost + sum(len(study.rows) for study in used if study.rows))
    everyone = next((e for e in result.only(RANDOMISED).estimates if e.given), None)
    if everyone is None:
        if share > _MANY_LOST:
            text = (
                f"{share:.0%} of the participants have no outcome, so this is the completers' "
                "effect. With covariates, that among all randomised is estimated too."
            )
            completers.warnings.append(caution("missing_outcomes", text))
        return
    text = (
        f"It stands also for {count(lost, 'participant')} without an outcome ({share:.0%}), if "
        f"outcomes are missing at random given the arm and {listed(evidence.question.adjustment)}."
    )
    everyone.notes.append(remark("all_randomised", text))
    if not all(study.rows for study in used):
        text = "Studies without IPD enter as they were summarised."
        everyone.notes.append(remark("all_randomised", text))
    gap = abs(everyone.estimate - completers.estimate) / completers.se
    if gap > _HARMFUL_BIAS and share > _FEW_LOST:
        text = (
            f"This is the completers' effect. {share:.0%} of the participants have no outcome, and "
            f"the effect among all randomised differs by {gap:.1f} standard errors: report both."
        )
        completers.warnings.append(alarm("missing_outcomes", text))

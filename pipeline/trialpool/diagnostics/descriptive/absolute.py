"""Turn a pooled effect into a difference in risk and a number needed to treat."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from trialpool.config.data import Outcome
from trialpool.core.text import count
from trialpool.estimates.notes import Note, caution, remark
from trialpool.estimates.result import NAN, Estimate, Result
from trialpool.estimates.terms import TREATMENT, Kind, Term
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.outcomes.measures.measure import Measure

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("baseline_risk", "difference", "lower", "upper", "number_needed")


def number_needed(difference: float) -> float:
    """Return the number of people who must be treated for one event fewer, or one more."""
    return 1 / abs(difference) if difference else math.inf


@dataclass(frozen=True)
class BaselineRisk:
    """A risk without treatment, and where it comes from."""

    risk: float
    source: str
    studies: tuple[str, ...] = ()
    """If the risk is a median, these are the one or two studies in the middle."""


@dataclass(frozen=True)
class AbsoluteEffect:
    """A difference in risk at one baseline risk, with its confidence limits."""

    term: Term
    baseline: BaselineRisk
    difference: float
    lower: float
    upper: float

    @property
    def given(self) -> bool:
        return not math.isnan(self.difference)

    def row(self) -> dict[str, Any]:
        figures = self.baseline.risk, self.difference, self.lower, self.upper
        figures_and_number = (*figures, number_needed(self.difference))
        return {"term": str(self.term), **dict(zip(_FIGURES, figures_and_number, strict=True))}


@dataclass
class AbsoluteEffects:
    """The absolute effects of one outcome's main method, with any notes on them."""

    method: str = ""
    horizon: float | None = None
    effects: list[AbsoluteEffect] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def _control_risk(evidence: Evidence, study: Study, horizon: float | None) -> tuple[float, int]:
    """Return the risk in a study's first arm, or NaN if it is unknown, and that arm's size."""
    if study.rows is None:
        arm = study.arms[0] if study.arms else None
        return ((arm.events or 0) / arm.n, arm.n) if arm else (NAN, 0)
    rows = study.rows.take(study.rows.arm == 0)
    return evidence.family.risk(rows, horizon), len(rows)


def _typical_control_risk(
    evidence: Evidence, studies: list[Study], horizon: float | None
) -> BaselineRisk | None:
    controls = [_control_risk(evidence, study, horizon) for study in studies]
    risks, sizes = np.reshape(
        [(risk, n) for risk, n in controls if not math.isnan(risk)], (-1, 2)
    ).T
    if not len(risks):
        return None
    studied = count(len(risks), "study")
    if 0 < (median := float(np.median(risks))) < 1:
        middle = np.sort(risks)[[(len(risks) - 1) // 2, len(risks) // 2]]
        names = (s.name for s, (risk, _) in zip(studies, controls, strict=True) if risk in middle)
        return BaselineRisk(median, f"the median control risk of {studied}", tuple(names))
    # Where most control arms have no events, the median would deny any effect.
    mean = float(np.average(risks, weights=sizes))
    return (
        BaselineRisk(mean, f"the risk of all the controls of {studied}") if 0 < mean < 1 else None
    )


def control_risks(evidence: Evidence, horizon: float | None) -> dict[Kind, BaselineRisk]:
    """Return the typical control risk, for the treatment effect and for a network's comparisons."""
    if not evidence.measure.absolute:
        return {}
    reference = evidence.question.treatment.reference
    linked = [s for s in evidence.studies if len(s.labels) > 1 and s.labels[0] == reference]
    groups = {
        Kind.TREATMENT: evidence.comparable,
        Kind.COMPARISON: [study for study in linked if not study.left_out],
    }
    baselines = {
        kind: _typical_control_risk(evidence, studies, horizon) for kind, studies in groups.items()
    }
    return {kind: baseline for kind, baseline in baselines.items() if baseline}


def main_effects(results: Mapping[str, Result], reference: str) -> tuple[str, list[Estimate]]:
    """Return the label and estimates of the first method with effects against the reference."""
    for label, result in results.items():
        against_reference = [
            e
            for e in result.estimates
            if e.term == TREATMENT
            or (e.term.kind == Kind.COMPARISON and e.term.comparison[1] == reference)
        ]
        if given := [estimate for estimate in against_reference if estimate.given]:
            return label, given
    return "", []


def _at_baseline(measure: Measure, estimate: Estimate, baseline: BaselineRisk) -> AbsoluteEffect:
    """Apply an effect to a baseline risk. An impossible resulting risk gives NaN."""
    ends = estimate.estimate, estimate.lower, estimate.upper
    changes = [measure.risk_change(baseline.risk, effect) for effect in ends]
    impossible = baseline.risk + changes[0] < 0 or baseline.risk + changes[0] >= 1
    return AbsoluteEffect(estimate.term, baseline, *([NAN] * 3 if impossible else changes))


def absolute_effects(
    outcome: Outcome,
    results: Mapping[str, Result],
    reference: str,
    study_risks: Mapping[Kind, BaselineRisk],
) -> AbsoluteEffects:
    """Return the absolute effects of the main method.

    They are at the outcome's `baseline_risk` if it is given, and otherwise at `study_risks`.
    """
    measure, (label, estimates) = outcome.effect_measure, main_effects(results, reference)
    result = AbsoluteEffects(label, outcome.horizon)
    if not (measure.absolute and estimates):
        return result
    given = [BaselineRisk(risk, "as given") for risk in outcome.baseline_risk]
    kind = estimates[0].term.kind
    baselines = given or ([study_risks[kind]] if kind in study_risks else [])
    if not baselines and not measure.ratio:
        baselines = [BaselineRisk(NAN, "not needed")]
    if not baselines:
        needed = "outcome.baseline_risk, since the studies give no control risk"
        if measure.family.has_follow_up and outcome.horizon is None:
            needed = "outcome.horizon, the time by which the risk is taken"
        result.notes.append(remark("no_baseline_risk", f"For absolute effects, give {needed}."))
    result.effects = [
        _at_baseline(measure, e, baseline) for e in estimates for baseline in baselines
    ]
    for effect in result.effects:
        risk = effect.baseline.risk
        opening = f"At a baseline risk of {100 * risk:.3g}%, the {measure.words}"
        if not effect.given:
            text = f"{opening} implies an impossible risk, so no absolute effect is given."
            result.notes.append(caution("impossible_risk", text))
        elif risk + effect.lower < 0 or risk + effect.upper >= 1:
            text = f"{opening} has an interval that reaches beyond the possible risks."
            result.notes.append(remark("impossible_risk", text))
    result.notes = list(dict.fromkeys(result.notes))
    return result


def absolute(
    evidence: Evidence, result: Result, baseline_risk: float | Sequence[float] | None = None
) -> "pd.DataFrame":
    """Turn a pooled effect into a difference in risk and a number needed to treat.

    Use it on the result of a method for a binary or a survival outcome, to say what the effect
    means at a given risk without treatment.

    This function gives everything to a caller who holds the data. The rule for small cells applies
    only to the workflow's results.

    Parameters
    ----------
    evidence : Evidence
        The studies from which `result` was estimated.
    result : Result
        A result with `treatment`, or with a network's comparisons against the reference.
    baseline_risk : float or sequence of float, optional
        The risks without treatment. The default is the outcome's `baseline_risk`, or else the
        studies' median control risk.

    Returns
    -------
    DataFrame
        A row for each term and baseline risk, with the columns `term`, `baseline_risk`,
        `difference`, `lower`, `upper` and `number_needed`, as in absolute.csv.

    Raises
    ------
    ValueError
        If the result is in another measure than the evidence, if the measure gives no difference in
        risk, or if there is no effect or no baseline risk to use.

    Examples
    --------
    >>> import pandas as pd, trialpool
    >>> arms = pd.DataFrame({"study": ["Ash", "Elm", "Oak"], "n_treatment": 80, "n_control": 80})
    >>> arms = arms.assign(events_treatment=[8, 12, 15], events_control=[15, 20, 21])
    >>> evidence = trialpool.prepare(aggregate=arms, outcome={"type": "binary"})
    >>> table = trialpool.absolute(evidence, trialpool.two_stage(evidence), [0.1, 0.3])
    >>> table["difference"].round(3).tolist()
    [-0.042, -0.107]
    """
    import pandas as pd

    outcome, measure = evidence.question.outcome, evidence.measure
    if result.measure != measure.name:
        raise ValueError(f"the result is not a {measure.words}, so it is of other evidence")
    if not measure.absolute:
        raise ValueError(f"a {measure.words} gives no difference in risk")
    if baseline_risk is not None:
        risks = np.atleast_1d(np.asarray(baseline_risk, dtype=float)).tolist()
        outcome = Outcome(**outcome.model_dump() | {"baseline_risk": risks})
    reference = evidence.question.treatment.reference or ""
    study_risks = control_risks(evidence, outcome.horizon)
    absolutes = absolute_effects(outcome, {"": result}, reference, study_risks)
    if not absolutes.effects:
        raise ValueError(
            " ".join(absolutes.notes) or "the result has no effect against the reference"
        )
    return pd.DataFrame([effect.row() for effect in absolutes.effects])

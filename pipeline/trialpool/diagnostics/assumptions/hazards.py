"""Test proportional hazards in each study, and check its Cox fit against lifelines."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from trialpool.core.arrays import Floats
from trialpool.core.errors import NotEstimable
from trialpool.core.text import quoted
from trialpool.engines.likelihoods.kernels import Cox, RiskSets
from trialpool.engines.survival.kaplan_meier import KaplanMeier
from trialpool.estimates.departures import FIRTH
from trialpool.estimates.notes import Note, alarm
from trialpool.estimates.prose import Prose, cite, join_sentences
from trialpool.estimates.result import Listing
from trialpool.estimates.tagged import Tagged
from trialpool.evidence.review import Evidence
from trialpool.models.study_fits.regression import study_model
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients

_FEWEST_EVENTS = 5
# lifelines takes about 30 ms for a study, and 20 s for a million people.
_MOST_STUDIES_CHECKED = 30
_MOST_PEOPLE_CHECKED = 5000


@dataclass(frozen=True)
class _CoxFit:
    rows: Rows
    design: Floats
    coefficients: Coefficients


def _cox_fit(evidence: Evidence, rows: Rows) -> _CoxFit:
    """Fit one study's Cox model, unless it needs more than the plain partial likelihood."""
    if rows.cluster is not None:
        raise NotEstimable("it randomised clusters, and the test is for independent people")
    design = study_model(evidence.family, rows, evidence.variables).design
    coefficients = evidence.family.regress(rows, design)
    if FIRTH in coefficients.notes or rows.outcome.sum() < _FEWEST_EVENTS:
        raise NotEstimable("it has too few events")
    return _CoxFit(rows, design, coefficients)


def _drift_p(fit: _CoxFit) -> float:
    """Test the treatment's scaled Schoenfeld residuals against time on the Kaplan-Meier scale."""
    time, events, covariance = fit.rows.time, fit.rows.outcome, fit.coefficients.covariance
    assert time is not None
    sets = RiskSets(time, events)
    scaled = covariance[0] @ Cox(fit.design, sets).schoenfeld(fit.coefficients.values)
    times = KaplanMeier(time, events).at(time[sets.order][sets.cases])
    if np.ptp(times) == 0:
        raise NotEstimable("all its events are at one time")
    times -= times.mean()
    statistic = len(times) * (times @ scaled) ** 2 / (covariance[0, 0] * (times @ times))
    return float(scipy.special.chdtrc(1, statistic))


def _lifelines_agrees(fit: _CoxFit) -> bool:
    """Return True if lifelines, started at our estimate, ends within a hundredth of an SE of it."""
    import pandas as pd
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    # lifelines takes its starting point on the scale of standardised columns.
    ours, units = fit.coefficients.values, fit.design.std(axis=0, ddof=1)
    frame = pd.DataFrame(fit.design / units).add_prefix("x")
    frame = frame.assign(time=fit.rows.time, event=fit.rows.outcome)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            theirs = CoxPHFitter().fit(frame, "time", "event", initial_point=ours * units)
        except ConvergenceError:
            return False
    difference = theirs.params_["x0"] / units[0] - ours[0]
    return bool(abs(difference) < 0.01 * math.sqrt(fit.coefficients.covariance[0, 0]))


def _sample(rows: Rows) -> Rows:
    """Sample a large study evenly, with up to half of the sample having an event and half not."""
    kept = np.zeros(len(rows), dtype=bool)
    for group in map(np.flatnonzero, (rows.outcome > 0, rows.outcome == 0)):
        size = min(len(group), _MOST_PEOPLE_CHECKED // 2)
        kept[group[np.linspace(0, len(group), size, endpoint=False).astype(int)]] = True
    return rows.take(kept)


def _check_by_lifelines(evidence: Evidence, fits: dict[str, _CoxFit]) -> dict[str, bool]:
    """Return, for each study that was checked, whether lifelines agrees with our fit."""
    largest = sorted(fits, key=lambda name: -len(fits[name].rows))[:_MOST_STUDIES_CHECKED]
    agrees = {}
    for name in (name for name in fits if name in largest):
        fit = fits[name]
        with suppress(NotEstimable):  # a sample may allow no plain fit
            if len(fit.rows) > _MOST_PEOPLE_CHECKED:
                fit = _cox_fit(evidence, _sample(fit.rows))
            agrees[name] = _lifelines_agrees(fit)
    return agrees


def _what_was_checked(fits: dict[str, _CoxFit], checked: list[str]) -> str:
    """Return the caption's sentence on which fits lifelines repeated."""
    if not checked:
        return ""
    text = "A second program, lifelines, fitted the Cox model of each tested study again"
    if len(checked) < len(fits):
        text = (
            f"A second program, lifelines, fitted the Cox models of {len(checked)} of the "
            f"{len(fits)} tested studies again, taking the largest first"
        )
    if sampled := [name for name in checked if len(fits[name].rows) > _MOST_PEOPLE_CHECKED]:
        text += (
            f". In {quoted(sampled)}, the two programs were compared on a sample of at most "
            f"{_MOST_PEOPLE_CHECKED:,} people"
        )
    return Tagged(f"{text}.").using("lifelines")


def _warnings(p_values: dict[str, float], agrees: dict[str, bool]) -> Iterator[Note]:
    if failing := [name for name, p in p_values.items() if p < 0.05 / len(p_values)]:
        text = (
            f"The treatment's hazard ratio changes over time in {quoted(failing)}, so it is an "
            "average over follow-up; measure: restricted_mean needs no constant ratio."
        )
        yield alarm("hazards_not_proportional", text, failing)
    if unconfirmed := [name for name in agrees if not agrees[name]]:
        text = (
            f"A second program, lifelines, does not confirm the estimate for {quoted(unconfirmed)}."
        )
        yield alarm("programs_disagree", text, unconfirmed)


def proportional_hazards(evidence: Evidence) -> tuple[Listing, list[Note]]:
    """Return a table of each study's test, and warnings of failed tests or unconfirmed fits."""
    table, fits, p_values = [], {}, {}
    for study in evidence.comparable:
        if study.rows is None:
            continue
        try:
            fit = _cox_fit(evidence, study.rows.completed(0))
            p_values[study.name], fits[study.name], note = _drift_p(fit), fit, ""
        except NotEstimable as reason:
            p_values[study.name], note = math.nan, f"Not tested: {reason}."
        events = int(study.rows.outcome.sum())
        table.append(
            {"study": study.name, "events": events, "p": p_values[study.name], "note": note}
        )
    agrees = _check_by_lifelines(evidence, fits)
    test = Prose(
        "Whether the treatment's Schoenfeld residuals drift with time ({}), in the first "
        "imputation if there are several.",
        cite("Grambsch and Therneau", 1994),
    )
    caption = join_sentences(test, _what_was_checked(fits, list(agrees)))
    return Listing("Proportional hazards", table, caption=caption), list(
        _warnings(p_values, agrees)
    )

"""Each study's test of proportional hazards, and a second program's check of its Cox fit."""

import math
from typing import Any

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.diagnostics.survival import kaplan_meier
from trialpool.engines.kernels import Cox, RiskSets
from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients
from trialpool.results.departures import FIRTH
from trialpool.results.notes import Note, alarm
from trialpool.results.prose import Prose, cite
from trialpool.results.result import Listing
from trialpool.study_fits.regression import study_model
from trialpool.text import quoted

_FEWEST_EVENTS = 5


def _drift_p(rows: Rows, design: Floats, fit: Coefficients) -> float:
    """Of the treatment's scaled Schoenfeld residuals, against time on the Kaplan-Meier scale."""
    assert rows.time is not None
    sets = RiskSets(rows.time, rows.outcome)
    scaled = fit.covariance[0] @ Cox(design, sets).schoenfeld(fit.values)
    times = kaplan_meier(rows, rows.time[sets.order][sets.cases])
    if np.ptp(times) == 0:
        raise NotEstimable("all its events are at one time")
    times -= times.mean()
    statistic = len(times) * (times @ scaled) ** 2 / (fit.covariance[0, 0] * (times @ times))
    return float(scipy.special.chdtrc(1, statistic))


def _lifelines_agrees(rows: Rows, design: Floats, fit: Coefficients) -> bool:
    """Whether a Newton step on lifelines' own likelihood leaves the estimate where it is."""
    import pandas as pd
    from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

    assert rows.time is not None
    order, units = np.lexsort([rows.outcome, rows.time]), design.std(axis=0)
    data = [rows.time[order], rows.outcome[order] > 0, np.ones(len(rows))]
    # Its public fit would take ten times as long, for residuals and baselines that are not needed.
    with np.errstate(all="ignore"):
        curvature, slope, _ = SemiParametricPHFitter()._get_efron_values_single(
            pd.DataFrame(design[order] / units), *map(pd.Series, data), None, fit.values * units
        )
    step = np.linalg.solve(curvature, slope)[0] / units[0]
    return bool(abs(step) < 0.01 * math.sqrt(fit.covariance[0, 0]))


def _tested(evidence: Evidence, rows: Rows) -> tuple[float, bool]:
    if rows.cluster is not None:
        raise NotEstimable("it randomised clusters, and the test is for independent people")
    design = study_model(evidence.family, rows, evidence.variables).design
    fit = evidence.family.regress(rows, design)
    if FIRTH in fit.notes or rows.outcome.sum() < _FEWEST_EVENTS:
        raise NotEstimable("it has too few events")
    return _drift_p(rows, design, fit), _lifelines_agrees(rows, design, fit)


def proportional_hazards(evidence: Evidence) -> tuple[Listing, list[Note]]:
    """The table, and any warnings."""
    rows: list[dict[str, Any]] = []
    doubtful = []
    for study in evidence.comparable:
        if study.rows is not None:
            row = {"study": study.name, "events": int(study.rows.outcome.sum())}
            try:
                p, agrees = _tested(evidence, study.rows.completed(0))
            except NotEstimable as reason:
                rows.append(row | {"p": np.nan, "note": f"Not tested: {reason}."})
                continue
            rows.append(row | {"p": p, "note": ""})
            if not agrees:
                doubtful.append(study.name)
    found = []
    if failing := [row["study"] for row in rows if row["p"] < 0.05 / len(rows)]:
        text = (
            f"The treatment's hazard ratio changes over time in {quoted(failing)}, so it is an "
            "average over follow-up; measure: restricted_mean needs no constant ratio."
        )
        found.append(alarm("hazards_not_proportional", text, failing))
    if doubtful:
        text = f"A second program, lifelines, finds another estimate for {quoted(doubtful)}."
        found.append(alarm("programs_disagree", text, doubtful))
    caption = Prose(
        "Whether the treatment's Schoenfeld residuals drift with time ({}), in the first "
        "imputation if there are several.",
        cite("Grambsch and Therneau", 1994),
    )
    return Listing("Proportional hazards", rows, caption=caption), found

"""Kaplan-Meier curves and checks of proportional hazards, by lifelines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.exceptions import ConvergenceError
from lifelines.statistics import proportional_hazard_test

from trialpool.arrays import Floats
from trialpool.diagnostics.baseline import FEWEST_SHOWN
from trialpool.errors import NotEstimable
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.outcomes.data import Rows
from trialpool.results.departures import FIRTH
from trialpool.results.notes import Note, alarm
from trialpool.results.prose import Prose, cite
from trialpool.results.result import Chart, Listing, Series
from trialpool.study_fits.regression import study_model
from trialpool.text import quoted

_MOST_PANELS = 30
_GRID = 120


def _curve(rows: Rows, arm: int, *, public: bool) -> tuple[Floats, Floats] | None:
    """On a grid, and unless `public` only while enough are at risk: it shows nobody's own time."""
    own = rows.take(rows.arm == arm)
    if own.time is None or len(own) <= FEWEST_SHOWN:
        return None
    end = own.time.max() if public else float(f"{np.sort(own.time)[-FEWEST_SHOWN]:.2g}")
    grid = np.linspace(0, end, _GRID)
    fit = KaplanMeierFitter().fit(own.time, own.outcome)
    return grid, fit.survival_function_at_times(grid).to_numpy()


def _panel(evidence: Evidence, study: Study, title: str, caption: str) -> Chart:
    series = []
    colours = list(dict.fromkeys(label for each in evidence.studies for label in each.labels))
    for arm, label in enumerate(study.labels):
        if study.rows is not None and (curve := _curve(study.rows, arm, public=bool(study.curves))):
            series.append(
                Series(
                    curve[0].tolist(),
                    curve[1].tolist(),
                    "steps",
                    label,
                    colour=colours.index(label),
                )
            )
        if study.curves:
            given = study.curves[arm]
            series.append(
                Series(
                    list(given.time), list(given.survival), "points", colour=colours.index(label)
                )
            )
    time = evidence.question.outcome.time or "Time"
    return Chart(
        title, time, "Free of the event", series, caption, y_limits=(0, 1.03), panel=study.name
    )


def curves(evidence: Evidence) -> list[Chart]:
    own = [study for study in evidence.studies if study.rows and not study.curves]
    caption = f"Unadjusted, and drawn while about {FEWEST_SHOWN} or more are at risk in the arm."
    if len(own) > _MOST_PANELS:
        own = sorted(own, key=lambda study: -(study.size or 0))[:_MOST_PANELS]
        caption += f" Only the {_MOST_PANELS} largest studies are shown."
    charts = [_panel(evidence, study, "Kaplan-Meier curves", caption) for study in own]
    caption = "Lines come from the rebuilt rows, and points are the digitised ones."
    title = "Rebuilt over given curves"
    charts += [_panel(evidence, s, title, caption) for s in evidence.studies if s.curves]
    return [chart for chart in charts if chart.series]


def numbers_at_risk(evidence: Evidence) -> Listing:
    rows = []
    for study in evidence.studies:
        if study.rows is not None and (time := study.rows.time) is not None:
            marks = np.arange(4) * float(f"{time.max() / 4:.1g}")
            for arm, label in enumerate(study.labels):
                counts = (f"{(time[study.rows.arm == arm] >= t).sum():,} at {t:g}" for t in marks)
                rows.append({"study": study.name, "arm": label, "at risk": "; ".join(counts)})
    return Listing("Numbers at risk", rows)


def _schoenfeld(evidence: Evidence, rows: Rows) -> tuple[float, bool]:
    """The p-value for treatment, and whether lifelines finds the estimate that we found."""
    design = study_model(evidence.family, rows, evidence.variables).design
    ours = evidence.family.regress(rows, design)
    if FIRTH in ours.notes or rows.outcome.sum() < FEWEST_SHOWN:
        raise NotEstimable("it has too few events")
    units = design.std(axis=0)
    frame = pd.DataFrame(design / units).add_prefix("x").assign(t=rows.time, d=rows.outcome)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fit = CoxPHFitter().fit(frame, "t", "d", initial_point=ours.values * units)
        except ConvergenceError:
            raise NotEstimable("the check did not converge") from None
        test = proportional_hazard_test(fit, frame, time_transform="km")
    gap = abs(fit.params_["x0"] / units[0] - ours.values[0])
    return float(test.summary["p"]["x0"]), bool(gap < 0.01 * np.sqrt(ours.covariance[0, 0]))


def proportional_hazards(evidence: Evidence) -> tuple[Listing, list[Note]]:
    """The table, and any warnings."""
    rows: list[dict[str, Any]] = []
    doubtful = []
    for study in evidence.comparable:
        if study.rows is not None:
            row = {"study": study.name, "events": int(study.rows.outcome.sum())}
            try:
                p, agrees = _schoenfeld(evidence, study.rows.completed(0))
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

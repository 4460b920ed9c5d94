"""Kaplan-Meier curves, and the numbers at risk."""

import numpy as np

from trialpool.arrays import Floats
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.outcomes.data import Rows
from trialpool.results.result import Chart, Listing, Series
from trialpool.results.tagged import Tagged

_MOST_PANELS = 30
_GRID = 120


def _curve(rows: Rows, arm: int, fewest: int) -> tuple[Floats, Floats] | None:
    """Return an arm's curve on a grid, while about the `fewest` people are still at risk.

    It thus shows no participant's own time.
    """
    from lifelines import KaplanMeierFitter

    in_arm = rows.take(rows.arm == arm)
    if in_arm.time is None or len(in_arm) <= fewest:
        return None
    end = in_arm.time.max() if fewest < 2 else float(f"{np.sort(in_arm.time)[-fewest]:.2g}")
    grid, curve = np.linspace(0, end, _GRID), KaplanMeierFitter().fit(in_arm.time, in_arm.outcome)
    return grid, curve.survival_function_at_times(grid).to_numpy()


def _fewest(evidence: Evidence, study: Study) -> int:
    """Return the fewest people at risk that may be shown. Rebuilt people need no protection."""
    return 1 if study.curves else evidence.smallest_group


def _panel(evidence: Evidence, study: Study, title: str, caption: str) -> Chart:
    series = []
    colours = list(dict.fromkeys(label for other in evidence.studies for label in other.labels))
    for arm, label in enumerate(study.labels):
        colour = colours.index(label)
        if study.rows is not None and (curve := _curve(study.rows, arm, _fewest(evidence, study))):
            times, levels = curve
            series.append(Series(times.tolist(), levels.tolist(), "steps", label, colour=colour))
        if study.curves:
            given = study.curves[arm]
            series.append(Series(list(given.time), list(given.survival), "points", colour=colour))
    caption = Tagged(caption).using("lifelines")
    time = evidence.question.outcome.time or "Time"
    return Chart(
        title, time, "Free of the event", series, caption, y_limits=(0, 1.03), panel=study.name
    )


def curves(evidence: Evidence) -> list[Chart]:
    """Chart the curves of the studies with IPD, and each rebuilt curve over its given points."""
    with_ipd = [study for study in evidence.studies if study.rows and not study.curves]
    caption = (
        f"Unadjusted, and drawn while about {evidence.smallest_group} or more are at risk in "
        "the arm."
    )
    if len(with_ipd) > _MOST_PANELS:
        with_ipd = sorted(with_ipd, key=lambda study: -(study.size or 0))[:_MOST_PANELS]
        caption += f" Only the {_MOST_PANELS} largest studies are shown."
    charts = [_panel(evidence, study, "Kaplan-Meier curves", caption) for study in with_ipd]
    caption = "Lines come from the rebuilt IPD, and points are the digitised ones."
    title = "Rebuilt over given curves"
    charts += [_panel(evidence, s, title, caption) for s in evidence.studies if s.curves]
    return [chart for chart in charts if chart.series]


def numbers_at_risk(evidence: Evidence) -> Listing:
    """List how many people of each arm are at risk, at four times."""
    rows = []
    for study in evidence.studies:
        if study.rows is not None and (time := study.rows.time) is not None:
            marks, fewest = np.arange(4) * float(f"{time.max() / 4:.1g}"), _fewest(evidence, study)
            for arm, label in enumerate(study.labels):
                counts = (time[study.rows.arm == arm, None] >= marks).sum(axis=0)
                shown = [
                    f"under {fewest} at {mark:g}" if mark and n < fewest else f"{n:,} at {mark:g}"
                    for n, mark in zip(counts, marks, strict=True)
                ]
                rows.append({"study": study.name, "arm": label, "at risk": "; ".join(shown)})
    return Listing("Numbers at risk", rows)

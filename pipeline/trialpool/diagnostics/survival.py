"""Kaplan-Meier curves, and the numbers at risk."""

import numpy as np

from trialpool.arrays import Floats
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.outcomes.data import Rows
from trialpool.results.result import Chart, Listing, Series

_MOST_PANELS = 30
_GRID = 120


def kaplan_meier(rows: Rows, times: Floats) -> Floats:
    """The share still free of the event just after each of these times."""
    assert rows.time is not None
    order = np.lexsort([-rows.outcome, rows.time])
    levels = np.append(1, np.cumprod(1 - rows.outcome[order] / np.arange(len(rows), 0, -1)))
    return levels[np.searchsorted(rows.time[order], times, "right")]


def _curve(rows: Rows, arm: int, fewest: int) -> tuple[Floats, Floats] | None:
    """On a grid, and only while about the `fewest` are at risk: it shows nobody's own time."""
    own = rows.take(rows.arm == arm)
    if own.time is None or len(own) <= fewest:
        return None
    end = own.time.max() if fewest < 2 else float(f"{np.sort(own.time)[-fewest]:.2g}")
    grid = np.linspace(0, end, _GRID)
    return grid, kaplan_meier(own, grid)


def _fewest(evidence: Evidence, study: Study) -> int:
    return 1 if study.curves else evidence.smallest_group


def _panel(evidence: Evidence, study: Study, title: str, caption: str) -> Chart:
    series = []
    colours = list(dict.fromkeys(label for each in evidence.studies for label in each.labels))
    for arm, label in enumerate(study.labels):
        if study.rows is not None and (curve := _curve(study.rows, arm, _fewest(evidence, study))):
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
    caption = (
        f"Unadjusted, and drawn while about {evidence.smallest_group} or more are at risk in "
        "the arm."
    )
    if len(own) > _MOST_PANELS:
        own = sorted(own, key=lambda study: -(study.size or 0))[:_MOST_PANELS]
        caption += f" Only the {_MOST_PANELS} largest studies are shown."
    charts = [_panel(evidence, study, "Kaplan-Meier curves", caption) for study in own]
    caption = "Lines come from the rebuilt IPD, and points are the digitised ones."
    title = "Rebuilt over given curves"
    charts += [_panel(evidence, s, title, caption) for s in evidence.studies if s.curves]
    return [chart for chart in charts if chart.series]


def numbers_at_risk(evidence: Evidence) -> Listing:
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

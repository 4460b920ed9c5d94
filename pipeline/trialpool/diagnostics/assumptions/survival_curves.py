"""Compute each study's Kaplan-Meier curves and numbers at risk, for the report."""

import numpy as np

from trialpool.core.arrays import Floats
from trialpool.estimates.private import Omit, joined, private
from trialpool.estimates.result import Chart, Listing, Series
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study

_MOST_PANELS = 30
_GRID = 120


def _at_risk(times: Floats, grid: Floats) -> list[int]:
    return [len(times) - int(n) for n in np.searchsorted(np.sort(times), grid)]


def _curve(study: Study, arm: int, colour: int) -> Series:
    """Return an arm's curve on a round grid, so that it shows no participant's own time."""
    from lifelines import KaplanMeierFitter

    assert study.rows is not None and study.rows.time is not None
    in_arm = study.rows.arm == arm
    times, events = study.rows.time[in_arm], study.rows.outcome[in_arm]
    step = float(f"{times.max() / _GRID:.1g}") or 1.0
    grid = np.arange(times.max() // step + 1) * step
    levels = KaplanMeierFitter().fit(times, events).survival_function_at_times(grid)
    series = Series(grid.tolist(), levels.tolist(), "steps", study.labels[arm], colour=colour)
    if not study.curves:  # rebuilt people need no protection
        series.describes = [(size,) for size in _at_risk(times, grid)]
    return series


def _panel(evidence: Evidence, study: Study, title: str, caption: str) -> Chart:
    series = []
    colours = list(dict.fromkeys(label for other in evidence.studies for label in other.labels))
    for arm, label in enumerate(study.labels):
        colour = colours.index(label)
        series.append(_curve(study, arm, colour))
        if study.curves:
            given = study.curves[arm]
            series.append(Series(list(given.time), list(given.survival), "points", colour=colour))
    time = evidence.question.outcome.time or "Time"
    return Chart(
        title, time, "Free of the event", series, caption, y_limits=(0, 1.03), panel=study.name
    )


def curves(evidence: Evidence) -> list[Chart]:
    """Chart the curves of the studies with IPD, and each rebuilt curve over its given points."""
    with_ipd = [study for study in evidence.studies if study.rows and not study.curves]
    caption = "Unadjusted, and drawn until only a few people are at risk in the arm."
    if len(with_ipd) > _MOST_PANELS:
        with_ipd = sorted(with_ipd, key=lambda study: -(study.size or 0))[:_MOST_PANELS]
        caption += f" Only the {_MOST_PANELS} largest studies are shown."
    charts = [
        private(
            _panel(evidence, study, "Kaplan-Meier curves", caption),
            max(size or 0 for size in study.arm_sizes),
            instead=Omit.ENTRY,
        )
        for study in with_ipd
    ]
    caption = "Lines come from the rebuilt IPD, and points are the digitised ones."
    title = "Rebuilt over given curves"
    rebuilt = [study for study in evidence.studies if study.rows and study.curves]
    return charts + [_panel(evidence, study, title, caption) for study in rebuilt]


def _count_text(study: Study, size: int, time: float) -> str:
    """Return the text for a number at risk, which the gate replaces if the number is small.

    An arm's size at time zero is always shown. A count of zero is treated as small, because it
    would reveal when the last participant left.
    """
    text = f"{size:,} at {time:g}"
    if study.curves or not time:
        return text
    return private(text, max(size, 1), instead=f"few at {time:g}")


def numbers_at_risk(evidence: Evidence) -> Listing:
    """List how many people of each arm are at risk, at four times."""
    rows = []
    for study in evidence.studies:
        if study.rows is not None and (time := study.rows.time) is not None:
            times = np.arange(4) * float(f"{time.max() / 4:.1g}")
            for arm, label in enumerate(study.labels):
                counts = zip(_at_risk(time[study.rows.arm == arm], times), times, strict=True)
                cells = [_count_text(study, size, at) for size, at in counts]
                rows.append({"study": study.name, "arm": label, "at risk": joined("; ", cells)})
    return Listing("Numbers at risk", rows)

"""How far the pooled treatment effect leans on one study, on small ones, or on those with rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from trialpool.evidence.result import Chart, Estimate, Listing, Series
from trialpool.evidence.review import Effect
from trialpool.methods.pooling import pool_effects
from trialpool.models.meta import IntervalMethod, Tau2Method
from trialpool.report.description import Description
from trialpool.report.wording import Scale, number, p_is

FEWEST_FOR_FUNNEL = 10


@dataclass(frozen=True)
class Pooler:
    """Two-stage pooling of each study's estimate over its imputations."""

    tau2: Tau2Method = "REML"
    interval: IntervalMethod | None = None

    def __call__(self, effects: Sequence[Effect]) -> Estimate:
        ones = np.ones((len(effects), 1))
        return pool_effects(effects, ones, {"t": ones[0]}, self.tau2, self.interval)["t"]


def collapsed(effects: Sequence[Effect]) -> list[Effect]:
    pairs = ((effect, effect.overall()) for effect in effects)
    return [replace(e, estimates=(mean,), variances=(variance,)) for e, (mean, variance) in pairs]


def leave_one_out(effects: Sequence[Effect], pool: Pooler) -> dict[str, Estimate]:
    return {out.study: pool([e for e in effects if e is not out]) for out in effects}


def egger(effects: Sequence[Effect]) -> float:
    """The p-value for a slope of the estimates on their standard errors (Egger et al. 1997)."""
    estimates, variances = np.array([effect.overall() for effect in effects]).T
    precision, df = variances**-0.5, len(effects) - 2
    if np.ptp(precision) < 1e-6 * precision.max():
        return math.nan
    design, y = (
        np.column_stack([np.ones(len(effects)), precision / precision.max()]),
        estimates * precision,
    )
    covariance = np.linalg.inv(design.T @ design)
    coefficients = covariance @ design.T @ y
    squares = np.sum((y - design @ coefficients) ** 2)
    if squares <= 1e-20 * (y @ y):
        return math.nan
    size = abs(coefficients[0]) / math.sqrt(covariance[0, 0] * squares / df)
    return float(2 * scipy.special.stdtr(df, -size))


def funnel(description: Description, effects: Sequence[Effect], centre: float, p: float) -> Chart:
    points = {e.study: (e.estimates[0], math.sqrt(e.variances[0])) for e in collapsed(effects)}
    widest = 1.05 * max(se for _, se in points.values())
    series = [
        Series([-z * widest, 0, z * widest], [widest, 0, widest], "band", colour=7)
        for z in map(float, scipy.special.ndtri([0.995, 0.975, 0.95]))
    ]
    series.append(Series([centre, centre], [0, widest], "dashed", "Pooled", colour=2))
    for colour, label in enumerate(("Participant data", "Summaries")):
        names = [s.name for s in description.studies if (s.source != "participants") == colour]
        if own := [points[name] for name in names if name in points]:
            series.append(
                Series([x for x, _ in own], [y for _, y in own], label=label, colour=colour)
            )
    test = "cannot be made" if math.isnan(p) else f"gives {p_is(p)}"
    caption = (
        "From dark to light, the shades hold p above 0.1, 0.05 and 0.01. The test of Egger et al. "
        f"(1997) for asymmetry {test}."
    )
    measure = Scale(description.outcome).model_measure
    return Chart("Funnel plot", measure, "Standard error", series, caption, downward=True)


def rows_beside_summaries(
    description: Description, effects: Sequence[Effect], pool: Pooler
) -> Listing:
    lines, scale = {study.name: study for study in description.studies}, Scale(description.outcome)
    groups = {
        label: [e for e in effects if (lines[e.study].source == "participants") == has_rows]
        for label, has_rows in (("With participant data", True), ("Without", False))
    }
    title, rows, pooled = "Studies with rows beside those without", list[dict[str, Any]](), []
    if not all(groups.values()):
        return Listing(title, [])
    for label, group in groups.items():
        pooled.append(found := pool(group))
        means = []
        for name in description.covariates:
            if given := [m for e in group if (m := lines[e.study].means[name]) is not None]:
                means.append(f"{name} {number(float(np.mean(given)))}")
        rows.append(
            {
                "group": label,
                "studies": found.studies,
                "participants": found.participants,
                "effect (95% interval)": scale.interval(found.estimate, found.lower, found.upper),
                "mean of study means": ", ".join(means),
            }
        )
    gap = abs(pooled[0].estimate - pooled[1].estimate) / math.hypot(pooled[0].se, pooled[1].se)
    caption = (
        f"A normal test of the difference in {scale.measure} gives "
        f"{p_is(2 * scipy.special.ndtr(-gap))}."
    )
    return Listing(title, rows, caption=caption)

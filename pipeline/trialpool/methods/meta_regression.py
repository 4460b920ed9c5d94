"""Regress the studies' treatment effects on their characteristics."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from trialpool.arrays import Floats
from trialpool.config.data import Names
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Chart, Result, Series
from trialpool.evidence.review import Effect, Evidence
from trialpool.evidence.study import Study
from trialpool.fitting.effects import effects
from trialpool.methods.base import method
from trialpool.methods.options import Interval, Tau2, pooling_words
from trialpool.methods.pooling import annotate, pool_effects, usable
from trialpool.models.algebra import independent_columns
from trialpool.text import header_key, label_key, listed, suggestion

Moderators = Annotated[
    Names,
    Field(description="Further columns of the aggregate files, or covariates, whose mean is used."),
]
_ADVISED_PER_TERM = 10


def _value(evidence: Evidence, study: Study, name: str) -> float | str | None:
    mean = evidence.mean_of(study, name)
    if mean is None and header_key(name).endswith("_mean"):
        mean = evidence.mean_of(study, name[: -len("_mean")])
    return study.traits.get(header_key(name)) if mean is None else mean


def _columns(term: str, values: list[float | str | None]) -> dict[str, Floats]:
    if not any(isinstance(value, str) for value in values):
        return {term: np.array(values, dtype=float)}
    keys = [label_key(str(value)) for value in values]
    levels = dict(sorted(zip(keys, values, strict=True), key=lambda pair: pair[0]))
    if len(levels) < 2:
        raise NotEstimable(f"{term} is the same in every study")
    return {f"{term}[{levels[key]}]": np.equal(keys, key).astype(float) for key in list(levels)[1:]}


def _chart(evidence: Evidence, used: list[Effect], means: Floats, result: Result) -> Chart:
    """The across-study line, with each study's own slope through its point."""
    name, centres = str(evidence.question.modifier), [float(np.mean(e.estimates)) for e in used]
    precisions = [1 / float(np.mean(effect.variances)) for effect in used]
    ends = [float(means.min()), float(means.max())]
    line = [result["intercept"].estimate + result["across"].estimate * end for end in ends]
    series = [
        Series(means.tolist(), centres, "points", "Studies", precisions),
        Series(ends, line, "line", "Across studies"),
    ]
    slopes = {e.study: e for e in effects(evidence, "within") if not e.left_out}
    rows = {study.name: study.rows for study in evidence.pairs}
    for effect, mean, centre in zip(used, means, centres, strict=True):
        if effect.study in slopes and (own := rows[effect.study]) is not None:
            reach = float(np.nanstd(own.values[:, evidence.modifier])) / 2
            rise = reach * float(np.mean(slopes[effect.study].estimates))
            x, y = [mean - reach, mean + reach], [centre - rise, centre + rise]
            series.append(Series(x, y, "dashed", "Within a study", colour=1))
    caption = "Circles grow with precision. A dashed line spans one SD of the modifier."
    title = f"Treatment effect by {name}, across and within studies"
    return Chart(title, f"Mean {name}", "Treatment effect (model scale)", series, caption)


@method(
    terms=lambda evidence: ["intercept"] + ["across"] * (evidence.modifier is not None),
    offered=lambda offer: offer.modifier,
)
def meta_regression(
    evidence: Evidence,
    *,
    tau2: Tau2 = "REML",
    interval: Interval = None,
    moderators: Moderators = [],  # noqa: B006 (validation makes a copy)
) -> Result:
    """Gives `intercept`, `across` for the modifier's study mean, and a term a moderator."""
    modifier = evidence.question.modifier
    names = {"across": modifier} if modifier else {}
    names |= {name: name for name in moderators if name != modifier}
    if not names:
        raise NotEstimable("it needs a modifier or moderators")
    values = {s.name: {t: _value(evidence, s, n) for t, n in names.items()} for s in evidence.pairs}
    found = effects(evidence, "treatment")
    for term, name in names.items():
        lacking = {study for study, own in values.items() if own[term] is None}
        if len(lacking) == len(values):
            known = [
                *evidence.question.adjustment,
                *(k for s in evidence.studies for k in s.traits),
            ]
            raise NotEstimable(f"no study gives {name}{suggestion(name, known)}")
        reason = f"it does not give {name}"
        found = [
            replace(e, left_out=e.left_out or reason) if e.study in lacking else e for e in found
        ]
    used = usable(found)
    columns: dict[str, Floats] = {"intercept": np.ones(len(used))}
    for term in names:
        columns |= _columns(term, [values[effect.study][term] for effect in used])
    design = np.column_stack(list(columns.values()))
    if len(used) < len(columns):
        raise NotEstimable(f"{len(columns)} terms need at least as many studies, not {len(used)}")
    if not independent_columns(design).all():
        raise NotEstimable(f"the studies do not differ enough in {listed(names.values())}")
    centres = np.append(0, design.mean(axis=0)[1:])
    contrasts = np.eye(len(columns))
    contrasts[0] -= centres
    terms = dict(zip(columns, contrasts, strict=True))
    result = annotate(pool_effects(used, design - centres, terms, tau2, interval), evidence, found)
    result.note("A comparison across studies, open to confounding and to ecological bias.")
    if len(used) < _ADVISED_PER_TERM * (len(columns) - 1):
        result.note(f"There are fewer than {_ADVISED_PER_TERM} studies for each moderator.")
    if list(columns) == ["intercept", "across"]:
        result.charts.append(_chart(evidence, used, columns["across"], result))
    result.description = (
        f"Study estimates were regressed on study-level {listed(names.values())}, with "
        f"{pooling_words(tau2, interval)}."
    )
    return result

"""What a study with rows would have published, in the aggregate layouts."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from trialpool.errors import NotEstimable
from trialpool.evidence.review import Effect, Evidence
from trialpool.evidence.study import Arm, Contrast, Rows, Study, expand
from trialpool.fitting.arms import arm_contrasts
from trialpool.fitting.effects import effects
from trialpool.text import header_key


def _moments(evidence: Evidence, rows: Rows) -> tuple[dict[str, float], dict[str, float]]:
    names = [header_key(term) for variable in evidence.variables for term in variable.terms]
    columns = zip(names, expand(rows.values, evidence.variables).T, strict=True)
    seen = {name: column[~np.isnan(column)] for name, column in columns}
    means = {name: float(values.mean()) for name, values in seen.items() if len(values)}
    return means, {name: float(v.std(ddof=1)) for name, v in seen.items() if len(v) > 1}


def _arm(evidence: Evidence, rows: Rows) -> Arm:
    means, sds = _moments(evidence, rows)
    if evidence.outcome != "continuous":
        return Arm(len(rows), int(rows.outcome.sum()), None, None, means, sds)
    sd = float(rows.outcome.std(ddof=1)) if len(rows) > 1 else 0.0
    return Arm(len(rows), None, float(rows.outcome.mean()), sd, means, sds)


def arm_summaries(evidence: Evidence, study: Study) -> tuple[Arm, ...]:
    rows = study.rows
    if rows is None:
        return study.arms
    return tuple(_arm(evidence, rows.take(rows.arm == i)) for i in range(len(study.labels)))


def _traits(evidence: Evidence, rows: Rows) -> dict[str, float | str]:
    kinds = zip(("mean", "sd"), _moments(evidence, rows), strict=True)
    return {f"{name}_{kind}": value for kind, values in kinds for name, value in values.items()}


def _as_every_pair(evidence: Evidence, study: Study, rows: Rows) -> Study:
    """So that a network still has all its arms."""
    analysed, summary = replace(study, rows=rows), replace(study, source="contrasts", rows=None)
    try:
        estimates, covariance, notes = arm_contrasts(evidence, analysed)
    except NotEstimable as reason:
        return replace(summary, left_out=str(reason))
    adjusted = tuple(
        v.name for v, has in zip(evidence.variables, rows.measured, strict=True) if has
    )
    columns, sizes = np.eye(len(study.labels))[:, 1:], analysed.arm_sizes
    contrasts = [
        Contrast(
            float(row @ estimates),
            float(row @ covariance @ row),
            b,
            a,
            None,
            adjusted,
            sizes[a],
            sizes[b],
        )
        for a, b in itertools.combinations(range(len(sizes)), 2)
        for row in [columns[b] - columns[a]]
    ]
    return replace(summary, contrasts=tuple(contrasts), traits=_traits(evidence, rows)).noting(
        *notes
    )


def _as_contrast(evidence: Evidence, study: Study, effect: Effect) -> Study:
    summary = replace(study, source="contrasts", rows=None, left_out=effect.left_out)
    if effect.left_out or study.rows is None:
        return summary
    analysed = replace(study, rows=replace(study.rows, draws=None).completed(0))
    assert analysed.rows is not None
    control, treated = analysed.arm_sizes
    contrast = Contrast(*effect.at(0), 1, 0, None, effect.adjusted_for, control, treated)
    traits = _traits(evidence, analysed.rows)
    return replace(summary, contrasts=(contrast,), traits=traits).noting(*effect.notes)


def extract(evidence: Evidence) -> list[Study]:
    """Summaries of each participant file's studies, from observed data.

    Every study gives a contrast; those with a continuous or binary outcome give arms too.
    """
    found = []
    fits = effects(evidence, "treatment")
    for study, two_arms, effect in zip(evidence.studies, evidence.pairs, fits, strict=True):
        if study.source != "participants":
            continue
        as_it_is = two_arms.labels == study.labels and not two_arms.left_out
        if evidence.outcome == "survival" and study.rows and len(study.labels) > 1 and not as_it_is:
            found.append(
                _as_every_pair(evidence, study, replace(study.rows, draws=None).completed(0))
            )
        else:
            found.append(_as_contrast(evidence, two_arms, effect))
        if evidence.outcome != "survival":
            found.append(
                replace(study, source="arms", rows=None, arms=arm_summaries(evidence, study))
            )
    return found


def withhold(
    evidence: Evidence, keeping: Collection[str | None], summaries: list[Study]
) -> Evidence:
    """Let every study with participant data but those in `keeping` enter by its summaries."""
    layout = "contrasts" if evidence.outcome == "survival" else "arms"
    stand_ins = {s.name: s for s in summaries if s.source == layout and s.name not in keeping}
    studies = [stand_ins.get(study.name, study) for study in evidence.studies]
    fitted = [effect for effect in evidence.fitted if effect.study not in stand_ins]
    return replace(evidence, studies=studies, fitted=fitted)


def layout_rows(study: Study) -> list[dict[str, Any]]:
    """The study's lines in an aggregate file."""
    rows: list[dict[str, Any]] = []
    for label, arm in zip(study.labels, study.arms, strict=False):
        outcome = {"mean": arm.mean, "sd": arm.sd} if arm.events is None else {"events": arm.events}
        moments = {f"{name}_mean": mean for name, mean in arm.means.items()}
        moments |= {f"{name}_sd": sd for name, sd in arm.sds.items()}
        rows.append({"study": study.name, "arm": label, "n": arm.n, **outcome, **moments})
    rows += [
        {
            "study": study.name,
            "treatment": study.labels[contrast.treatment],
            "comparator": study.labels[contrast.comparator],
            "estimate": contrast.estimate,
            "se": contrast.variance**0.5,
            "adjusted_for": "+".join(contrast.adjusted_for or ["none"]),
            "n_control": contrast.n_control,
            "n_treatment": contrast.n_treatment,
            **study.traits,
        }
        for contrast in study.contrasts
    ]
    return rows

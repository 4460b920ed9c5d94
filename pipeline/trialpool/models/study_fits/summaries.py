"""What a study with IPD would have published, in the aggregate layouts."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trialpool.core.errors import NotEstimable
from trialpool.estimates.private import Omit, Private, private
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Contrast, Study, expand
from trialpool.models.study_fits.effects import arm_effect, effects, every_pair
from trialpool.outcomes.data import Arm, Rows


def _moments(evidence: Evidence, rows: Rows) -> tuple[dict[str, float], dict[str, float]]:
    names = [header for variable in evidence.variables for header in variable.headers]
    columns = zip(names, expand(rows.values, evidence.variables).T, strict=True)
    seen = {name: column[~np.isnan(column)] for name, column in columns}
    means = {name: float(values.mean()) for name, values in seen.items() if len(values)}
    return means, {name: float(v.std(ddof=1)) for name, v in seen.items() if len(v) > 1}


def _arm(evidence: Evidence, rows: Rows) -> Arm:
    means, sds = _moments(evidence, rows)
    return replace(evidence.family.summarise(rows), means=means, sds=sds)


def arm_summaries(evidence: Evidence, study: Study) -> tuple[Arm, ...]:
    rows = study.rows
    if rows is None:
        return study.arms
    return tuple(_arm(evidence, rows.take(rows.arm == i)) for i in range(len(study.labels)))


def unadjusted_effect(evidence: Evidence, study: Study) -> Effect:
    """Each later arm against the first, from all of a study's rows."""
    assert study.rows is not None
    rows = replace(study.rows, values=np.full_like(study.rows.values, np.nan), draws=None)
    return arm_effect(evidence, replace(study, rows=rows))


def as_arms(evidence: Evidence, study: Study) -> Study:
    """By its arms' figures. A cluster trial's have the design effect of its unadjusted estimate."""
    summary = replace(study, source="arms", rows=None, arms=arm_summaries(evidence, study))
    if study.rows is None or study.independent:
        return summary
    try:
        own = unadjusted_effect(evidence, study)
        independent = evidence.measure.from_arms(summary.arms).covariance
    except NotEstimable as reason:
        return replace(summary, labels=(), arms=(), left_out=str(reason))
    inflation = max(float(np.trace(own.covariances[0]) / np.trace(independent)), 1.0)
    return replace(summary, design=replace(study.design, df=own.df)).with_design_effect(inflation)


def _with_own_clusters(summary: Study, effect: Effect) -> Study:
    """Its contrasts allow for them already."""
    notes = [note for note in effect.notes if note.code != "design_effect"]
    design = replace(summary.design, df=effect.df, design_effect=effect.design_effect)
    return replace(summary, design=design).noting(*notes)


def _traits(evidence: Evidence, rows: Rows) -> dict[str, float | str]:
    kinds = zip(("mean", "sd"), _moments(evidence, rows), strict=True)
    return {f"{name}_{kind}": value for kind, values in kinds for name, value in values.items()}


def _as_every_pair(evidence: Evidence, study: Study, rows: Rows) -> Study:
    """So that a network still has all its arms."""
    analysed, summary = replace(study, rows=rows), replace(study, source="contrasts", rows=None)
    try:
        effect = arm_effect(evidence, analysed)
    except NotEstimable as reason:
        return replace(summary, left_out=str(reason))
    adjusted = tuple(itertools.compress(evidence.question.adjustment, rows.measured))
    sizes = analysed.arm_sizes
    contrasts = tuple(
        Contrast(*figures, second, first, None, adjusted, sizes[first], sizes[second])
        for (first, second), figures in every_pair(study, effect).items()
    )
    summary = replace(summary, contrasts=contrasts, traits=_traits(evidence, rows))
    return _with_own_clusters(summary, effect)


def as_contrast(evidence: Evidence, study: Study, effect: Effect) -> Study:
    summary = replace(study, source="contrasts", rows=None, left_out=effect.left_out)
    if effect.left_out or study.rows is None:
        return summary
    analysed = replace(study, rows=replace(study.rows, draws=None).completed(0))
    assert analysed.rows is not None
    control, treated = analysed.arm_sizes
    contrast = Contrast(*effect.at(0), 1, 0, None, effect.adjusted_for, control, treated)
    traits = _traits(evidence, analysed.rows)
    return _with_own_clusters(replace(summary, contrasts=(contrast,), traits=traits), effect)


def extract(evidence: Evidence) -> list[Study]:
    """Summaries of each participant file's studies, from observed data.

    Every study gives a contrast; it gives arms too if their summaries would give an effect.
    """
    found, by_arm = [], bool(evidence.family.arm_figures)
    fits = effects(evidence, TREATMENT)
    for study, two_arms, effect in zip(evidence.studies, evidence.pairs, fits, strict=True):
        if study.source != "participants":
            continue
        as_it_is = two_arms.labels == study.labels and not two_arms.left_out
        if not by_arm and study.rows and len(study.labels) > 1 and not as_it_is:
            found.append(
                _as_every_pair(evidence, study, replace(study.rows, draws=None).completed(0))
            )
        else:
            found.append(as_contrast(evidence, two_arms, effect))
        if by_arm:
            found.append(as_arms(evidence, study))
    return found


def withhold(evidence: Evidence, names: Sequence[str], summaries: list[Study]) -> Evidence:
    """Let every study with participant data but those named enter by its summaries."""
    keeping = evidence.studies_called(names).values()
    layout = "arms" if evidence.family.arm_figures else "contrasts"
    stand_ins = {s.name: s for s in summaries if s.source == layout and s.name not in keeping}
    studies = [stand_ins.get(study.name, study) for study in evidence.studies]
    fitted = [effect for effect in evidence.fitted if effect.study not in stand_ins]
    return replace(evidence, studies=studies, fitted=fitted)


def _layout_rows(study: Study) -> list[dict[str, Any]]:
    """The study's lines in an aggregate file."""
    rows: list[dict[str, Any]] = []
    for label, arm in zip(study.labels, study.arms, strict=False):
        outcome = {"mean": arm.mean, "sd": arm.sd} if arm.events is None else {"events": arm.events}
        exposure = {} if arm.exposure is None else {"exposure": arm.exposure}
        moments = {f"{name}_mean": mean for name, mean in arm.means.items()}
        moments |= {f"{name}_sd": sd for name, sd in arm.sds.items()}
        inflation = {} if study.independent else {"design_effect": arm.design_effect}
        figures = {"n": arm.n, **outcome, **exposure, **inflation, **moments}
        rows.append({"study": study.name, "arm": label, **figures})
    # Its standard error allows for the clusters, so nothing is left for a design effect to add.
    allowed = {} if study.independent else {"design_effect": 1}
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
            **allowed,
            **study.traits,
        }
        for contrast in study.contrasts
    ]
    return rows


def _private_rows(evidence: Evidence, study: Study) -> list[dict[str, Any]]:
    """Return the study's lines, with each figure of its participants wrapped for the gate."""
    samples = dict.fromkeys(("mean", "sd", "exposure"), study.sample())
    for variable in evidence.variables:
        for term, header in zip(variable.terms, variable.headers, strict=True):
            sample = study.sample(term.variable, term.level)
            samples |= {f"{header}_mean": sample, f"{header}_sd": sample}
    rows, note = _layout_rows(study), "Figures that could describe a few participants are withheld."
    for row in rows:
        own = {column: sample for column, sample in samples.items() if column in row}
        row |= {column: private(row[column], own[column], instead=None) for column in own}
        row["note"] = Private(Omit.ENTRY, tuple(own.values()), note)
    return rows


def layout_tables(evidence: Evidence, summaries: list[Study]) -> dict[str, list[dict[str, Any]]]:
    """By layout, the rows of an aggregate file that holds these summaries."""
    tables: dict[str, list[dict[str, Any]]] = {}
    for study in summaries:
        tables.setdefault(study.source, []).extend(_private_rows(evidence, study))
    contrasts, reference = tables.get("contrasts", []), evidence.question.treatment.reference
    one_each = len({row["study"] for row in contrasts}) == len(contrasts)
    if one_each and all(row["comparator"] == reference for row in contrasts):  # no network
        for row in contrasts:
            del row["treatment"], row["comparator"]
    measure = evidence.measure
    if not measure.native:  # or another analysis could take them for its own
        for row in contrasts:
            row["measure"] = measure.words
            row |= {} if measure.horizon is None else {"horizon": measure.horizon}
    return {layout: rows for layout, rows in tables.items() if rows}

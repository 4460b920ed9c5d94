"""All that the report needs to know of an analysis's data. It holds no participant's row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.diagnostics.absolute import Baseline, control_risks
from trialpool.diagnostics.baseline import data_listings
from trialpool.diagnostics.own_fits import OwnFits, own_fits
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import SourceKind, Study
from trialpool.ingest.ingested import FileReport
from trialpool.measures.measure import Measure
from trialpool.results.notes import Note
from trialpool.results.result import Listing
from trialpool.results.terms import Kind, Term
from trialpool.text import yes_or_no


@dataclass
class StudyLine:
    name: str
    source: SourceKind
    notes: list[Note]
    whole_notes: list[Note]
    """Without those on cutting it down to two arms."""
    means: dict[str, float | None]
    """Of each covariate."""
    arms: tuple[str, ...]
    supplied: int | None
    """Its participants, with any who cannot be analysed."""
    analysed: int | None
    """Those of the two arms compared."""
    analysed_in_all_arms: int | None
    dropped: dict[str, int]
    """Participants left out, by reason."""
    left_out: str
    without_outcome: int
    clustering: str
    """How it was randomised, if not by person."""


@dataclass
class Description:
    measure: Measure
    time_unit: str
    """Such as days, if the name of the follow-up time tells it."""
    reference: str
    reference_name: str
    active_name: str
    covariates: list[str]
    modifier: str
    studies: list[StudyLine]
    own_fits: dict[str, OwnFits]
    """Under each way of imputing, the main one first."""
    imputation: list[Note]
    warnings: list[Note]
    listings: list[Listing]
    hidden_names: list[str]
    control_risks: dict[Kind, Baseline]
    labels: dict[str, str]
    """Of the variables, in words."""
    details: dict[str, dict[str, float | str]]
    smallest_group: int
    imputed: list[str]
    """The covariates that were."""
    imputations: int

    def is_against_reference(self, term: Term) -> bool:
        return term.kind == Kind.COMPARISON and term.comparison[1] == self.reference

    @property
    def own(self) -> OwnFits:
        return next(iter(self.own_fits.values()))


def _line(evidence: Evidence, study: Study, whole: Study) -> StudyLine:
    means = {v.name: evidence.shown_mean(study, v.name) for v in evidence.variables}
    two_arms, all_arms = (each.size for each in next(versions([study, whole])))
    return StudyLine(
        study.name,
        study.source,
        list(study.notes),
        list(whole.notes),
        means,
        whole.labels,
        (whole.size or 0) + sum(whole.dropped.values()) or None,
        two_arms,
        all_arms,
        dict(study.dropped),
        study.left_out,
        study.lost,
        whole.design.describe(whole.rows),
    )


def _time_unit(name: str) -> str:
    unit = re.search(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])", name.lower())
    return f"{unit[1]}s" if unit else ""


def _arm_name(evidence: Evidence, label: str) -> str:
    """A bare code says nothing without its variable."""
    coded = label.isdigit() or yes_or_no(label) is not None
    return f"{evidence.question.treatment.variable or 'arm'} {label}" if coded else label


def describe(
    variants: Mapping[str, Evidence],
    files: Sequence[FileReport],
    labels: Mapping[str, str],
    horizon: float | None = None,
    with_modifiers: Evidence | None = None,
) -> Description:
    """`variants` has the evidence under each way of imputing, the main one first.

    `with_modifiers` is the evidence of the listed `modifiers`, whose variables are described too.
    """
    fits = {name: own_fits(evidence) for name, evidence in variants.items()}
    evidence, found = next(iter(variants.values())), next(iter(fits.values()))
    question = evidence.question
    with_rows = [study.rows for study in evidence.studies if study.rows]
    imputed = [np.isnan(rows.values) for rows in with_rows if rows.draws is not None]
    time = question.outcome.time or ""
    words = {
        v.name: labels.get(v.name) or v.name.replace("_", " ")
        for v in (with_modifiers or evidence).variables
    }
    active = list(dict.fromkeys(study.labels[1] for study in evidence.comparable if study.labels))
    return Description(
        evidence.measure,
        _time_unit(labels.get(time, time)),
        question.treatment.reference or "control",
        _arm_name(evidence, question.treatment.reference or "control"),
        _arm_name(evidence, active[0] if len(active) == 1 else "treatment"),
        question.adjustment,
        question.modifier or "",
        [_line(evidence, *both) for both in zip(evidence.pairs, evidence.studies, strict=True)],
        fits,
        evidence.imputation_notes,
        [*evidence.warnings, *evidence.imputation_warnings],
        data_listings(
            evidence, files, found.effects[: len(evidence.studies)], labels, with_modifiers
        ),
        evidence.hidden_names,
        control_risks(evidence, horizon),
        words,
        evidence.details,
        evidence.smallest_group,
        [
            v.name
            for j, v in enumerate(evidence.variables)
            if any(gaps[:, j].any() for gaps in imputed)
        ],
        max((len(rows.draws) for rows in with_rows if rows.draws is not None), default=0),
    )

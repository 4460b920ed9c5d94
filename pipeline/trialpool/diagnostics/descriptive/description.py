"""All that the report needs to know of an analysis's data. It holds no participant's row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.core.text import yes_or_no
from trialpool.diagnostics.descriptive.absolute import Baseline, control_risks
from trialpool.diagnostics.descriptive.baseline import data_listings
from trialpool.diagnostics.descriptive.own_fits import OwnFits, own_fits
from trialpool.estimates.notes import Note
from trialpool.estimates.private import Omit, Sample, Use, private
from trialpool.estimates.result import Listing
from trialpool.estimates.terms import Kind, Term
from trialpool.evidence.review import Evidence, completed_datasets
from trialpool.evidence.study import SourceKind, Study
from trialpool.ingest.file_contents import FileReport
from trialpool.outcomes.measures.measure import Measure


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
    control_risks: dict[Kind, Baseline]
    labels: dict[str, str]
    """Of the variables, in words."""
    details: dict[str, dict[str, float | str]]
    imputed: list[str]
    """The covariates that were."""
    imputations: int

    def is_against_reference(self, term: Term) -> bool:
        return term.kind == Kind.COMPARISON and term.comparison[1] == self.reference

    @property
    def own(self) -> OwnFits:
        return next(iter(self.own_fits.values()))


def _line(evidence: Evidence, study: Study, whole: Study) -> StudyLine:
    means = {
        v.name: private(evidence.mean_of(study, v.name), study.sample(v.name), instead=None)
        for v in evidence.variables
    }
    two_arms, all_arms = (each.size for each in next(completed_datasets([study, whole])))
    return StudyLine(
        name=study.name,
        source=study.source,
        notes=list(study.notes),
        whole_notes=list(whole.notes),
        means=means,
        arms=whole.labels,
        supplied=(whole.size or 0) + sum(whole.dropped.values()) or None,
        analysed=two_arms,
        analysed_in_all_arms=all_arms,
        dropped=dict(study.dropped),
        left_out=study.left_out,
        without_outcome=study.lost,
        clustering=whole.design.describe(whole.rows),
    )


def _time_unit(name: str) -> str:
    unit = re.search(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])", name.lower())
    return f"{unit[1]}s" if unit else ""


def _arm_name(evidence: Evidence, label: str) -> str:
    """A bare code says nothing without its variable."""
    coded = label.isdigit() or yes_or_no(label) is not None
    return f"{evidence.question.treatment.variable or 'arm'} {label}" if coded else label


def _control_risks(evidence: Evidence, horizon: float | None) -> dict[Kind, Baseline]:
    """A median is one study's own risk, so it is withheld with that study's own effect."""
    return {
        kind: private(risk, *(Sample(Use.EFFECT, s) for s in risk.studies), instead=Omit.ENTRY)
        for kind, risk in control_risks(evidence, horizon).items()
    }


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
    effects = found.effects[: len(evidence.studies)]
    pairs = zip(evidence.pairs, evidence.studies, strict=True)
    return Description(
        measure=evidence.measure,
        time_unit=_time_unit(labels.get(time, time)),
        reference=question.treatment.reference or "control",
        reference_name=_arm_name(evidence, question.treatment.reference or "control"),
        active_name=_arm_name(evidence, active[0] if len(active) == 1 else "treatment"),
        covariates=question.adjustment,
        modifier=question.modifier or "",
        studies=[_line(evidence, pair, whole) for pair, whole in pairs],
        own_fits=fits,
        imputation=evidence.imputation_notes,
        warnings=[*evidence.warnings, *evidence.imputation_warnings],
        listings=data_listings(evidence, files, effects, labels, with_modifiers),
        control_risks=_control_risks(evidence, horizon),
        labels=words,
        details=evidence.details,
        imputed=[
            v.name
            for j, v in enumerate(evidence.variables)
            if any(gaps[:, j].any() for gaps in imputed)
        ],
        imputations=max((len(r.draws) for r in with_rows if r.draws is not None), default=0),
    )

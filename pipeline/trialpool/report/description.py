"""All that the report needs to know of an analysis's data. It holds no participant's row."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from trialpool.config.data import OutcomeType
from trialpool.evidence.result import Chart, Listing
from trialpool.evidence.review import Effect, Evidence, versions
from trialpool.evidence.study import SourceKind, Study
from trialpool.fitting.effects import effects, study_terms
from trialpool.fitting.summaries import arm_summaries
from trialpool.imputation.chains import Chain
from trialpool.ingest.ingested import FileReport
from trialpool.report.baseline import data_listings
from trialpool.report.imputed import diagnostics
from trialpool.text import listed


@dataclass
class StudyLine:
    name: str
    source: SourceKind
    counts: list[str]
    """Of the reference and the active arm: events over people, or people."""
    notes: list[str]
    means: dict[str, float | None]
    """Of each covariate."""


@dataclass
class Description:
    outcome: OutcomeType
    outcome_name: str
    reference: str
    active: str
    covariates: list[str]
    modifier: str
    modifier_step: str
    """What one unit of the modifier is, as in "for each unit of age"."""
    studies: list[StudyLine]
    effects: list[Effect]
    imputation: list[str]
    warnings: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    check_listings: list[Listing] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)

    def usable(self, term: str) -> list[Effect]:
        return [effect for effect in self.effects if effect.term == term and not effect.left_out]


def _line(evidence: Evidence, study: Study) -> StudyLine:
    counts = ["", ""]
    if not study.left_out:
        analysed = next(versions([study]))[0]
        counts = [f"{n:,}" if n else "" for n in analysed.arm_sizes]
        if evidence.outcome != "continuous" and not study.contrasts and all(counts):
            counts = [f"{arm.events:,}/{arm.n:,}" for arm in arm_summaries(evidence, analysed)]
    means = {v.name: evidence.mean_of(study, v.name) for v in evidence.variables}
    return StudyLine(study.name, study.source, counts, list(study.notes), means)


def _modifier_step(evidence: Evidence) -> str:
    if evidence.modifier is None:
        return ""
    variable = evidence.variables[evidence.modifier]
    if variable.kind == "continuous":
        return f"for each unit of {variable.name}"
    first, *rest = variable.levels or ("0", "1")
    return f"where {variable.name} is {listed(rest) or 'otherwise'} and not {first}"


def describe(
    evidence: Evidence, files: Sequence[FileReport], chains: Sequence[Chain]
) -> Description:
    question = evidence.question
    found = [effect for term in study_terms(evidence) for effect in effects(evidence, term)]
    active = list(dict.fromkeys(study.labels[1] for study in evidence.comparable if study.labels))
    description = Description(
        evidence.outcome,
        question.outcome.variable or question.outcome.event or "",
        question.treatment.reference or "control",
        active[0] if len(active) == 1 else "treatment",
        question.adjustment,
        question.modifier or "",
        _modifier_step(evidence),
        [_line(evidence, study) for study in evidence.pairs],
        found,
        evidence.imputation_notes,
        [*evidence.warnings, *evidence.imputation_warnings],
        data_listings(evidence, files, found[: len(evidence.studies)]),
    )
    description.check_listings, description.charts = diagnostics(evidence, chains)
    if evidence.outcome == "survival" and any(study.rows for study in evidence.studies):
        from trialpool.report import survival  # lifelines is slow to import

        listing, warnings = survival.proportional_hazards(evidence)
        description.check_listings.insert(0, listing)
        description.warnings += warnings
        description.charts[:0] = survival.curves(evidence)
    return description

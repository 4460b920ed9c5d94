"""The checks of one analysis's imputation and proportional hazards."""

from collections.abc import Sequence
from dataclasses import dataclass

from trialpool.diagnostics import survival
from trialpool.diagnostics.hazards import proportional_hazards
from trialpool.diagnostics.imputed import diagnostics
from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import Chain
from trialpool.results.notes import Note
from trialpool.results.result import Chart, Listing


@dataclass
class Checks:
    listings: list[Listing]
    charts: list[Chart]
    warnings: list[Note]


def run_checks(evidence: Evidence, chains: Sequence[Chain]) -> Checks:
    listings, charts = diagnostics(evidence, chains)
    if not (evidence.family.timed and any(study.rows for study in evidence.studies)):
        return Checks(listings, charts, [])
    hazards, warnings = proportional_hazards(evidence)
    if not evidence.measure.native:  # then no estimate rests on proportional hazards
        warnings = []
    listings = [hazards, survival.numbers_at_risk(evidence), *listings]
    return Checks(listings, [*survival.curves(evidence), *charts], warnings)

"""The part of an analysis's section that checks the imputation and the hazards."""

from collections.abc import Sequence

from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import Chain
from trialpool.report.canvas import styled
from trialpool.report.charts import draw_charts
from trialpool.report.imputed import diagnostics
from trialpool.report.parts import Part, Section


def checks_section(name: str, evidence: Evidence, chains: Sequence[Chain]) -> Section:
    (listings, charts), warnings = diagnostics(evidence, chains), list[str]()
    if evidence.outcome == "survival" and any(study.rows for study in evidence.studies):
        from trialpool.report import survival  # lifelines is slow to import

        hazards, warnings = survival.proportional_hazards(evidence)
        listings[:0] = [hazards, survival.numbers_at_risk(evidence)]
        charts[:0] = survival.curves(evidence)
    with styled():
        part = Part("Checks", [], listings, draw_charts(charts))
    tables = {each.name: [{"analysis": name, **row} for row in each.rows] for each in listings}
    return Section(name, [], warnings, [part], "", tables)

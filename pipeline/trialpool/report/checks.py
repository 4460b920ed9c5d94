"""The part of an analysis's section that shows its checks."""

from trialpool.diagnostics.checks import Checks
from trialpool.report.canvas import styled
from trialpool.report.charts import draw_charts
from trialpool.report.parts import Part, Section


def checks_section(name: str, checks: Checks) -> Section:
    with styled():
        part = Part("Checks", [], checks.listings, draw_charts(checks.charts))
    tables = {
        each.name: [{"analysis": name, **row} for row in each.rows] for each in checks.listings
    }
    return Section(name, [], checks.warnings, [part], "", tables, continues=True)

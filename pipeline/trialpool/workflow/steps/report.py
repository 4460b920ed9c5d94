"""Write the report, the manuscript, and the summary that ends a run."""

from trialpool.report.assembly import Report, summary_text
from trialpool.report.manuscript import manuscript
from trialpool.report.page import render
from trialpool.workflow.folder import cache, store
from trialpool.workflow.folder.results import MANUSCRIPT, REPORT, SUMMARY, mark_current, publish
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    cache.forget("report")  # its mark would vouch for the page that is now replaced
    report, spec = Report(task.values("sections")), task.spec
    page = render(report=report, changes=task.value("tables"), **spec)
    draft = manuscript(spec["title"], report, spec["seed"])
    publish("report", {REPORT: page, MANUSCRIPT: draft, SUMMARY: summary_text(report)})
    mark_current()
    store.write(task.output)

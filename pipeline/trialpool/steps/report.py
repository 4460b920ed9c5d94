"""Write the report."""

from trialpool.project import cache, store
from trialpool.project.results_folder import REPORT, mark_current, publish
from trialpool.report.page import render
from trialpool.report.parts import assembled
from trialpool.steps.task import Task


def run(task: Task) -> None:
    cache.forget("report")  # its mark would vouch for the page that is now replaced
    sections = assembled(task.values("sections"))
    publish(
        "report", {REPORT: render(sections=sections, changes=task.value("tables"), **task.spec)}
    )
    mark_current()
    store.write(task.output)

"""Write the report."""

from pathlib import Path

from trialpool.project import store
from trialpool.project.files import write_whole
from trialpool.report.page import render
from trialpool.report.parts import assembled
from trialpool.steps.task import Task


def run(task: Task) -> None:
    for stale in Path("cache/report").glob("*"):  # it would vouch for the page being replaced
        stale.unlink()
    sections = assembled(task.values("sections"))
    changes = task.value("tables")
    write_whole(
        Path("results/report.html"), render(sections=sections, changes=changes, **task.spec)
    )
    store.write(task.output)

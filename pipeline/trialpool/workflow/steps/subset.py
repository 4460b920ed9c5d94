"""Find the studies and people of one subset. Its faults are stored, for `check` to list."""

from trialpool.config.protocol import Subset
from trialpool.ingest.selected import Selected
from trialpool.ingest.subsets import select
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    spec, found = task.spec, Selected(problems=task.value("evidence", "problems"))
    if not found.problems:
        evidence, subset = task.value("evidence", "evidence"), Subset(**spec["subset"])
        found = select(evidence, subset, task.files(), spec["config"], spec["place"])
    found.selection.warnings.extend(task.warnings())
    store.write(task.output, found)

"""Find the studies and people of one subset. Its faults are stored, for `check` to list."""

from trialpool.config.protocol import Subset
from trialpool.config.request import question_of
from trialpool.ingest.subsets import Selected, select
from trialpool.project import store
from trialpool.results.notes import Note, Severity
from trialpool.steps.task import Task


def run(task: Task) -> None:
    spec, found = task.spec, Selected()
    if not task.value("evidence", "problems"):
        evidence, subset = task.value("evidence", "evidence"), Subset(**spec["subset"])
        declared = question_of(spec)[1]
        found = select(evidence, subset, task.files(), declared, spec["config"], spec["place"])
    for code, text, severity in spec["warnings"]:
        found.selection.warnings.append(Note(code, text, Severity(severity), ()))
    store.write(task.output, found)

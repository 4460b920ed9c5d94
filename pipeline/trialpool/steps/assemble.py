"""Put one question's files together. Their faults are stored, for `check` to list."""

from trialpool.config.request import question_of
from trialpool.errors import InputError
from trialpool.ingest.assemble import build_evidence
from trialpool.project import store
from trialpool.results.notes import alarm
from trialpool.steps.task import Task


def run(task: Task) -> None:
    spec, files = task.spec, task.files()
    try:
        evidence = build_evidence(
            files,
            *question_of(spec),
            spec["participants_from"],
            spec["config"],
            spec["place"],
            spec["smallest_group"],
        )
    except InputError as error:
        return store.write(task.output, {"problems": error.problems})
    evidence = evidence.examined or evidence
    evidence.warnings.extend(alarm("misspelt_variable", text) for text in spec["warnings"])
    reports = [file.report for file in files]
    found = {"evidence": evidence, "reports": reports, "hidden_names": evidence.hidden_names}
    return store.write(task.output, {"problems": [], **found})

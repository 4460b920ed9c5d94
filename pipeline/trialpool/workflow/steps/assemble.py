"""Put one question's files together. Their faults are stored, for `check` to list."""

from trialpool.config.request import question_of
from trialpool.errors import InputError
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.modifiers import modifier_lookups
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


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
            spec["outcome"],
        )
    except InputError as error:
        return store.write(task.output, {"problems": error.problems})
    evidence = evidence.examined or evidence
    evidence.warnings.extend(task.warnings())
    reports = [file.report for file in files]
    found = {"evidence": evidence, "reports": reports, "hidden_names": evidence.hidden_names}
    lookups = modifier_lookups(evidence, spec["config"], spec["place"])
    return store.write(task.output, {"problems": [], "lookups": lookups, **found})

"""Stop the run before any fit if any file has a fault."""

import sys
from dataclasses import replace
from pathlib import Path

from trialpool.errors import InputError
from trialpool.ingest.assemble import assemble, problems_between
from trialpool.project import store
from trialpool.project.files import CHECKED, PROBLEMS, write_whole
from trialpool.steps.task import Task


def run(task: Task) -> None:
    problems = []
    for name, spec in task.spec["analyses"].items():
        own = replace(task, spec=spec)
        files = own.files(name)
        evidence = assemble(files, own.question, own.variables)
        chosen, place = spec["participants_from"] or [], f"analyses.{name}."
        problems += problems_between(files, evidence, chosen, task.spec["config"], place)
    if problems:
        write_whole(PROBLEMS, str(InputError(problems)))
        sys.exit(1)
    store.write(task.output)
    Path(CHECKED).touch()

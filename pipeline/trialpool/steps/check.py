"""Stop the run before any fit if any file has a fault."""

import sys
from pathlib import Path

from trialpool.errors import InputError
from trialpool.project import store
from trialpool.project.files import CHECKED, PROBLEMS, write_whole
from trialpool.steps.task import Task


def run(task: Task) -> None:
    problems = [problem for own in task.values("evidence", "problems") for problem in own]
    if problems:
        write_whole(PROBLEMS, str(InputError(problems)))
        sys.exit(1)
    store.write(task.output)
    Path(CHECKED).touch()

"""Stop the run before any fit if any file has a fault."""

from pathlib import Path

from trialpool.errors import InputError, Stopped
from trialpool.ingest.selected import found_nowhere, subset_problems
from trialpool.workflow.folder import store
from trialpool.workflow.folder.files import CHECKED, PROBLEMS, write_whole
from trialpool.workflow.steps.task import Task

_PLACES = Path("logs/problems.txt")


def run(task: Task) -> None:
    problems = [problem for own in task.values("evidence", "problems") for problem in own]
    for role in task.spec["modifiers"]:
        if not any(task.values(role, "problems")):
            problems += found_nowhere(task.values(role, "lookups"))
    for role in task.spec["subsets"]:
        problems += subset_problems(task.values(role))
    problems += [problem for file in task.files() for problem in file.report.problems]
    if problems:
        write_whole(PROBLEMS, str(InputError(problems)))
        places = dict.fromkeys(f"{problem.file}, {problem.place}" for problem in problems)
        write_whole(_PLACES, "\n".join(["Refused; trialpool check says why:", *places, ""]))
        raise Stopped("The data have faults, which are listed below.")
    _PLACES.unlink(missing_ok=True)
    store.write(task.output)
    Path(CHECKED).touch()

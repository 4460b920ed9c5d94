"""Read one file. Its faults are stored, for `check` to list with all others."""

import sys
from pathlib import Path

from trialpool.config.data import FileEntry, Source
from trialpool.project import store
from trialpool.project.files import checksum, locate
from trialpool.project.reading import read_file
from trialpool.steps.task import Task


def run(task: Task) -> None:
    entry = (Source if task.spec["rows"] else FileEntry)(**task.spec["entry"])
    found = read_file(Path(), entry, task.variables, task.question)
    if found.studies and checksum(locate(Path(), entry.file)) != task.spec["checksum"]:
        sys.exit(f"{entry.file} changed during the run. Run it again.")
    store.write(task.output, (found.report, found.studies), found.rows)

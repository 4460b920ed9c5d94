"""Read one file for every question that uses it. Its faults are stored, for `check` to list."""

import sys
from pathlib import Path

from trialpool.config.data import FileEntry, Source
from trialpool.ingest.files import Request
from trialpool.project import store
from trialpool.project.data_files import read_file
from trialpool.project.files import checksum, locate
from trialpool.steps.task import Task, question_of


def run(task: Task) -> None:
    file, asked = task.spec["file"], task.spec["requests"]
    requests = [
        Request((Source if each["rows"] else FileEntry)(**each["entry"]), *question_of(each))
        for each in asked.values()
    ]
    found = read_file(Path(), requests)
    if (
        any(each.studies for each in found)
        and checksum(locate(Path(), file)) != task.spec["checksum"]
    ):
        sys.exit(f"{file} changed during the run. Run it again.")
    store.write(task.output, dict(zip(asked, found, strict=True)))

"""Read one file for every question that uses it. Its faults are stored, for `check` to list."""

import hashlib
from pathlib import Path

from trialpool.config.request import Request
from trialpool.errors import InputError, Stopped
from trialpool.workflow.data_files import content_of, read_files
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def _planned_content(file: str, checksum: str) -> bytes | InputError:
    content = content_of(Path(), file)
    state = str(content) if isinstance(content, InputError) else hashlib.sha256(content).hexdigest()
    if state != checksum:  # what is stored must be of the content that names it
        raise Stopped(f"{file} changed during the run. Run it again.")
    return content


def run(task: Task) -> None:
    asked = task.spec["requests"]
    contents = [_planned_content(file, checksum) for file, checksum in task.spec["files"]]
    requests = [Request.from_keys(keys) for keys in asked.values()]
    store.write(task.output, dict(zip(asked, read_files(contents, requests), strict=True)))

"""Read one file for every question that uses it. Its faults are stored, for `check` to list."""

import hashlib
from pathlib import Path

from trialpool.config.request import Request
from trialpool.errors import InputError, Stopped
from trialpool.project import store
from trialpool.project.data_files import content_of, read_file
from trialpool.steps.task import Task


def run(task: Task) -> None:
    file, asked = task.spec["file"], task.spec["requests"]
    content = content_of(Path(), file)
    state = str(content) if isinstance(content, InputError) else hashlib.sha256(content).hexdigest()
    if state != task.spec["checksum"]:  # what is stored must be of the content that names it
        raise Stopped(f"{file} changed during the run. Run it again.")
    requests = [Request.from_keys(keys) for keys in asked.values()]
    store.write(task.output, dict(zip(asked, read_file(content, requests), strict=True)))

"""One job for each data file, which reads it once for all the questions that use it."""

from collections.abc import Sequence
from pathlib import Path, PurePath

from trialpool.config.request import Request
from trialpool.errors import InputError
from trialpool.workflow.folder.files import locate, state_of
from trialpool.workflow.jobs import Job, digest

Part = tuple[str, Job]
"""What one question takes from a file: its name in the job's output, and the job."""


class FileJobs:
    """A job's key depends on all its requests, so none may be asked for until all are made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        """For a file that cannot be read, the reason."""
        self._jobs: dict[str, Job] = {}

    def parts(self, requests: Sequence[Request]) -> list[Part]:
        found = []
        for request in requests:
            entry, keys = request.entry, request.keys()
            if entry.reading not in self._jobs:
                self._jobs[entry.reading] = self._job([file.file for file in entry.files])
            job = self._jobs[entry.reading]
            part = digest(keys, job.spec["files"])
            job.spec["requests"][part] = keys
            found.append((part, job))
        return found

    def _size(self, file: str) -> int:
        try:
            return locate(self.folder, file).stat().st_size
        except InputError:
            return 0

    def _job(self, files: Sequence[str]) -> Job:
        """Return the job that reads a file, and those that are linked to it."""
        for file in files:
            if file not in self.checksums:
                self.checksums[file] = state_of(self.folder, file)
        spec = {"files": [[file, self.checksums[file]] for file in files], "requests": {}}
        return Job("ingest", PurePath(files[0]).stem, spec, size=sum(map(self._size, files)))

"""Name each job by a digest of its arguments, and list the files that they refer to.

A step is given nothing but its arguments, and they hold the names of its input files, which are
digests in turn. So a result is reused exactly when code, config keys and data are the same.
"""

import contextlib
from collections import defaultdict
from typing import Any

from trialpool.core import limits
from trialpool.core.errors import InputError, Problem
from trialpool.core.text import plain_name
from trialpool.report.font_files import installed_fonts
from trialpool.workflow.folder.files import DataFile, locate
from trialpool.workflow.folder.plan_file import PlannedJob, digest
from trialpool.workflow.folder.store import Encoder
from trialpool.workflow.jobs import Job, Pending, origin

_DRAWING = ("draw", "gather")
"""The rules whose results depend on the installed fonts too."""
_TABLE_IS_READ = ("ingest", "simulate", "replicate")
"""The rules whose tables later jobs read. Of the others, they read only the record."""
_UNCOUNTED = ("fitting.fit_subset", "fitting.fit_modifiers", "pooling.pool_modifiers")
"""The steps that share or divide the work of other jobs, which the limit counts in their place."""


class JobNames:
    def __init__(self, config_file: str) -> None:
        self.jobs: dict[str, PlannedJob] = {}
        """By key, each after the jobs that it needs."""
        self.states: dict[str, str] = {}
        """Of each data file that a job reads."""
        self._config_file, self._fonts = config_file, digest(installed_fonts())
        self._planned: dict[Job, PlannedJob] = {}
        self._counted: set[str] = set()
        self._sizes: dict[str, dict[str, int]] = {}
        """By a job's key, the size of each data file from which its inputs stem."""

    def add(self, pending: object) -> PlannedJob:
        """Add the job behind a stand-in, and all that it needs."""
        job, _ = origin(pending)
        if job not in self._planned:
            self._planned[job] = self._named(job)
        return self._planned[job]

    def _state(self, file: DataFile) -> str:
        if file.name not in self.states:
            self.states[file.name] = file.state()
        return self.states[file.name]

    def _named(self, job: Job) -> PlannedJob:
        inputs: dict[str, dict[str, None]] = defaultdict(dict)
        sizes: dict[str, int] = {}

        def reference(value: Any) -> list[Any] | None:
            if isinstance(value, Pending):
                needed = self.add(value)
                tables = [needed.table] if needed.rule in _TABLE_IS_READ else []
                inputs[needed.rule] |= dict.fromkeys([*tables, needed.record])
                sizes.update(self._sizes[needed.key])
                return ["result", needed.record, origin(value)[1]]
            if isinstance(value, DataFile):
                with contextlib.suppress(InputError):  # the job says why it cannot be read
                    path = locate(value.folder, value.name)
                    inputs["data"][str(path)], sizes[value.name] = None, path.stat().st_size
                return ["file", value.name, self._state(value)]
            return None

        step, arguments = job.step, Encoder(reference)([list(job.args), job.kwargs])
        fonts = self._fonts if step.rule in _DRAWING else ""
        key = f"{plain_name(job.about) or step.rule}-{digest(step.name, arguments, fonts)}"
        paths = {rule: list(files) for rule, files in inputs.items()}
        megabytes = sum(sizes.values()) / 1e6
        self.jobs[key] = PlannedJob(
            step.rule, key, step.name, arguments, paths, megabytes, list(step.slow_imports)
        )
        self._sizes[key] = sizes
        if step.name not in _UNCOUNTED:
            self._counted.add(key)
        if len(self._counted) > limits.JOBS:
            cause = f"it calls for more than the limit of {limits.JOBS:,} jobs"
            remedy = "Split its analyses among several config files, or use fewer subsets"
            raise InputError([Problem(self._config_file, "", cause, remedy)])
        return self.jobs[key]

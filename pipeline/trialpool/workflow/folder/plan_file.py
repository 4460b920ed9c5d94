"""The plan of a run, as Snakemake's process knows it, and its record in the cache.

Planning loads every method, so a worker does it. A run with the same config, data and code reads
the record instead, and so does each job on a cluster.
"""

import functools
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from trialpool.report.font_files import installed_fonts
from trialpool.workflow.folder import cache
from trialpool.workflow.folder.files import CONFIG, DataFile, checksum

PLAN = Path("cache/plan.json")
RULES = (
    *("ingest", "assemble", "subset", "check", "impute", "fit", "extract", "simulate", "pool"),
    *("diagnose", "draw", "replicate", "gather", "tables", "report"),
)
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "lifelines", "miceforest", "lightgbm"),
    *("charset-normalizer", "pyreadstat", "python-calamine", "rdata"),
    *("matplotlib", "reportlab", "pypdfium2"),
)
"""Those whose version can change a number or a figure."""


@functools.cache
def code_version() -> str:
    """Return a checksum of the package's files, and of the versions of its libraries."""
    code, package = hashlib.sha256(), Path(__file__).parents[2]
    for path in sorted(package.rglob("*")):
        is_source = path.suffix in (".py", ".html", ".css", ".yaml")
        if is_source and "bundle" not in path.relative_to(package).parts:
            code.update(path.read_bytes())
    for library in map(metadata.distribution, _LIBRARIES):
        # This file holds the version, and takes far longer to parse than to hash.
        code.update((library.read_text("METADATA") or library.version).encode())
    return code.hexdigest()


def digest(*content: object) -> str:
    """Return a digest of plain values, and of the code that works on them."""
    return hashlib.sha256(json.dumps([code_version(), *content]).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class ConfigChoice:
    """The config that a run was asked to use."""

    files: Sequence[str]
    """They take the place of the project's own config, if there are any."""
    overrides: Mapping[str, Any]
    """From Snakemake's --config."""

    @property
    def paths(self) -> list[str]:
        return list(self.files or [str(CONFIG)])

    def identity(self) -> str:
        """Return a digest of all that a plan depends on, apart from the data files."""
        try:
            contents = [checksum(Path(file)) for file in self.paths]
        except OSError:  # planning says why
            contents = []
        return digest(self.paths, contents, self.overrides, installed_fonts())


@dataclass(frozen=True)
class PlannedJob:
    rule: str
    key: str
    step: str
    arguments: Any
    """As `store.Encoder` gives them. They name every file that the job may read."""
    inputs: dict[str, list[str]]
    """By the rule that makes them, its input files. The user's files are under "data"."""
    megabytes: float
    """The size of the user's files from which its inputs stem."""
    slow_imports: Sequence[str] = ()
    """Those of its `Step`."""

    def __post_init__(self) -> None:
        if self.rule not in RULES or not re.fullmatch(cache.KEY, self.key):
            raise ValueError("A job may write only inside the cache.")

    @property
    def record(self) -> str:
        return f"cache/{self.rule}/{self.key}.json"

    @property
    def table(self) -> str:
        return f"cache/{self.rule}/{self.key}.parquet"

    @property
    def is_done(self) -> bool:
        return Path(self.record).exists()


@dataclass(frozen=True)
class Plan:
    identity: str
    """That of its `ConfigChoice`."""
    states: dict[str, str]
    """The `state` of each data file, when the run was planned."""
    jobs: dict[str, PlannedJob]
    """By key."""

    def only_job(self, rule: str) -> PlannedJob:
        (job,) = (job for job in self.jobs.values() if job.rule == rule)
        return job

    def changed_files(self) -> list[str]:
        return [name for name, state in self.states.items() if DataFile(name).state() != state]

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {"jobs": [vars(job) for job in self.jobs.values()]}

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "Plan":
        jobs = {job["key"]: PlannedJob(**job) for job in plain["jobs"]}
        return Plan(plain["identity"], plain["states"], jobs)

    def record(self) -> None:
        cache.write_record(PLAN, self.as_plain())


def recorded_plan() -> Plan | None:
    """Return the last plan that was recorded, whether or not it still holds."""
    try:
        return Plan.from_plain(cache.read_record(PLAN)) if cache.is_whole(PLAN) else None
    except (ValueError, LookupError, TypeError):  # it is another release's
        return None

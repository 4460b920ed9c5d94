"""What the Snakefile and its rules ask of a plan."""

import contextlib
import gc
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from trialpool.errors import InputError
from trialpool.project.config_file import load_settings
from trialpool.project.files import CHECKED, PROBLEMS
from trialpool.project.jobs import Job
from trialpool.project.plan import Plan

# Beyond a fixed amount, for each megabyte of the users' files: memory in MB and time in seconds.
_COSTS = {"impute": (40, 15), "pool": (40, 15), "simulate": (30, 5), "ingest": (30, 1)}


class Workflow(Plan):
    _lock: IO[str] | None = None

    def job(self, wildcards: Any) -> Job:
        if wildcards.key not in self.jobs:
            sys.exit("The config or a data file changed during the run. Run it again.")
        return self.jobs[wildcards.key]

    def order(self, wildcards: Any) -> dict[str, Any]:
        return self.job(wildcards).order

    @staticmethod
    def needed_by(job: Job) -> list[str]:
        return list(dict.fromkeys(other.path for jobs in job.needs.values() for other in jobs))

    def partly_read(self, wildcards: Any) -> list[str]:
        jobs = self.job(wildcards).reads.values()
        return list(dict.fromkeys(other.path for others in jobs for other in others))

    def inputs(self, wildcards: Any) -> list[str]:
        return self.needed_by(self.job(wildcards))

    def data_file(self, wildcards: Any) -> list[str]:
        """Nothing for a name with braces, which Snakemake would take for wildcards."""
        path = self.files.paths.get(self.job(wildcards).spec["file"])
        return [] if path is None or set("{}") & set(str(path)) else [str(path)]

    def _cost(self, which: int, base: float, unit: float) -> Callable[..., int]:
        def cost(wildcards: Any, attempt: int) -> int:
            job = self.job(wildcards)
            megabytes = sum(each.size for each in job.upstream().values()) / 1e6
            return round(
                attempt * (base + megabytes * _COSTS.get(job.stage, (30, 3))[which] / unit)
            )

        return cost

    @property
    def memory(self) -> Callable[..., int]:
        return self._cost(0, 1000, 1)

    @property
    def minutes(self) -> Callable[..., int]:
        return self._cost(1, 30, 60)

    @staticmethod
    def replicate_minutes(wildcards: Any, attempt: int) -> int:
        return 120 * attempt

    def start(self) -> None:
        """Lock the folder. Unlike Snakemake's own lock, this one goes with a killed run."""
        try:
            import fcntl

            self._lock = Path(".snakemake/trialpool.lock").open("w")  # noqa: SIM115
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit("Another run is at work in this project folder. Wait until it ends.")
        except (ImportError, OSError):
            pass  # a system without locks
        PROBLEMS.unlink(missing_ok=True)

    def tidy(self) -> None:
        """Remove the cached files and logs that the plan no longer holds."""
        for folder in ("cache", "logs"):
            for stage in (
                {job.stage for job in self.jobs.values()}
                | set(_COSTS)
                | {"assemble", "fit", "extract", "diagnose", "draw", "replicate", "gather"}
            ):
                for path in Path(folder, stage).glob("*"):
                    if path.stem not in self.jobs and path.suffix in (".parquet", ".log", ".part"):
                        path.unlink(missing_ok=True)
        for path in [*Path("results").glob(".*.part"), *Path("cache").glob(".*.part")]:
            path.unlink(missing_ok=True)

    def explain_failure(self) -> None:
        """End on the problems, and keep a failed check from making every fit run again."""
        if PROBLEMS.exists():
            print(f"\n{PROBLEMS.read_text(encoding='utf-8')}", file=sys.stderr)
            with contextlib.suppress(OSError):
                Path(CHECKED).touch()


def plan_workflow(files: Sequence[Any], overrides: Mapping[str, Any] | None) -> Workflow:
    """The plan for the current folder. A faulty config ends the program with its problems."""
    gc.freeze()  # or the libraries' own objects are searched for garbage, again and again
    try:
        loaded = load_settings(Path(), [Path(file) for file in files], overrides)
        if loaded.problems:
            from trialpool.project.data_files import read_project

            read_project(Path(), loaded)
    except InputError as error:
        sys.exit(str(error))
    return Workflow(Path(), loaded)

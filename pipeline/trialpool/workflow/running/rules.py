"""What the Snakefile and its rules ask of a plan."""

import contextlib
import gc
import signal
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trialpool.errors import InputError
from trialpool.report.screen import harmless
from trialpool.workflow.folder import cache
from trialpool.workflow.folder import results as results_folder
from trialpool.workflow.folder.files import CHECKED, CONFIG, PROBLEMS, checksum, locate
from trialpool.workflow.folder.plan_file import Plan, recorded_plan
from trialpool.workflow.jobs import Job, digest
from trialpool.workflow.running.console import Console
from trialpool.workflow.running.findings import conclude
from trialpool.workflow.running.workers import LIBRARIES, Workers, processors

_STAGES = (
    *("ingest", "assemble", "check", "impute", "fit", "extract", "simulate", "pool", "diagnose"),
    *("subset", "draw", "replicate", "gather", "tables", "report"),
)
# Beyond a fixed amount, for each megabyte of the users' files: memory in MB and time in seconds.
_COSTS = {"impute": (40, 15), "pool": (40, 15), "simulate": (30, 5), "ingest": (30, 1)}


def _print(text: str) -> None:
    print(harmless(text), file=sys.stderr)


def _pass_sigterm_by_thread() -> None:
    """Snakemake's handler takes a lock that the interrupted thread may hold, and then hangs."""
    handler = signal.getsignal(signal.SIGTERM)
    if callable(handler) and threading.current_thread() is threading.main_thread():
        signal.signal(
            signal.SIGTERM, lambda *told: threading.Thread(target=handler, args=told).start()
        )


class Workflow(Plan):
    def __init__(
        self, plan: Plan, config_files: list[str], identity: str, workers: Workers
    ) -> None:
        super().__init__(plan.report)
        self.config_files, self.identity, self.workers = config_files, identity, workers
        self.explain: Callable[[str], None] = _print

    def review_folder(self) -> None:
        """Make sure that damaged files, and results that are not this plan's, are made again."""
        if not results_folder.is_intact("tables"):
            cache.forget("tables")
        if not results_folder.is_intact("report") or results_folder.is_marked():
            cache.forget("report")
        if not self.is_done(self.tables) or not self.is_done(self.report):
            cache.remove_damaged(Path(job.path) for job in self.jobs.values())

    @staticmethod
    def is_done(job: Job) -> bool:
        return Path(job.path).exists()

    def job(self, wildcards: Any) -> Job:
        if wildcards.key not in self.jobs:
            sys.exit("The config or a data file changed during the run. Run it again.")
        return self.jobs[wildcards.key]

    def perform(self, output: str, log: str) -> None:
        from snakemake_interface_common.exceptions import WorkflowError

        if reason := self.workers.perform(self.jobs[Path(output).stem].order | {"log": log}):
            self.explain(reason)  # it may quote a participant, so no log gets it
            raise WorkflowError(f"{output} was not made, for the reason that was printed.")

    @staticmethod
    def needed_by(job: Job) -> list[str]:
        return list(dict.fromkeys(other.path for jobs in job.needs.values() for other in jobs))

    def partly_read(self, wildcards: Any) -> list[str]:
        return self.read_by(self.job(wildcards))

    def read_by(self, job: Job) -> list[str]:
        """Nothing once the job is done, or Snakemake would run it again after any of these."""
        read = [other.path for others in job.reads.values() for other in others]
        return [] if self.is_done(job) else list(dict.fromkeys(read))

    def inputs(self, wildcards: Any) -> list[str]:
        return self.needed_by(self.job(wildcards))

    def data_files(self, wildcards: Any) -> list[str]:
        """Leave out a name with braces, which Snakemake would take for wildcards."""
        paths = []
        for file, _ in self.job(wildcards).spec["files"]:
            with contextlib.suppress(InputError):  # the job says why
                paths.append(str(locate(Path(), file)))
        return [path for path in dict.fromkeys(paths) if not set("{}") & set(path)]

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

    def start(self, snakemake: Any) -> None:
        """Lock the folder. Unlike Snakemake's own lock, this one goes with a killed run."""
        import filelock

        _pass_sigterm_by_thread()
        if snakemake.local_exec:  # the limit spares a cluster, and its timer delays the end
            snakemake.scheduler.job_rate_limiter = None
        self._lock = filelock.FileLock(".snakemake/trialpool.lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            sys.exit("Another run is at work in this project folder. Wait until it ends.")
        except (NotImplementedError, OSError):
            pass  # a file system without locks
        PROBLEMS.unlink(missing_ok=True)
        if not self.is_done(self.tables):
            results_folder.mark_out_of_date(in_report=False)
        if not self.is_done(self.report):
            results_folder.check_room()

    def tidy(self) -> None:
        self.record(self.identity)
        cache.tidy(self.config_files, self.jobs, _STAGES)

    def conclude(self) -> None:
        self.workers.close()  # so that all that they had to say comes first
        current = self.is_done(self.report) and results_folder.is_intact("report")
        conclude(self.config_files, current=current and not results_folder.is_marked())

    def explain_failure(self) -> None:
        """End on the problems, and keep a failed check from making every fit run again."""
        if not self.is_done(self.report):
            results_folder.mark_out_of_date(in_report=True)
        if PROBLEMS.exists():
            self.explain(f"\n{PROBLEMS.read_text(encoding='utf-8')}")
            with contextlib.suppress(OSError):
                Path(CHECKED).touch()


def _identity(files: list[str], overrides: Mapping[str, Any] | None) -> str:
    contents = []
    for file in files:
        with contextlib.suppress(OSError):  # planning says why
            contents.append(checksum(Path(file)))
    return digest(files, contents, repr(overrides or {}))


def _planned(files: Sequence[Any], overrides: Mapping[str, Any] | None) -> Plan:
    from trialpool.workflow.config_file import load_settings
    from trialpool.workflow.planning.whole_run import make_plan

    loaded = load_settings(Path(), [Path(file) for file in files], overrides)
    if loaded.problems:
        from trialpool.workflow.data_files import read_project

        read_project(Path(), loaded)  # it raises them, with those of the data
    return make_plan(Path(), loaded)


def plan_workflow(
    files: Sequence[Any], overrides: Mapping[str, Any] | None, snakemake: Any = None
) -> Workflow:
    """The plan for the current folder. A faulty config ends the program with its problems.

    `snakemake` is the Snakefile's `workflow`. A job on a cluster reads that file too, and must
    leave the folder alone.
    """
    gc.freeze()  # or the libraries' own objects are searched for garbage, again and again
    leading = snakemake is not None and snakemake.is_main_process
    running = leading and not snakemake.output_settings.dryrun
    config_files = list(map(str, files or [CONFIG]))
    identity = _identity(config_files, overrides)
    console = Console(snakemake.output_settings) if running else None
    relay = console.bar.say if console and console.is_brief else None
    plan, workers = recorded_plan(identity), Workers(processors(), relay=relay)
    if running and plan is None:  # they load their libraries while the run is planned
        cores = min(snakemake.resource_settings.cores or 1, processors())
        workers = Workers(cores, LIBRARIES, relay)
        workers.warm_up()
    try:
        found = Workflow(plan or _planned(files, overrides), config_files, identity, workers)
    except InputError as error:
        if running:
            results_folder.mark_out_of_date(in_report=True)
        sys.exit(harmless(str(error)))
    if console:
        console.conclude, found.explain = found.conclude, console.explain
    if leading:
        found.review_folder()
    return found

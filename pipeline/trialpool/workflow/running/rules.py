"""What the Snakefile and its rules ask of a plan."""

import contextlib
import gc
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from snakemake_interface_common.exceptions import WorkflowError

from trialpool.core.errors import Stopped
from trialpool.core.text import listed
from trialpool.report.writers.screen import terminal_safe
from trialpool.workflow.folder import cache, lock, results
from trialpool.workflow.folder.files import CHECKED, OUTDATED, write_whole
from trialpool.workflow.folder.plan_file import RULES, ConfigChoice, Plan, PlannedJob, recorded_plan
from trialpool.workflow.running.findings import conclude
from trialpool.workflow.running.invocation import invocation, is_given
from trialpool.workflow.running.planner import Planner
from trialpool.workflow.running.workers import Workers

# Beyond a fixed amount, what a job needs for each megabyte of the user's files.
_MEGABYTES = dict.fromkeys(RULES, 30) | {"impute": 40, "pool": 40}
_SECONDS = dict.fromkeys(RULES, 3) | {"impute": 15, "pool": 15, "simulate": 5, "ingest": 1}
_NO_MODULE = (
    "trialpool cannot be used as a module, nor included in another Snakefile: it locks, tidies and "
    "marks a whole project folder.\n"
    "    Give it a folder of its own, and call `trialpool run FOLDER` from a rule's shell command."
)


def _refuse(message: str) -> NoReturn:
    sys.exit(terminal_safe(message))


class RunPlan:
    """A plan, with the workers that carry it out and the care of the project folder."""

    def __init__(self, plan: Plan, config: ConfigChoice, workers: Workers) -> None:
        self._plan, self._config, self._workers = plan, config, workers
        self._lock = lock.FolderLock()
        self._failures: list[str] = []
        self.check, self.tables, self.report = map(plan.only_job, ("check", "tables", "report"))

    def _job(self, key: str) -> PlannedJob:
        if key not in self._plan.jobs:
            _refuse(f"{key} is no job of this config and these data. --summary lists the jobs.")
        return self._plan.jobs[key]

    def made_by(self, rule: str, job: PlannedJob | None = None) -> Callable[[Any], list[str]]:
        """Return an input function, which lists the files of that rule that a job reads.

        The job is the one that the wildcard `key` names, unless one is given.
        """
        return lambda wildcards: (job or self._job(wildcards.key)).inputs.get(rule, [])

    def data_files(self, wildcards: Any) -> list[str]:
        """Leave out a name with braces, which Snakemake would take for wildcards."""
        return [path for path in self.made_by("data")(wildcards) if not set("{}") & set(path)]

    def memory(self, wildcards: Any, attempt: int) -> int:
        job = self._job(wildcards.key)
        return round(attempt * (1000 + job.megabytes * _MEGABYTES[job.rule]))

    def minutes(self, wildcards: Any, attempt: int) -> int:
        job = self._job(wildcards.key)
        fixed = 120 if job.rule == "replicate" else 30
        return round(attempt * (fixed + job.megabytes * _SECONDS[job.rule] / 60))

    def perform(self, inputs: Sequence[str], record: str, log: Sequence[str]) -> None:
        """Have a worker do the job that writes this record."""
        job = self._job(Path(record).stem)
        order = {"about": job.record, "job": vars(job), "inputs": list(inputs), "log": log[0]}
        try:
            self._workers.ask(order)
        except Stopped as reason:
            self._failures.append(str(reason))
            invocation().explain(str(reason))  # it may quote a participant, so no log gets it
            raise WorkflowError(f"{record} was not made, for the reason printed.") from None

    @staticmethod
    def require_result(path: str) -> None:
        if not results.was_written(path):
            invocation().explain(f"A run of this config does not write {path}. Check its name.")
            raise WorkflowError(f"{path} is not among the results.")

    def review_folder(self) -> None:
        """See to it that damaged files, and results that are not this plan's, are made again."""
        if not self._lock.acquire():
            return  # they may be another run's work in progress
        if not results.is_intact("tables"):
            cache.forget("tables")
        if not results.is_intact("report") or results.is_marked():
            cache.forget("report")
        if not (self.tables.is_done and self.report.is_done and Path(OUTDATED).exists()):
            cache.remove_damaged(Path(job.record) for job in self._plan.jobs.values())
            with contextlib.suppress(OSError):  # a full disk has its own message
                write_whole(Path(OUTDATED), uuid.uuid4().hex, durable=False)
        self._lock.release()

    def delete_results(self) -> None:
        """Snakemake would delete a table that the user has edited, and leave the figures."""
        if not self._lock.acquire():
            _refuse(lock.refusal())
        results.remove_all()

    def start(self) -> None:
        """Lock the folder, just before the first job."""
        if not self._lock.acquire(seconds=1):  # a dry run holds it for a moment
            _refuse(lock.refusal())
        invocation().on_start()
        with contextlib.suppress(OSError):  # a full disk has its own message
            self._plan.record()
        if not self.tables.is_done:
            results.mark_out_of_date(in_report=False)
        if not self.report.is_done:
            results.check_room()
        self._workers.load_ahead(
            job.slow_imports for job in self._plan.jobs.values() if not job.is_done
        )

    def finish(self) -> None:
        """Tidy the cache, and make sure that the results are those of the files as they now are."""
        cache.tidy(self._config.paths, self._plan.jobs, RULES)
        changed = self._plan.changed_files()
        if self._config.identity() != self._plan.identity:
            changed.append("the config or the installed fonts")
        if changed:
            results.mark_out_of_date(in_report=True)
            _refuse(f"The results are out of date: {listed(changed)} changed. Run it again.")
        if not invocation().has_console:
            self.conclude()

    def conclude(self) -> None:
        self._workers.close()  # so that all that they had to say comes first
        written = self.report.is_done and results.is_intact("report")
        conclude(self._config.paths, current=written and not results.is_marked())

    def fail(self) -> None:
        """Mark the old results, and keep a failed check from making every fit run again."""
        if not self.report.is_done:
            results.mark_out_of_date(in_report=True)
        with contextlib.suppress(OSError):
            if not self.check.is_done:
                Path(CHECKED).touch()
        if not invocation().brief:  # Snakemake's own lines have buried the reasons
            for reason in dict.fromkeys(self._failures):
                invocation().explain(f"\n{reason}")


def _plan_for(config: ConfigChoice, workers: Workers) -> Plan:
    """Return the plan for this config, which the command may already have started on."""
    early = invocation().planner
    return (early if early and early.config == config else Planner(config, workers)).plan()


def plan_workflow(workflow: Any) -> RunPlan:
    """Return the plan for the current folder, given the Snakefile's `workflow`.

    A faulty config ends the program with its problems.
    """
    if Path(workflow.basedir).resolve() != Path(str(workflow.current_basedir)).resolve():
        _refuse(_NO_MODULE)
    gc.freeze()  # or the libraries' own objects are searched for garbage, again and again
    gc.enable()
    this, settings = invocation(), workflow.config_settings
    files = this.config_files or list(map(str, settings.configfiles or ()))
    config = ConfigChoice(files, settings.config or {})
    workers = this.workers or Workers(Path(), this.bar.say)
    if not workflow.is_main_process:  # a job on a cluster must leave the folder alone
        return RunPlan(recorded_plan() or _plan_for(config, workers), config, workers)
    dry = workflow.output_settings.dryrun
    if is_given("--unlock", sys.argv, "--unl"):
        lock.unlock()
    try:
        run = RunPlan(_plan_for(config, workers), config, workers)
    except Stopped as reason:
        if not dry:
            results.mark_out_of_date(in_report=True)
        _refuse(str(reason))
    this.conclude = run.conclude
    if is_given("--delete-all-output", sys.argv, "--delete-a") and not dry:
        run.delete_results()
    run.review_folder()
    return run

"""`trialpool run`: call Snakemake's command line in this process, with safe defaults.

Snakemake executes Python that it finds in a profile or a config file. So it is not left to look
for a profile in the project folder, and is never shown a config file.
"""

import contextlib
import gc
import logging
import os
import runpy
import signal
import sys
import threading
from pathlib import Path

import yaml

from trialpool.core.errors import InputError, Problem
from trialpool.workflow.folder.files import bundle, require_writable
from trialpool.workflow.folder.plan_file import ConfigChoice
from trialpool.workflow.running.invocation import invocation, is_given
from trialpool.workflow.running.planner import Planner
from trialpool.workflow.running.workers import Workers

_PROFILE = Path("profiles/default/config.yaml")
_NO_RATE_LIMIT = "--max-jobs-per-timespan=1000000/10s"
"""The usual limit spares a cluster. On one machine, its checks would only take time."""


def without_config_files(options: list[str]) -> tuple[list[str], list[str]]:
    """Return the other options, and the files that follow --configfile."""
    others, files, taking = list[str](), list[str](), False
    for option in options:
        if is_given("--configfiles", [option], "--configf"):
            _, _, value = option.partition("=")
            files, taking = [value] if value else [], not value
        elif taking and not option.startswith("-"):
            files.append(option)
        else:
            others.append(option)
            taking = False
    if not files and len(others) < len(options):
        raise InputError([Problem("--configfile", "", "it names no file", "Give a config's path")])
    return others, [str(Path(file).absolute()) for file in files]


def _default_options() -> list[str]:
    """Return the workflow's own profile as options, which any that the user gives override."""
    options = ["--workflow-profile=none"]
    for name, value in yaml.safe_load((bundle() / _PROFILE).read_bytes()).items():
        options.append(f"--{name}" if value is True else f"--{name}={value}")
    return options


def _may_use_cluster(options: list[str]) -> bool:
    names = {"--profile": "--prof", "--workflow-profile": "--workflow", "--executor": "--exe"}
    named = any(is_given(name, options, shortest) for name, shortest in names.items())
    return named or "-e" in options or "SNAKEMAKE_PROFILE" in os.environ


def _mention_unused_profile(folder: Path, options: list[str]) -> None:
    profile = (folder / _PROFILE).parent
    is_ours = profile.resolve() == (bundle() / _PROFILE).parent
    if profile.exists() and not is_ours and not _may_use_cluster(options):
        invocation().bar.say(
            f"{profile} is not used, since a profile can execute code. If you trust it, add "
            f"--workflow-profile {profile}"
        )


def _stop(*_: object) -> None:
    invocation().explain("Stopping. Run the same command to go on: finished steps are kept.")
    # If the interrupt lands inside one of Snakemake's tasks, asyncio would log its traceback.
    logging.getLogger("asyncio").disabled = True
    raise KeyboardInterrupt


def _stop_on_signals() -> None:
    """Treat a request to terminate as Ctrl-C, on which Snakemake cancels its jobs."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def _snakemake(arguments: list[str]) -> int:
    """Do what `python -m snakemake` does, and return its exit status."""
    sys.argv = ["snakemake", *arguments]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as end:
        if not isinstance(end.code, str):
            return end.code or 0
        invocation().explain(end.code)
        return 1
    except KeyboardInterrupt:
        return 1
    finally:
        for thread in threading.enumerate():  # a timer that is left would delay our end
            if isinstance(thread, threading.Timer):
                thread.cancel()
    return 0


def run(folder: Path, options: list[str], *, brief: bool) -> int:
    """Run the workflow in a project folder with Snakemake's `options`, and return the status."""
    if not folder.is_dir():
        remedy = "Check its name, or make a project with trialpool init"
        raise InputError([Problem(str(folder), "", "there is no such folder", remedy)])
    require_writable(folder)
    this = invocation()
    options, this.config_files = without_config_files(options)
    this.brief, this.on_start = brief, _stop_on_signals
    gc.disable()  # while Snakemake loads, which leaves little garbage; `plan_workflow` enables it
    this.workers = Workers(folder, this.bar.say)
    if not any(option.startswith(("--config", "-C")) for option in options):
        with contextlib.chdir(folder):
            this.planner = Planner(ConfigChoice(this.config_files, {}), this.workers)
    _mention_unused_profile(folder, options)
    # A job on a cluster starts Python in the project folder, and must import nothing from there.
    os.environ["PYTHONSAFEPATH"] = "1"
    arguments = ["--snakefile", str(bundle() / "Snakefile"), "--logger=trialpool"]
    arguments += [*_default_options(), *([] if _may_use_cluster(options) else [_NO_RATE_LIMIT])]
    # A later --cores wins, and the option after it keeps a target from being read as its value.
    status = _snakemake([*arguments, "--cores", "all", f"--directory={folder.resolve()}", *options])
    if this.concludes and status == 0:
        if this.brief and this.log is None:
            this.bar.say("Nothing to be done.")
        with contextlib.chdir(folder):
            this.conclude()
    elif this.concludes and this.log:
        this.bar.say(f"The run did not finish. Its log is {this.log}")
    return status

"""The `trialpool` command."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from trialpool import __version__
from trialpool.drafting.marks import reminder
from trialpool.errors import InputError, Problem
from trialpool.report.screen import show, width_of, wrapped
from trialpool.workflow.folder.files import CONFIG, PLAN, bundle
from trialpool.workflow.running.workers import start_early

_SHOW_LOG = "--show-log"


def _print(lines: Iterable[str]) -> None:
    width = width_of(sys.stdout)
    show((part for line in lines for part in wrapped(line, width)), sys.stdout)


def _init(folder: Path, files: list[Path] | None) -> int:
    from trialpool.workflow import starter

    _print(starter.example(folder) if files is None else starter.drafted(folder, files))
    return 0


def _check(folder: Path, full: bool) -> int:
    from trialpool.report.terminal import overview, refusal
    from trialpool.workflow.config_file import load_settings
    from trialpool.workflow.data_files import read_project

    try:
        analyses = read_project(folder, load_settings(folder))
    except InputError as error:
        show([str(error)] if full else refusal(error.problems), sys.stderr)
        return 1
    guesses = reminder(folder / CONFIG)
    _print([guesses, ""] if guesses else [])
    show(overview(analyses, width_of(sys.stdout), full=full), sys.stdout)
    return 0


def _may_have_work(folder: Path) -> bool:
    """Only a guess, which decides nothing but when the workers start."""
    try:
        return (folder / CONFIG).stat().st_mtime > (folder / PLAN).stat().st_mtime
    except OSError:
        return True


def _run(folder: Path, options: list[str], show_log: bool) -> int:
    if not folder.is_dir():
        remedy = "Check its name, or make a project with trialpool init"
        raise InputError([Problem(str(folder), "", "there is no such folder", remedy)])
    brief = not (show_log or _SHOW_LOG in options)
    if brief and _may_have_work(folder):
        start_early(folder)
    from trialpool.workflow.running.console import run_snakemake

    arguments = ["--snakefile", str(bundle() / "Snakefile")]
    # A later --cores wins, and the flag after it keeps a target from being read as its value.
    arguments += ["--cores", "all", f"--directory={folder.resolve()}"]
    arguments += [option for option in options if option != _SHOW_LOG]
    return run_snakemake(arguments, brief=brief)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="trialpool",
        description="Meta-analysis of individual participant data (IPD) and aggregate data.",
    )
    parser.add_argument("--version", action="version", version=f"trialpool {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=purpose, description=purpose)
        own.add_argument("folder", type=Path, metavar="DIR", help="the project folder")
        return own

    init = command("init", "make a project folder: an example, or a draft for your own files")
    init.add_argument(
        "--from",
        dest="files",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="draft the config from these data files or folders, which stay where they are",
    )
    check = command("check", "validate config and data, and list every problem; fit nothing")
    check.add_argument("--full", action="store_true", help="merge nothing: show every study's line")
    run = command("run", "run the workflow on all cores; further options go to Snakemake")
    run.add_argument(_SHOW_LOG, action="store_true", help="print Snakemake's lines, and no bar")
    run.add_argument("options", nargs=argparse.REMAINDER, help="Snakemake's options")
    return parser


def main(arguments: list[str] | None = None) -> int:
    asked = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a terminal may lack the script of a study's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if asked.command == "run":
            return _run(asked.folder, asked.options, asked.show_log)
        if asked.command == "init":
            return _init(asked.folder, asked.files)
        return _check(asked.folder, asked.full)
    except InputError as error:
        show([str(error)], sys.stderr)
    except BrokenPipeError:
        pass  # its reader has seen enough
    except OSError as error:
        where = error.filename or asked.folder
        show([f"{where}: {error.strerror}.\n    Check the path and its permissions."], sys.stderr)
    return 1

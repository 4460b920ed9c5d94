"""The `trialpool` command."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from trialpool import __version__
from trialpool.errors import InputError, Problem
from trialpool.project.files import bundle

_STARTER = ("config", "resources", "profiles/slurm")


def _init(folder: Path) -> int:
    files = [path for part in _STARTER for path in (bundle() / part).rglob("*") if path.is_file()]
    targets = {path: folder / path.relative_to(bundle()) for path in files}
    if taken := [target for target in targets.values() if os.path.lexists(target)]:
        sys.exit(f"{taken[0]} exists already, so nothing was written.\n    Choose a new folder.")
    for path, target in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    print(f"Made a project in {folder}. Edit config/config.yaml there, or run it as it is.")
    return 0


def _check(folder: Path) -> int:
    from trialpool.project.config_file import load_settings
    from trialpool.project.data_files import read_project
    from trialpool.report.terminal import overview

    for name, (evidence, files) in read_project(folder, load_settings(folder)).items():
        print(overview(name, evidence, files))
    print("The config and the data can be used.")
    return 0


def _run(folder: Path, options: list[str]) -> int:
    if not folder.is_dir():
        remedy = "Check its name, or make a project with trialpool init"
        raise InputError([Problem(str(folder), "", "there is no such folder", remedy)])
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(bundle() / "Snakefile")]
    # A later --cores wins, and the flag after it keeps a target from being read as its value.
    command += ["--cores", "all", f"--directory={folder.resolve()}", *options]
    if os.name == "posix":  # so that signals reach Snakemake itself
        os.execv(sys.executable, command)
    return subprocess.call(command)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="trialpool", description="Meta-analysis of participant data and published summaries."
    )
    parser.add_argument("--version", action="version", version=f"trialpool {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in {
        "init": "make a project folder that runs as it is",
        "check": "validate config and data, and list every problem; fit nothing",
        "run": "run the workflow on all cores; further options go to Snakemake",
    }.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument("folder", type=Path, metavar="DIR", help="the project folder")
    command.add_argument("options", nargs=argparse.REMAINDER, help="Snakemake's options")
    asked = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a terminal may lack the script of a study's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if asked.command == "run":
            return _run(asked.folder, asked.options)
        return _init(asked.folder) if asked.command == "init" else _check(asked.folder)
    except InputError as error:
        print(error, file=sys.stderr)
    except OSError as error:
        where = error.filename or asked.folder
        print(
            f"{where}: {error.strerror}.\n    Check the path and its permissions.", file=sys.stderr
        )
    return 1

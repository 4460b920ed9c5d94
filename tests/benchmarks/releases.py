"""This checkout and an earlier commit, each installed, to be timed side by side."""

import os
import shutil
import statistics
import subprocess
import sys
from functools import cached_property
from pathlib import Path

from timing import beside

ROOT = Path(__file__).parents[2]


class Release:
    def __init__(self, source, target):
        """Install a release, which shares this environment's libraries."""
        install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", target]
        subprocess.run(
            [sys.executable, "-m", "pip", *install, source], check=True, capture_output=True
        )
        self.name, self.environment = target.name, os.environ | {"PYTHONPATH": str(target)}
        self.gigabytes = 0
        """The peak memory of the largest process of the last command."""

    def seconds(self, *arguments):
        # A new process inherits its parent's peak memory, so a small one starts the command.
        meter = [sys.executable, Path(__file__).with_name("meter.py")]
        command = [*meter, sys.executable, "-m", "trialpool", *arguments]
        printed = subprocess.check_output(command, env=self.environment)
        seconds, self.gigabytes = map(float, printed.split())
        return seconds

    def run(self, folder):
        return self.seconds("run", folder, "--cores", "8")

    def copy_of(self, project):
        """Return the folder in which this release runs a project."""
        return project.with_name(f"{project.name}_{self.name}")

    def run_from_nothing(self, project):
        shutil.rmtree(self.copy_of(project), ignore_errors=True)
        return self.run(shutil.copytree(project, self.copy_of(project)))


class Releases:
    def __init__(self, scratch, commit):
        self.scratch, self.commit = scratch, commit

    @cached_property
    def ours(self):
        return Release(ROOT, self.scratch / "ours")

    @cached_property
    def earlier(self):
        archive, source = self.scratch / "earlier.tar", self.scratch / "source"
        subprocess.run(["git", "archive", "--output", archive, self.commit], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, source)
        return Release(source, self.scratch / "earlier")

    def compare(self, what, seconds_of, at_least, repeats=1):
        """Have the releases take turns at `seconds_of(release)`, and compare their median times."""
        pairs = [(seconds_of(self.ours), seconds_of(self.earlier)) for _ in range(repeats)]
        return beside(what, *map(statistics.median, zip(*pairs, strict=True)), at_least)

    def from_nothing(self, what, project, at_least, repeats=1):
        """Compare the releases on whole runs, each in its own copy of a project."""
        return self.compare(what, lambda one: one.run_from_nothing(project), at_least, repeats)

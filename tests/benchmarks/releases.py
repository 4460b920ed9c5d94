"""This checkout and an earlier commit, each installed, to be timed side by side."""

import os
import shutil
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path

from timing import beside

ROOT = Path(__file__).parents[2]


class Release:
    def __init__(self, source, target):
        """It shares this environment's libraries."""
        install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", target]
        subprocess.run(
            [sys.executable, "-m", "pip", *install, source], check=True, capture_output=True
        )
        self.environment = os.environ | {"PYTHONPATH": str(target)}

    def seconds(self, *arguments):
        start, command = time.perf_counter(), [sys.executable, "-m", "trialpool", *arguments]
        subprocess.run(command, check=True, capture_output=True, env=self.environment)
        return time.perf_counter() - start

    def run(self, folder):
        return self.seconds("run", folder, "--cores", "8")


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

    def compare(self, what, folder, at_least):
        """Each runs its own copy of a project, from nothing to its report."""
        other = shutil.copytree(folder, folder.with_name(f"{folder.name}_earlier"))
        return beside(what, self.ours.run(folder), self.earlier.run(other), at_least)

"""What the command, the Snakefile and the logger plugin of one process share.

Snakemake makes the last two itself, so they can be handed nothing.
"""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from trialpool.workflow.running.planner import Planner
from trialpool.workflow.running.progress_bar import ProgressBar
from trialpool.workflow.running.workers import Workers


@dataclass
class Invocation:
    """The defaults are those of a bare `snakemake`. `trialpool run` changes them."""

    bar: ProgressBar
    config_files: list[str] = field(default_factory=list)
    """From --configfile, which is kept from Snakemake since it would execute the files."""
    brief: bool = False
    """Whether Snakemake's own lines go to the log."""
    workers: Workers | None = None
    planner: Planner | None = None
    """It started before Snakemake had read the options, so its config may not be the run's."""
    on_start: Callable[[], None] = lambda: None
    """Called when the first job is about to run."""
    has_console: bool = False
    """Whether the logger plugin is listening. The command then prints the findings."""
    concludes: bool = False
    """Whether this is a run of jobs that should end on its findings."""
    conclude: Callable[[], None] = lambda: None
    log: Path | None = None
    """Where Snakemake's lines went, if a brief run had work to do."""
    explained: bool = False
    """Whether the user has been told why the run stops. Snakemake's account is then only logged."""

    def explain(self, reason: str) -> None:
        self.explained = True
        self.bar.say(reason)


@functools.cache
def invocation() -> Invocation:
    return Invocation(ProgressBar(sys.stderr))


def is_given(option: str, arguments: list[str], shortest: str) -> bool:
    """Return True if a long option is among the arguments, even cut down to `shortest`."""
    names = (argument.partition("=")[0] for argument in arguments)
    return any(name.startswith(shortest) and option.startswith(name) for name in names)

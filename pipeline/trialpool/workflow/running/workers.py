"""Processes that keep the libraries loaded from one job to the next."""

import atexit
import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from trialpool.core.errors import Stopped
from trialpool.workflow.folder.plan_file import RULES
from trialpool.workflow.running.processes import CAN_COPY, Program, Worker, value_of
from trialpool.workflow.running.turns import Turns

_PLANNER = ("trialpool.workflow.planning.whole_run",)
_LIBRARIES = (
    "scipy.special",
    "pyarrow.pandas_compat",
    "trialpool.report.figures.painting",
)
"""What nearly every run needs, and planning does not."""


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """At most one worker is busy for each processor. `relay` is given each line that they print.

    The first worker plans the run. Another starts when a job finds none idle, or to load ahead.
    """

    def __init__(self, folder: Path, relay: Callable[[str], None]) -> None:
        self._folder, self._relay = folder.resolve(), relay
        self._turns, self._starting = Turns(processors()), threading.RLock()
        self._first: Program | None = None
        self._idle: list[Worker] = []
        self._reserved: dict[tuple[str, ...], Worker] = {}
        """By some modules, a worker that has loaded them and waits for the job that needs them."""
        self._all: list[Worker] = []
        atexit.register(self.close)

    def _first_worker(self) -> Program:
        """Return the first worker, which is started if need be and loads its libraries."""
        with self._starting:
            if self._first is None:
                self._first = Program(self._folder, _PLANNER, self._relay)
                self._all.append(self._first)
                if not CAN_COPY:
                    self._idle.append(self._first)
            return self._first

    def plan(self, config: dict[str, Any]) -> Any:
        """Return the plan of a run as plain values, or raise `Stopped`."""
        first = self._first_worker()
        plan = value_of(first.ask({"about": "planning", "config": config}))
        first.tell({"load": _LIBRARIES})  # meanwhile, Snakemake builds its graph of jobs
        return plan

    def load_ahead(self, slow_imports: Iterable[Sequence[str]]) -> None:
        """Have a new worker load each set of modules, to be ready for the job that needs it."""
        if CAN_COPY and processors() > 1:
            with contextlib.suppress(Stopped):  # the first job will say what is wrong
                for modules in {tuple(modules) for modules in slow_imports if modules}:
                    worker = self._reserved[modules] = self._first_worker().copy("starting")
                    self._all.append(worker)
                    worker.tell({"load": modules})

    def _idle_worker(self, about: str, slow_imports: Sequence[str]) -> Worker:
        with self._starting:
            first = self._first_worker()
            if reserved := self._reserved.pop(tuple(slow_imports), None):
                return reserved
            if self._idle:
                return self._idle.pop()
            if CAN_COPY:
                self._all.append(first.copy(about))
            else:
                self._all.append(Program(self._folder, _PLANNER + _LIBRARIES, self._relay))
            return self._all[-1]

    def ask(self, order: dict[str, Any]) -> Any:
        """Wait for a worker to do a job. Return its answer, or raise `Stopped`."""
        # The jobs of earlier rules go first, since more of the run waits for them.
        with self._turns.take(RULES.index(order["job"]["rule"])):
            worker = self._idle_worker(order["about"], order["job"]["slow_imports"])
            answer = worker.ask(order)
            self._idle.append(worker)
        return value_of(answer)

    def close(self) -> None:
        for worker in reversed(self._all):  # the first relays what its copies print, so goes last
            worker.kill()

"""Processes that keep the libraries loaded from one job to the next."""

import atexit
import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

_ENVIRONMENT = {
    # One thread a job, which also makes sums the same on any number of cores.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    # Or glibc hands each large array back to the system, and has it cleared again for the next.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
LIBRARIES = (
    *(
        f"trialpool.workflow.steps.{stage}"
        for stage in ("ingest", "assemble", "fit", "impute", "pool")
    ),
    *(
        "scipy.special",
        "scipy.optimize",
        "trialpool.workflow.steps.diagnose",
        "trialpool.workflow.steps.draw",
    ),
    *("matplotlib.backends.backend_pdf", "fontTools.subset"),
    *("trialpool.workflow.steps.tables", "trialpool.workflow.steps.report"),
)
"""What a worker loads while it waits, in the order in which jobs need them."""
_WARM = 4
"""More workers than this start only when jobs wait for them."""
Process: TypeAlias = "subprocess.Popen[str]"
_early: dict[Path, list[Process]] = {}
"""By the folder in which they were started."""


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _launched(modules: Sequence[str], piped: bool, folder: Path | None = None) -> Process:
    # -P keeps a user's own Python files in the project folder from passing for libraries.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "trialpool.workflow.steps", *modules],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE if piped else None,
        encoding="utf-8",
        errors="replace",
        cwd=folder,
        env=os.environ | _ENVIRONMENT | ({"PYTHONIOENCODING": "utf-8"} if piped else {}),
    )


def start_early(folder: Path) -> None:
    """Let workers load their libraries while Snakemake loads its own. Unused ones just end."""
    _early[folder.resolve()] = [
        _launched(LIBRARIES, True, folder) for _ in range(min(processors(), 2))
    ]


def _listen(lines: Iterable[str], relay: Callable[[str], None]) -> None:
    for line in lines:
        relay(line.rstrip("\n"))


class Workers:
    """At most `most` at a time. Each loads the `modules` while it waits for work.

    `relay` is given each line that they print, which otherwise goes straight to the terminal.
    """

    def __init__(
        self, most: int, modules: Sequence[str] = (), relay: Callable[[str], None] | None = None
    ) -> None:
        self._relay = relay
        self._listeners: list[threading.Thread] = []
        self._modules = modules
        self._most, self._turns = most, threading.Semaphore(most)
        self._idle: list[Process] = []
        self._all: list[Process] = []
        atexit.register(self.close)

    def _started(self) -> Process:
        piped, early = self._relay is not None, _early.get(Path.cwd().resolve())
        worker = early.pop() if early and piped else _launched(self._modules, piped)
        self._all.append(worker)
        if self._relay:
            told = worker.stderr, self._relay
            listener = threading.Thread(target=_listen, args=told, daemon=True)
            listener.start()
            self._listeners.append(listener)
        return worker

    def warm_up(self) -> None:
        self._idle += [self._started() for _ in range(min(self._most, _WARM))]

    def perform(self, order: dict[str, Any]) -> str:
        """Wait for one job to be done, and give the reason if it failed."""
        with self._turns:
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = self._started()
            assert worker.stdin and worker.stdout
            with contextlib.suppress(OSError):
                print(json.dumps(order), file=worker.stdin, flush=True)
                if answer := worker.stdout.readline():
                    self._idle.append(worker)
                    return str(json.loads(answer))
            if worker.wait() == -signal.SIGINT:
                return f"{order['output']}: interrupted."
            return (
                f"{order['output']}: its process was stopped (status {worker.wait()}).\n"
                "    If memory ran out, run with fewer cores. Finished steps are kept."
            )

    def close(self) -> None:
        for worker in self._all:
            worker.kill()
            worker.wait()
        for listener in self._listeners:
            listener.join(1)

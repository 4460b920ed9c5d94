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

from trialpool.core.errors import Stopped

_ENVIRONMENT = {
    # One thread a job, which also makes sums the same on any number of cores.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    # Or glibc hands each large array back to the system, and has it cleared again for the next.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "PYTHONIOENCODING": "utf-8",
}
_PLANNER = ("trialpool.workflow.planning.whole_run",)
_LIBRARIES = (*_PLANNER, "scipy.special", "scipy.optimize", "matplotlib.backends.backend_pdf")
"""What the other workers load while the first plans the run."""
_MOST_WARM = 4
"""More workers than this start only when jobs wait for them."""
Process: TypeAlias = "subprocess.Popen[str]"


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """At most one for each processor. `relay` is given each line that they print."""

    def __init__(self, folder: Path, relay: Callable[[str], None]) -> None:
        self._folder, self._relay = folder.resolve(), relay
        self._turns = threading.Semaphore(processors())
        self._listeners: list[threading.Thread] = []
        self._idle: list[Process] = []
        self._all: list[Process] = []
        atexit.register(self.close)

    def _listen(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._relay(line.rstrip("\n"))

    def _start(self, modules: Sequence[str] = ()) -> Process:
        # -P keeps a user's own Python files in the project folder from passing for libraries.
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            cwd=self._folder,
            env=os.environ | _ENVIRONMENT,
        )
        self._all.append(worker)
        listener = threading.Thread(target=self._listen, args=(worker.stderr,), daemon=True)
        listener.start()
        self._listeners.append(listener)
        return worker

    def warm_up(self, number: int) -> None:
        """Have about so many workers load their libraries before any job waits for them."""
        while len(self._all) < min(number, processors(), _MOST_WARM):
            self._idle.insert(0, self._start(_LIBRARIES if self._all else _PLANNER))

    def ask(self, order: dict[str, Any]) -> Any:
        """Wait for a worker to carry out an order. Return its answer, or raise `Stopped`."""
        with self._turns:
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = self._start()
            assert worker.stdin and worker.stdout
            line = ""
            with contextlib.suppress(OSError):
                print(json.dumps(order), file=worker.stdin, flush=True)
                line = worker.stdout.readline()
            if not line.endswith("\n"):
                raise Stopped(f"{order['about']}: {_why_it_ended(worker.wait())}")
            self._idle.append(worker)
        answer = json.loads(line)
        if "failure" in answer:
            raise Stopped(answer["failure"])
        return answer["value"]

    def close(self) -> None:
        for worker in self._all:
            worker.kill()
            worker.wait()
        for listener in self._listeners:
            listener.join(1)


def _why_it_ended(status: int) -> str:
    if status in (-signal.SIGINT, -signal.SIGTERM):
        return "interrupted."
    return (
        f"its process was stopped (status {status}).\n"
        "    If memory ran out, run with fewer cores. Finished steps are kept."
    )

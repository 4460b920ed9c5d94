"""A worker: it carries out the orders that arrive on its input, and answers each with a line.

Its arguments are modules to load first. No thread waits for input while a library is imported,
since that hangs the import of NumPy on Windows.
"""

import functools
import gc
import importlib
import json
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from trialpool.core.errors import InputError, Stopped
from trialpool.workflow.folder.files import DataFile
from trialpool.workflow.folder.plan_file import ConfigChoice, PlannedJob

_LOGGER = logging.getLogger("trialpool")


def run_job(job: PlannedJob, inputs: list[str]) -> None:
    """Call a job's step, and store the result. It can read only the `inputs` of its rule."""
    from trialpool.workflow.folder import store
    from trialpool.workflow.jobs import Step

    @functools.cache
    def stored(path: str) -> store.StoredResult:
        if path not in inputs:
            raise LookupError(f"The rule {job.rule} does not list its input {path}.")
        return store.StoredResult(Path(path))

    module, name = job.step.split(".")
    step = getattr(importlib.import_module(f"trialpool.workflow.steps.{module}"), name)
    if not isinstance(step, Step):
        raise LookupError(f"{job.step} is no step.")
    builders: dict[str, Callable[..., Any]] = {
        "result": lambda path, part: stored(path).read(part),
        "file": lambda file, state: DataFile(file).content_as_planned(state),
    }
    args, kwargs = store.Decoder(builders)(job.arguments)
    stored.cache_clear()
    result = step.function(*args, **kwargs)
    store.write(Path(job.record), result, step.table(result, *args) if step.table else None)


def _carry_out(order: dict[str, Any]) -> Any:
    if "config" in order:
        from trialpool.workflow.planning.whole_run import plan_run

        return plan_run(ConfigChoice(**order["config"])).as_plain()
    _LOGGER.handlers = [
        logging.FileHandler(order["log"], "w", encoding="utf-8"),
        logging.StreamHandler(),
    ]
    return run_job(PlannedJob(**order["job"]), order["inputs"])


def _failure(error: Exception, about: str, log: str | None) -> str:
    """Return what to tell the user. That may quote a participant, so the log gets only places."""
    if isinstance(error, Stopped):
        return str(error)
    if isinstance(error, OSError):
        return (
            f"{error.filename or about}: {error.strerror or error}.\n"
            "    Free some space, or close the file, and run again: finished steps are kept."
        )
    if isinstance(error, MemoryError):
        return f"{about}: out of memory.\n    Run with fewer cores or more memory."
    if isinstance(error, InputError):
        places = dict.fromkeys(f"{problem.file}, {problem.place}\n" for problem in error.problems)
        message, logged = str(error), f"Refused; trialpool check says why:\n{''.join(places)}"
    else:
        frames = "".join(traceback.format_tb(error.__traceback__))
        logged = f"{about}: {type(error).__name__}\n{frames}"
        attachment = f"{log}." if log else f"these lines:\n{frames}"
        message = f"A fault in trialpool ({error!r}); please report it with {attachment}"
    if log:
        with Path(log).open("a", encoding="utf-8") as stream:
            stream.write(logged)
    return message


def _answer(order: dict[str, Any]) -> dict[str, Any]:
    try:
        return {"value": _carry_out(order)}
    except Exception as error:
        return {"failure": _failure(error, order["about"], order.get("log"))}
    finally:
        while _LOGGER.handlers:
            _LOGGER.handlers.pop().close()


def _end_with_parent(parent: int) -> None:
    """End in the middle of a job if the run is killed. On Windows, the job is finished first."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def main(modules: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    answers = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # what a library prints must not pass for an answer
    _LOGGER.setLevel(logging.INFO)
    # Searching the libraries' own objects for garbage would take a tenth of the time.
    gc.set_threshold(100_000)
    for module in modules:
        importlib.import_module(module)
    gc.freeze()
    try:
        for line in sys.stdin:
            print(json.dumps(_answer(json.loads(line))), file=answers, flush=True)
    finally:
        os._exit(0)  # the run has ended, and nobody waits for the libraries to unload


if __name__ == "__main__":
    main(sys.argv[1:])

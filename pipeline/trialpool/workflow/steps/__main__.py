"""A worker: it does the jobs that arrive on its input, one a line, and answers each with a line.

Its arguments are modules to load while it has nothing else to do.
"""

import gc
import importlib
import json
import logging
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from trialpool.errors import Stopped


def _perform(order: dict[str, Any]) -> str:
    """Do one job, and give the reason if it failed."""
    from trialpool.workflow.steps.task import Task

    logger = logging.getLogger("trialpool")
    try:
        logger.handlers = [
            logging.FileHandler(order["log"], "w", encoding="utf-8"),
            logging.StreamHandler(),
        ]
        step = importlib.import_module(f"trialpool.workflow.steps.{order['stage']}")
        step.run(Task(order["spec"], order["inputs"], Path(order["output"])))
    except Stopped as reason:
        return str(reason)
    except OSError as error:
        return (
            f"{error.filename or order['output']}: {error.strerror or error}.\n"
            "    Free some space, or close the file, and run again: finished steps are kept."
        )
    except MemoryError:
        return f"{order['output']}: out of memory.\n    Run with fewer cores or more memory."
    except Exception as error:
        # The message may quote a participant's value, so it goes to the terminal alone.
        frames = "".join(traceback.format_tb(error.__traceback__))
        with Path(order["log"]).open("a", encoding="utf-8") as log:
            log.write(f"{order['output']}: {type(error).__name__}\n{frames}")
        return f"A fault in trialpool ({error!r}); please report it with {order['log']}."
    finally:
        for handler in logger.handlers:
            handler.close()
    return ""


def _listen(orders: "queue.SimpleQueue[str]") -> None:
    """The input closes when the run ends, however it ends, and the worker goes with it."""
    with os.fdopen(os.dup(0), encoding="ascii") as stream:
        for line in stream:
            orders.put(line)
    os._exit(0)


def main(modules: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    answers = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # what a library prints must not pass for an answer
    logging.getLogger("trialpool").setLevel(logging.INFO)
    orders: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    # Searching the libraries' own objects for garbage would take a tenth of the time.
    gc.set_threshold(100_000)
    while True:
        while modules and orders.empty():
            importlib.import_module(modules.pop(0))
            gc.freeze()
        print(json.dumps(_perform(json.loads(orders.get()))), file=answers, flush=True)


main(sys.argv[1:])

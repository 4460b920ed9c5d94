"""One small module for each rule: read files, call the library, write files."""

import gc
import importlib
import logging
import sys
from pathlib import Path
from typing import Any


def perform(order: dict[str, Any], log: str) -> None:
    """Run one job. Progress goes to its log and, for a long job, to the screen."""
    # Looking for garbage among the libraries' own objects would take a tenth of a short job.
    gc.disable()
    from trialpool.steps.task import Task

    step = importlib.import_module(f"trialpool.steps.{order['stage']}")
    gc.freeze()
    gc.enable()
    logger = logging.getLogger("trialpool")
    logger.setLevel(logging.INFO)
    try:
        logger.addHandler(logging.FileHandler(log, "w", encoding="utf-8"))
        logger.addHandler(logging.StreamHandler())
        step.run(Task(order["spec"], order["inputs"], Path(order["output"])))
    except OSError as error:
        sys.exit(
            f"{error.filename or order['output']}: {error.strerror or error}.\n"
            "    Free some space, or close the file, and run again: finished steps are kept."
        )
    except MemoryError:
        sys.exit(f"{order['output']}: out of memory.\n    Run with fewer cores or more memory.")
    except Exception:
        logger.exception("A fault in trialpool; please report it with this log.")
        sys.exit(1)

"""Keep two runs from working in one folder at once.

Unlike Snakemake's own lock, this one is freed by the system when a run is killed. A shared file
system may still hold it for another machine that has gone, and --unlock is for that case.
"""

import contextlib
import os
import socket
import time
from pathlib import Path

import filelock

_LOCK = Path(".snakemake/trialpool.lock")
_HOLDER = Path(".snakemake/trialpool.holder")


class FolderLock:
    def __init__(self) -> None:
        self._lock = filelock.FileLock(_LOCK.resolve(), thread_local=False)

    def acquire(self, seconds: float = 0) -> bool:
        """Take the lock, and return False if another run still has it after so many seconds."""
        try:
            _LOCK.parent.mkdir(exist_ok=True)
            self._lock.acquire(timeout=seconds)
            since = time.strftime("%Y-%m-%d %H:%M")
            holder = f"process {os.getpid()} on {socket.gethostname()}, since {since}"
            _HOLDER.write_text(holder, encoding="utf-8")
        except filelock.Timeout:
            return False
        except (NotImplementedError, OSError):
            pass  # a file system without locks
        return True

    def release(self) -> None:
        self._lock.release()


def refusal() -> str:
    """Return the message for a run that found the folder locked."""
    holder = ""
    with contextlib.suppress(OSError):
        holder = f" ({_HOLDER.read_text(encoding='utf-8', errors='replace')[:200]})"
    return (
        f"Another run is at work in this project folder{holder}.\n"
        "    Wait until it ends. If it has ended, or its machine is off, run once with --unlock."
    )


def unlock() -> None:
    for path in (_LOCK, _HOLDER):
        path.unlink(missing_ok=True)

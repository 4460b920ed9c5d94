"""How far a run has come: a bar on a terminal, and a few plain lines elsewhere."""

import contextlib
import os
import shutil
import threading
from typing import TextIO

from trialpool.report.writers.screen import show

_BAR = 24
_PLAIN_LINES = 4


class ProgressBar:
    """Any thread may use it. A run goes on if its terminal or pipe has gone."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock = stream, threading.RLock()
        self._redraws = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._drawn, self._part = "", -1

    def _draw(self, line: str) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]
        if line or self._drawn:
            with contextlib.suppress(OSError):
                self._stream.write(f"\r{line.ljust(len(self._drawn))}\r")
                self._stream.flush()
        self._drawn = line

    def update(self, done: int, total: int, doing: str) -> None:
        text = f"{done} of {total} steps done" + (f"; {doing}" if done < total else "")
        with self._lock:
            if self._redraws:
                self._draw(f"[{('#' * (_BAR * done // total)).ljust(_BAR, '-')}] {text}")
            elif done < total and (part := _PLAIN_LINES * done // total) > self._part:
                self._part = part
                self.say(text)

    def say(self, text: str) -> None:
        """Print a line above the bar."""
        with self._lock:
            line = self._drawn
            self._draw("")
            with contextlib.suppress(OSError):
                show([text], self._stream)
            self._draw(line)

    def clear(self) -> None:
        with self._lock:
            self._draw("")

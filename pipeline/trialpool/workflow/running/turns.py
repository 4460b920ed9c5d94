"""Let a few threads work at a time, with the most urgent of those that wait going first."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Turns:
    """A semaphore whose waiting threads have ranks."""

    def __init__(self, at_once: int) -> None:
        self._free, self._arrivals = at_once, itertools.count()
        self._waiting: list[tuple[int, int]] = []
        self._changed = threading.Condition()

    @contextmanager
    def take(self, rank: int) -> Iterator[None]:
        """Wait for a turn. A lower rank goes first, and equal ranks go in order of arrival."""
        with self._changed:
            self._waiting.append(place := (rank, next(self._arrivals)))
            self._changed.wait_for(lambda: self._free and place == min(self._waiting))
            self._waiting.remove(place)
            self._free -= 1
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._free += 1
                self._changed.notify_all()

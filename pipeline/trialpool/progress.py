"""A line now and then from a long loop."""

import logging
import time
from collections.abc import Iterator

_SECONDS = 15


def counting(total: int, what: str) -> Iterator[int]:
    last = time.monotonic()
    for i in range(total):
        yield i
        if time.monotonic() - last > _SECONDS:
            logging.getLogger("trialpool").info("%s: %d of %d", what, i + 1, total)
            last = time.monotonic()

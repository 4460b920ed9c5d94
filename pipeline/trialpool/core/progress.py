"""Log the progress of a long loop."""

import logging
import time
from collections.abc import Iterator

_SECONDS_BETWEEN_LINES = 15


def range_with_progress(total: int, what: str) -> Iterator[int]:
    """Yield the numbers of `range(total)`, and now and then log how many of `what` are done."""
    last_logged = time.monotonic()
    for i in range(total):
        yield i
        if time.monotonic() - last_logged > _SECONDS_BETWEEN_LINES:
            logging.getLogger("trialpool").info("%s: %d of %d", what, i + 1, total)
            last_logged = time.monotonic()

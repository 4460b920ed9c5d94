"""The default analysis."""

import statistics

from made import trialpool_seconds
from timing import Timing


def measure(folder):
    trialpool_seconds("init", folder)
    yield Timing(
        "The default run", trialpool_seconds("run", folder, "--cores", "8"), "s", at_most=60
    )
    idle = statistics.median(trialpool_seconds("run", folder, "--cores", "8") for _ in range(5))
    yield Timing("A run with nothing to do", idle, "s", at_most=3)

"""A million participants in 100 studies, with 20 imputations and the default methods."""

import resource

from made import node_trials, project, trialpool_seconds
from timing import Timing


def measure(folder):
    small, large = (
        trialpool_seconds("run", project(folder / str(n), node_trials(100, (n, n))))
        for n in (1000, 10_000)
    )
    yield Timing("1,000,000 participants", large, "s", at_most=600)
    yield Timing("The same, against 100,000", large / small, "times as long", at_most=12)
    yield Timing(
        "The largest job",
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6,
        "GB",
        at_most=4,
    )

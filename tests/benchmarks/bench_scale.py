"""100 studies with a survival outcome, 20 imputations and the default methods."""

from critical_path import critical_share
from made import node_trials, project
from timing import Timing


def measure(folder, releases):
    small = project(folder / "small", node_trials(100))
    yield releases.from_nothing("100 studies", small, 2, repeats=5)
    yield critical_share("100 studies", small)
    large = project(folder / "large", node_trials(100, (10_000, 10_000)))
    yield releases.from_nothing("1,000,000 people", large, 1.5)
    yield Timing("Its largest process", releases.ours.gigabytes, "GB", at_most=1.5)

"""100 studies with a survival outcome, 20 imputations and the default methods."""

import resource
import shutil

from made import node_trials, project
from timing import Timing, beside


def measure(folder, releases):
    yield releases.compare("100 studies", project(folder / "small", node_trials(100)), 3)
    large = project(folder / "large", node_trials(100, (10_000, 10_000)))
    other = shutil.copytree(large, folder / "large_earlier")
    ours = releases.ours.run(large)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    yield Timing("The largest process, with 1,000,000 people", peak, "GB", at_most=2)
    yield beside("1,000,000 people", ours, releases.earlier.run(other), 2)

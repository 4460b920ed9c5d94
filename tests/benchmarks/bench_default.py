"""The default analysis, and a review of published counts."""

import statistics

import numpy as np
import pandas as pd
from timing import Timing, beside

COUNTS = "{aggregate: counts.csv, outcome: {type: binary}, treatment: {reference: control}}"


def measure(folder, releases):
    times = []
    for name, release in (("ours", releases.ours), ("earlier", releases.earlier)):
        release.seconds("init", folder / name)
        times.append(release.run(folder / name))
    yield beside("The default run", *times, 2.5)
    idle = statistics.median(releases.ours.run(folder / "ours") for _ in range(5))
    yield Timing("A run with nothing to do", idle, "s", at_most=2)

    generator, counts = np.random.default_rng(1), folder / "counts"
    (counts / "config").mkdir(parents=True)
    (counts / "config/config.yaml").write_text(f"analyses: {{deaths: {COUNTS}}}")
    n = generator.integers(40, 2000, 22).repeat(2)
    table = {"study": np.arange(22).repeat(2), "arm": ["control", "drug"] * 22, "n": n}
    events = generator.binomial(n, [0.1, 0.08] * 22)
    pd.DataFrame(table).assign(events=events).to_csv(counts / "counts.csv", index=False)
    yield releases.compare("22 trials' counts", counts, 2)

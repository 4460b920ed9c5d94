"""Rows that have exactly the statistics of a simulated set."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from trialpool.core import limits
from trialpool.core.arrays import Floats
from trialpool.evidence.review import Evidence
from trialpool.models.simulated_ipd.trial_statistics import TrialStatistics
from trialpool.outcomes.data import Rows

if TYPE_CHECKING:  # planning a run must not wait for pandas
    import pandas as pd


def _unit(vector: Floats, *against: Floats) -> Floats:
    vector = vector - vector.mean()
    for other in against:
        vector = vector - other * (other @ vector)
    return vector / (np.linalg.norm(vector) or 1)


def _arm(
    evidence: Evidence, statistics: list[float], generator: np.random.Generator
) -> tuple[Floats, Floats]:
    size, y_mean, y_squares, z_mean, z_squares, cross = statistics
    place = np.arange(n := round(size))
    z = (place < round(n * z_mean)).astype(float)
    if evidence.family.has_events:
        both = round(cross + z.sum() * y_mean)
        return np.where(z, place < both, place >= n - (round(n * y_mean) - both)).astype(float), z
    if not evidence.variables[0].binary or not np.isclose(z.var() * n, z_squares):
        z = z_mean + np.sqrt(z_squares) * _unit(generator.normal(size=n))
    direction = _unit(z) if z_squares > 0 else np.zeros(n)
    along = cross / np.sqrt(z_squares or 1)
    rest = np.sqrt(max(y_squares - along**2, 0)) * _unit(generator.normal(size=n), direction)
    return y_mean + along * direction + rest, z


def simulated_rows(
    evidence: Evidence, sets: TrialStatistics, count: int, generator: np.random.Generator
) -> Iterator[dict[str, Rows]]:
    """The summarised trials' rows in up to `count` sets: as many as the limit on rows allows."""
    parts = np.broadcast_arrays(
        sets.n, sets.y_mean, sets.y_squares, sets.z_mean, sets.z_squares, sets.cross
    )
    summarised = np.flatnonzero(~sets.has_rows)
    count = min(
        count, len(sets.cross), limits.SIMULATED_ROWS // max(int(sets.n[summarised].sum()), 1)
    )
    for chosen in np.linspace(0, len(sets.cross) - 1, count).astype(int):
        found = {}
        for i in summarised:
            arms = [
                _arm(evidence, [part[chosen, i, a] for part in parts], generator) for a in (0, 1)
            ]
            y, z = map(np.concatenate, zip(*arms, strict=True))
            found[sets.names[i]] = Rows(
                np.repeat([0, 1], sets.n[i].astype(int)), y, None, z[:, None]
            )
        yield found


def exported(evidence: Evidence, sets: TrialStatistics, count: int) -> "pd.DataFrame":
    import pandas as pd

    labels = {study.name: np.array(study.labels, dtype=object) for study in evidence.pairs}
    frames = [
        pd.DataFrame(
            {"simulated": True, "set": number, "study": name, "arm": labels[name][rows.arm]}
            | {"outcome": rows.outcome, "modifier": rows.values[:, 0]}
        )
        for number, each in enumerate(
            simulated_rows(evidence, sets, count, evidence.generator("export")), 1
        )
        for name, rows in each.items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

"""Make participant rows that have exactly the sufficient statistics of a simulated set.

The model is fitted to the statistics alone. Rows are needed for subgroups and for export.
"""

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


def _unit_vector(vector: Floats, *against: Floats) -> Floats:
    """Return the vector centred, made orthogonal to the unit vectors `against`, and of length 1."""
    vector = vector - vector.mean()
    for other in against:
        vector = vector - other * (other @ vector)
    return vector / (np.linalg.norm(vector) or 1)


def _arm_values(
    evidence: Evidence, statistics: list[float], generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return outcomes (y) and modifier values (z) that have one arm's sufficient statistics."""
    size, y_mean, y_squares, z_mean, z_squares, cross = statistics
    position = np.arange(n := round(size))
    z = (position < round(n * z_mean)).astype(float)
    if evidence.family.has_events:
        events_with_z = round(cross + z.sum() * y_mean)
        return np.where(
            z, position < events_with_z, position >= n - (round(n * y_mean) - events_with_z)
        ).astype(float), z
    if not evidence.variables[0].binary or not np.isclose(z.var() * n, z_squares):
        z = z_mean + np.sqrt(z_squares) * _unit_vector(generator.normal(size=n))
    direction = _unit_vector(z) if z_squares > 0 else np.zeros(n)
    along = cross / np.sqrt(z_squares or 1)
    residuals = np.sqrt(max(y_squares - along**2, 0)) * _unit_vector(
        generator.normal(size=n), direction
    )
    return y_mean + along * direction + residuals, z


def simulated_rows(
    evidence: Evidence, sets: TrialStatistics, count: int, generator: np.random.Generator
) -> Iterator[dict[str, Rows]]:
    """Yield the rows of the trials without IPD, by trial, for up to `count` evenly spaced sets.

    There are fewer sets if the limit on simulated rows requires it.
    """
    statistics = np.broadcast_arrays(
        sets.n, sets.y_mean, sets.y_squares, sets.z_mean, sets.z_squares, sets.cross
    )
    summarised = np.flatnonzero(~sets.has_rows)
    count = min(
        count, len(sets.cross), limits.SIMULATED_ROWS // max(int(sets.n[summarised].sum()), 1)
    )
    for chosen in np.linspace(0, len(sets.cross) - 1, count).astype(int):
        by_trial = {}
        for i in summarised:
            arms = [
                _arm_values(evidence, [array[chosen, i, a] for array in statistics], generator)
                for a in (0, 1)
            ]
            y, z = map(np.concatenate, zip(*arms, strict=True))
            by_trial[sets.names[i]] = Rows(
                arm=np.repeat([0, 1], sets.n[i].astype(int)),
                outcome=y,
                time=None,
                values=z[:, None],
            )
        yield by_trial


def simulated_rows_table(evidence: Evidence, sets: TrialStatistics, count: int) -> "pd.DataFrame":
    """Return the rows of up to `count` simulated sets as one table, marked as simulated."""
    import pandas as pd

    labels = {study.name: np.array(study.labels, dtype=object) for study in evidence.pairs}
    frames = [
        pd.DataFrame(
            {"simulated": True, "set": number, "study": name, "arm": labels[name][rows.arm]}
            | {"outcome": rows.outcome, "modifier": rows.values[:, 0]}
        )
        for number, by_trial in enumerate(
            simulated_rows(evidence, sets, count, evidence.generator("export")), 1
        )
        for name, rows in by_trial.items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

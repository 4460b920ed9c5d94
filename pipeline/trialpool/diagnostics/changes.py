"""Compare a run with the previous one, so that the report can say what changed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from trialpool.estimates.result import Listing


@dataclass
class Snapshot:
    """The inputs and estimates of one run, kept so that the next run can be compared with it."""

    key: str
    code: str
    checksums: dict[str, str]
    config: dict[str, Any]
    estimates: list[tuple[str, str, str, float, float]]
    """Each row holds the analysis, method, term, estimate and standard error."""


@dataclass
class History:
    """The snapshots of the latest run and of the run before it."""

    current: Snapshot
    previous: Snapshot | None = None

    def then(self, now: Snapshot) -> "History":
        """Add a run. A repeat of the latest run, as after a kill, keeps the same previous run."""
        return History(now, self.previous if now.key == self.current.key else self.current)


def _kind_of_change(before: object, after: object) -> str:
    return "added" if before is None else "removed" if after is None else "changed"


def _differences(before: Any, after: Any, path: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted path of each value that differs, and the kind of change."""
    if isinstance(before, list) and isinstance(after, list) and path.endswith(".sources"):
        before, after = (
            {str(i): source for i, source in enumerate(sources, 1)} for sources in (before, after)
        )
    # The keys of a recode are categories, which may be too rare to be named.
    if isinstance(before, dict) and isinstance(after, dict) and not path.endswith(".recode"):
        for key in before | after:
            yield from _differences(
                before.get(key), after.get(key), f"{path}.{key}" if path else key
            )
    elif before != after:
        yield path, _kind_of_change(before, after)


def changes(history: History) -> list[Listing]:
    """Tabulate the inputs that changed and the estimates that moved. A first run has no tables."""
    before, after = history.previous, history.current
    if before is None:
        return []
    inputs = [(f"file {k}", how) for k, how in _differences(before.checksums, after.checksums, "")]
    inputs += [(f"config {k}", how) for k, how in _differences(before.config, after.config, "")]
    if before.code != after.code:
        inputs.append(("trialpool or its libraries", "changed"))
    old, new = ({row[:3]: row[3:] for row in run.estimates} for run in (before, after))
    moved = []
    for key in new | old:
        (was, old_se), (now, se) = (
            estimates.get(key, (math.nan, math.nan)) for estimates in (old, new)
        )
        same = math.isclose(was, now, abs_tol=1e-8 * se) and math.isclose(old_se, se, rel_tol=1e-8)
        if not same and not (math.isnan(was) and math.isnan(now)):
            moved.append(
                dict(zip(("analysis", "method", "term"), key, strict=True))
                | {"before": was, "now": now, "moved by": now - was}
                | {"in standard errors": (now - was) / se, "s.e. before": old_se, "s.e. now": se}
            )
    return [
        Listing(
            "Inputs that changed",
            [{"input": name, "change": how} for name, how in inputs],
            caption="" if moved else "No estimate moved.",
        ),
        Listing("Estimates that moved", moved, caption="On the model scale. Others are as before."),
    ]

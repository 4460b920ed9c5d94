"""What differs from the previous run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from trialpool.estimates.result import Listing


@dataclass
class Snapshot:
    """Enough of one run to compare the next with."""

    key: str
    code: str
    checksums: dict[str, str]
    config: dict[str, Any]
    estimates: list[tuple[str, str, str, float, float]]
    """Analysis, method, term, estimate and standard error."""


@dataclass
class History:
    current: Snapshot
    previous: Snapshot | None = None

    def then(self, now: Snapshot) -> "History":
        """A run that is repeated, as after a kill, keeps the same previous one."""
        return History(now, self.previous if now.key == self.current.key else self.current)


def _how(before: object, after: object) -> str:
    return "added" if before is None else "removed" if after is None else "changed"


def _differences(before: Any, after: Any, at: str) -> Iterator[tuple[str, str]]:
    if isinstance(before, list) and isinstance(after, list) and at.endswith(".sources"):
        before, after = ({str(i): each for i, each in enumerate(s, 1)} for s in (before, after))
    # The keys of a recode are categories, which may be too rare to be named.
    if isinstance(before, dict) and isinstance(after, dict) and not at.endswith(".recode"):
        for key in before | after:
            yield from _differences(before.get(key), after.get(key), f"{at}.{key}" if at else key)
    elif before != after:
        yield at, _how(before, after)


def changes(history: History) -> list[Listing]:
    """The inputs that changed and the estimates that moved; nothing on a first run."""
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
        (was, old_se), (now, se) = (each.get(key, (math.nan, math.nan)) for each in (old, new))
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

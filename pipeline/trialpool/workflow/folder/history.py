"""The record of the last two runs: the one file of the cache that later releases must open."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from trialpool.diagnostics.changes import History, Snapshot
from trialpool.workflow.folder import store

HISTORY = Path("cache/history.parquet")


def _snapshot(content: dict[str, Any]) -> Snapshot:
    snapshot = Snapshot(**content)
    snapshot.estimates = [tuple(row) for row in content["estimates"]]
    return snapshot


def record(now: Snapshot) -> History:
    try:
        old = store.read(HISTORY)
        previous = _snapshot(old["previous"]) if old["previous"] else None
        history = History(_snapshot(old["current"]), previous).then(now)
    except (OSError, ValueError, LookupError, TypeError):  # a first run, or a damaged file
        history = History(now)
    store.write(HISTORY, json.loads(json.dumps(dataclasses.asdict(history))))  # plain values only
    return history

"""The record of the last two runs. It is the one file of the cache that later releases must open.

Format 2 is plain JSON. Format 1 was JSON in the footer of a Parquet file, and is converted by the
first run that finds it.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from trialpool.diagnostics.changes import History, Snapshot
from trialpool.workflow.folder.files import write_whole
from trialpool.workflow.folder.store import Decoder

HISTORY = Path("cache/history.json")
_FORMAT = 2
_FORMAT_1 = Path("cache/history.parquet")


def _stored() -> dict[str, Any]:
    """A file of format 1 is the later one, since it is removed whenever format 2 is written."""
    if not _FORMAT_1.exists():
        return dict(json.loads(HISTORY.read_bytes()))
    footer = pq.read_metadata(_FORMAT_1).metadata[b"trialpool"]
    return dict(Decoder({})(json.loads(footer)))


def _snapshot(content: dict[str, Any]) -> Snapshot:
    snapshot = Snapshot(**content)
    snapshot.estimates = [tuple(row) for row in content["estimates"]]
    return snapshot


def record(now: Snapshot) -> History:
    """Add a run to the history, and return the history."""
    try:
        stored = _stored()
        previous = _snapshot(stored["previous"]) if stored["previous"] else None
        history = History(_snapshot(stored["current"]), previous).then(now)
    except (OSError, ValueError, LookupError, TypeError):  # a first run, or a damaged file
        history = History(now)
    write_whole(HISTORY, json.dumps(dataclasses.asdict(history) | {"format": _FORMAT}))
    _FORMAT_1.unlink(missing_ok=True)
    return history

"""The files of the cache: how they are sealed, checked and tidied away.

Each job leaves a JSON record, and some also a Parquet table of the same name. The record starts
with a checksum of itself and of the table, so damage is found without loading either.
"""

import json
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from trialpool.workflow.folder.files import OUR_FOLDERS, SCRATCH, write_whole

KEY = r"\w+-[0-9a-f]{20}"
"""The name of a job's files: a few words, then a digest."""
_JOB_FILE = re.compile(rf"{KEY}\.(json|parquet|log)")
_OPENING = b'{"checksum": "%08x", "value": '
_OPENING_LENGTH = len(_OPENING % 0)
_RECENT_RUNS = Path("cache/plans.json")
_RUNS_KEPT = 4
"""The work of so many runs is kept, and beyond them that of each config file's last run."""
_OF_EARLIER_RELEASES = ("cache/plan.txt", "cache/problems.txt")


def table_beside(record: Path) -> Path:
    return record.with_suffix(".parquet")


def write_record(path: Path, value: Any, table: bytes = b"") -> None:
    """Write plain values as a sealed record, after the job's table if it has one."""
    if table:
        write_whole(table_beside(path), table, durable=False)
    rest = json.dumps(value, separators=(",", ":")).encode() + b"}"
    write_whole(path, _OPENING % zlib.crc32(rest, zlib.crc32(table)) + rest, durable=False)


def read_record(path: Path) -> Any:
    return json.loads(path.read_bytes())["value"]


def is_whole(path: Path) -> bool:
    """Return True if a record, and any table beside it, are as they were written."""
    if not path.is_file():
        return False
    content, table = memoryview(path.read_bytes()), table_beside(path)
    of_table = zlib.crc32(table.read_bytes() if table.is_file() else b"")
    return content[:_OPENING_LENGTH] == _OPENING % zlib.crc32(content[_OPENING_LENGTH:], of_table)


def remove_damaged(records: Iterable[Path]) -> None:
    for path in records:
        if not is_whole(path):
            path.unlink(missing_ok=True)
            table_beside(path).unlink(missing_ok=True)


def _job_files(folder: str, rule: str) -> Iterator[Path]:
    """Yield only files that are named as a job's are, so that a user's own are never removed."""
    return (path for path in Path(folder).glob(f"{rule}/*") if _JOB_FILE.fullmatch(path.name))


def forget(rule: str) -> None:
    """Remove a rule's outputs, so that it runs again."""
    for path in _job_files("cache", rule):
        path.unlink(missing_ok=True)


def _recent_runs() -> list[dict[str, list[str]]]:
    try:
        stored = json.loads(_RECENT_RUNS.read_bytes())
        return [{"config": list(run["config"]), "keys": list(run["keys"])} for run in stored]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def tidy(config_files: list[str], keys: Collection[str], rules: Collection[str]) -> None:
    """Record a finished run of these config files, and remove what no recent run used."""
    this_run = {"config": config_files, "keys": sorted(keys)}
    kept: list[dict[str, list[str]]] = []
    for run in [this_run, *(run for run in _recent_runs() if run != this_run)]:
        last_of_its_config = all(run["config"] != other["config"] for other in kept)
        in_use = last_of_its_config and all(Path(file).exists() for file in run["config"])
        if len(kept) < _RUNS_KEPT or in_use:
            kept.append(run)
    write_whole(_RECENT_RUNS, json.dumps(kept))
    wanted = {key for run in kept for key in run["keys"]}
    unused = list(map(Path, _OF_EARLIER_RELEASES))
    for rule in rules:
        files = [*_job_files("cache", rule), *_job_files("logs", rule)]
        unused += [path for path in files if path.stem not in wanted]
    for folder in map(Path, OUR_FOLDERS):
        unused += [*folder.glob(SCRATCH), *folder.glob(f"*/{SCRATCH}")]
    for path in unused:
        path.unlink(missing_ok=True)

"""Keep the cache sound and small. Only files that a run named are ever removed."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from trialpool.workflow.folder import seal
from trialpool.workflow.folder.files import OUR_FOLDERS, SCRATCH, write_whole

KEY = r"\w+-[0-9a-f]{20}"
_OURS = re.compile(rf"{KEY}\.(parquet|log)")
_PLANS = Path("cache/plans.json")
_RECENT = 4
"""So many runs' work is kept, and beyond them the last run of each config file."""


def _job_files(folder: str, stage: str = "*") -> Iterator[Path]:
    return (path for path in Path(folder).glob(f"{stage}/*") if _OURS.fullmatch(path.name))


def forget(stage: str) -> None:
    """So that the stage runs again."""
    for path in _job_files("cache", stage):
        path.unlink(missing_ok=True)


def remove_damaged(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_file() and not seal.is_whole(path):
            path.unlink()


def _earlier_plans() -> list[dict[str, Any]]:
    try:
        stored = json.loads(_PLANS.read_bytes())
        return [{"config": list(plan["config"]), "keys": list(plan["keys"])} for plan in stored]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def tidy(config: list[str], keys: Collection[str], stages: Collection[str]) -> None:
    """Record a finished run of these config files, and remove what no recent run used."""
    now = {"config": config, "keys": sorted(keys)}
    kept: list[dict[str, Any]] = []
    for plan in [now, *(plan for plan in _earlier_plans() if plan != now)]:
        last_of_its_config = all(plan["config"] != other["config"] for other in kept)
        in_use = last_of_its_config and all(Path(file).exists() for file in plan["config"])
        if len(kept) < _RECENT or in_use:
            kept.append(plan)
    write_whole(_PLANS, json.dumps(kept))
    wanted = {key for plan in kept for key in plan["keys"]}
    for stage in stages:
        for path in [*_job_files("cache", stage), *_job_files("logs", stage)]:
            if path.stem not in wanted:
                path.unlink(missing_ok=True)
    for folder in map(Path, OUR_FOLDERS):
        for path in [*folder.glob(SCRATCH), *folder.glob(f"*/{SCRATCH}")]:
            path.unlink(missing_ok=True)

"""The mark on a guess that could change a result, which stays until the user takes it off."""

import re
from pathlib import Path

from trialpool.text import count, listed

MARK = "CONFIRM"


def reminder(config: Path) -> str:
    """A warning if the config still has such marks, or else nothing."""
    try:
        lines = config.read_bytes().decode(errors="replace").split("\n")
    except OSError:
        return ""
    marked = [i for i, line in enumerate(lines, 1) if re.match(rf" *# {MARK}:", line)]
    if not marked:
        return ""
    return (
        f"Warning: {config.name} has {count(len(marked), 'comment')} marked {MARK} (line "
        f"{listed(marked, 5)}). A wrong guess can reverse a result: check each, then delete it."
    )

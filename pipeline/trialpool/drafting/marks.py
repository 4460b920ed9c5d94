"""The two marks that a draft leaves in a config for its user.

A guess that could change a result has a comment marked CONFIRM, which brings a warning. A key for
which the files give too little evidence is left open, as "<choose ...>", which stops the run.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trialpool.core.text import count, listed

MARK = "CONFIRM"
_OPEN_KEY = re.compile(r"<choose (.+)>", re.DOTALL)
_Location = tuple[str | int, ...]


def placeholder(question: str) -> str:
    """Return the value of an open key. `question` completes the sentence "Choose ..."."""
    return f"<choose {question}>"


def open_keys(content: Any, at: _Location = ()) -> Iterator[tuple[_Location, str]]:
    """Yield the location and the question of each open key in a part of a config."""
    if isinstance(content, dict | list):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from open_keys(value, (*at, key))
    elif isinstance(content, str) and (match := _OPEN_KEY.fullmatch(content)):
        yield at, match[1]


def reminder(config: Path) -> str:
    """Return a warning if the config still has comments marked CONFIRM, or else an empty string."""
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

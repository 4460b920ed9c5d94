"""Write pieces of YAML in which a user's text stays text, in values and in comments alike."""

import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import yaml

from trialpool.core.text import listed
from trialpool.drafting.marks import MARK, placeholder
from trialpool.drafting.tables import Place
from trialpool.report.writers.screen import terminal_safe

_WIDTH = 96
_MOST_CANDIDATES = 30


def scalar(text: str) -> str:
    """Return the text as YAML on one line, between quotes unless every reader would keep it."""
    if re.fullmatch(r"0|[1-9][0-9]{0,8}", text):
        return text
    if re.fullmatch(r"[A-Za-z/][\w./-]+", text, re.ASCII) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=sys.maxsize).strip()


def flow(pairs: Mapping[str, object]) -> str:
    """Return a mapping on one line. Its values must be YAML already."""
    return "{" + ", ".join(f"{scalar(key)}: {value}" for key, value in pairs.items()) + "}"


def named(names: Iterable[str], most: int = 8) -> str:
    """List the distinct names for a comment, each quoted as in YAML."""
    return listed(map(scalar, dict.fromkeys(names)), most)


def comment(text: str) -> list[str]:
    """Return the text as wrapped lines of a YAML comment."""
    text = re.sub(r"[\n\ufffe\uffff]", " ", terminal_safe(text))
    lines = textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"# {'  ' if i else ''}{line}" for i, line in enumerate(lines)]


def confirm(text: str) -> list[str]:
    """Return a comment that asks the user to confirm a guess."""
    return comment(f"{MARK}: {text}")


def choose(what: str, candidates: Iterable[str] = ()) -> str:
    """Return the value of an open key, which asks the user to choose among the candidates."""
    names = list(dict.fromkeys(candidates))
    if len(names) > _MOST_CANDIDATES:
        names[_MOST_CANDIDATES:] = [f"one of {len(names) - _MOST_CANDIDATES:,} more"]
    options = " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    return scalar(placeholder(f"{what}: {options}" if options else what))


def open_outcome(choices: Sequence[tuple[str, str, Sequence[str]]]) -> tuple[list[str], str]:
    """Return comments with the lines for each possible outcome, and the open key's value.

    Each choice has the name of a column, the type of outcome, and the lines that would select it.
    """
    lines = comment("The outcome is not clear. Replace the open key by the lines of one candidate.")
    for name, kind, keys in choices[:_MOST_CANDIDATES]:
        lines += [*comment(f"{scalar(name)}, as a {kind} outcome:"), *(f"#   {x}" for x in keys)]
    what = "the outcome (the comment above this key has the lines for each)"
    return lines, choose(what, [name for name, _, _ in choices])


def indented(lines: Iterable[str], depth: int = 1) -> list[str]:
    return ["  " * depth + line for line in lines]


def file_item(place: Place, keys: Iterable[str]) -> list[str]:
    """Return a YAML list item that names a file and any sheet, followed by `keys`."""
    sheet = [] if place.sheet is None else [f"sheet: {scalar(place.sheet)}"]
    return [f"- file: {scalar(place.file)}", *indented([*sheet, *keys])]

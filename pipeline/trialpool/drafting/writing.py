"""Pieces of YAML in which a user's text stays text, in values and in comments alike."""

import re
import sys
import textwrap
from collections.abc import Iterable, Mapping

import yaml

from trialpool.drafting.marks import MARK
from trialpool.drafting.tables import Place
from trialpool.report.screen import harmless
from trialpool.text import listed

_WIDTH = 96


def scalar(text: str) -> str:
    """On one line, and between quotes unless any YAML reader would take it as it is."""
    if re.fullmatch(r"0|[1-9][0-9]{0,8}", text):
        return text
    if re.fullmatch(r"[A-Za-z/][\w./-]+", text, re.ASCII) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=sys.maxsize).strip()


def flow(pairs: Mapping[str, object]) -> str:
    """Its values are YAML already."""
    return "{" + ", ".join(f"{scalar(key)}: {value}" for key, value in pairs.items()) + "}"


def named(names: Iterable[str], most: int = 8) -> str:
    return listed(map(scalar, dict.fromkeys(names)), most)


def comment(text: str) -> list[str]:
    text = re.sub(r"[\n\ufffe\uffff]", " ", harmless(text))
    lines = textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"# {'  ' if i else ''}{line}" for i, line in enumerate(lines)]


def confirm(text: str) -> list[str]:
    return comment(f"{MARK}: {text}")


def indented(lines: Iterable[str], depth: int = 1) -> list[str]:
    return ["  " * depth + line for line in lines]


def file_item(place: Place, keys: Iterable[str]) -> list[str]:
    sheet = [] if place.sheet is None else [f"sheet: {scalar(place.sheet)}"]
    return [f"- file: {scalar(place.file)}", *indented([*sheet, *keys])]

"""Read YAML as the user meant it: every value is text until a key's type says otherwise.

Plain YAML would turn the labels No and 01 into false and 1, and drop a repeated key.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from trialpool.core import limits
from trialpool.core.errors import InputError, Problem

Location = tuple[str | int, ...]
_DEEPEST = 40


@dataclass
class Document:
    """A parsed YAML file, with the line of each key so that messages can point to it."""

    file: str
    content: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    def place(self, location: Location) -> str:
        """Return the keys that lead to a value, and the line of the last that is in the file."""
        keys = "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in location)[1:]
        starts = (location[:n] for n in range(len(location), 0, -1))
        line = next((self.lines[start] for start in starts if start in self.lines), None)
        return f"line {line}, {keys}" if line else keys

    def problem(self, location: Location, cause: str, remedy: str) -> Problem:
        return Problem(self.file, self.place(location), cause, remedy)


class _Builder:
    """Turns YAML nodes into dicts, lists and text, and records lines and repeated keys."""

    def __init__(self, document: Document) -> None:
        self.document, self.values = document, 0
        self.problems: list[Problem] = []

    def build(self, node: yaml.Node, at: Location) -> Any:
        self.values += 1
        if self.values > limits.CONFIG_VALUES or len(at) > _DEEPEST:
            cause = f"it is nested too deeply, or past the limit of {limits.CONFIG_VALUES:,} values"
            raise InputError([self.document.problem(at[:2], cause, "Use fewer aliases")])
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, at)
        for i, item in enumerate(node.value):
            self.document.lines[(*at, i)] = item.start_mark.line + 1
        return [self.build(item, (*at, i)) for i, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, at: Location) -> dict[str, Any]:
        explicit: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(self.build(key_node, (*at, "")) or "")
            self.document.lines[(*at, key)] = key_node.start_mark.line + 1
            value = self.build(value_node, (*at, key))
            parts = value if isinstance(value, list) else [value]
            if key_node.tag.endswith(":merge") and all(isinstance(p, dict) for p in parts):
                merged = {k: v for part in reversed(parts) for k, v in part.items()} | merged
                continue
            if key in explicit:
                remedy = "Keep one, or give them different names"
                self.problems.append(self.document.problem((*at, key), "it stands twice", remedy))
            explicit[key] = value
        return merged | explicit


def parse(text: str, file: str) -> Document:
    """Return the parsed document. Raise `InputError` for invalid YAML or a repeated key."""
    document = Document(file)
    try:
        node = yaml.compose(text, Loader=yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or "it has odd characters or is nested too deeply"
        remedy = "Check brackets and indentation, and put quotes round text that holds a colon"
        if re.search(r"^ *\t", text, re.MULTILINE):
            remedy = "Indent with spaces, not tabs"
        place = f"line {mark.line + 1}" if mark else ""
        raise InputError(
            [Problem(file, place, f"it is not valid YAML ({cause})", remedy)]
        ) from None
    builder = _Builder(document)
    document.content = {} if node is None else builder.build(node, ())
    if builder.problems:
        raise InputError(builder.problems)
    return document

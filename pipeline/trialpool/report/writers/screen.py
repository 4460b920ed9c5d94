"""Text for a terminal. A run with nothing to do loads this, so it imports no library."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TextIO

# Control characters, line separators, marks that turn text round, and bytes that are no text.
_UNSAFE = re.compile(r"[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST = 110


def terminal_safe(text: str) -> str:
    """With all that a terminal would obey spelled out, except the ends of lines."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def width_of(stream: TextIO) -> int | None:
    """None for a pipe or a file, where lines stay whole so that they can be searched."""
    return min(max(shutil.get_terminal_size().columns, 20), _WIDEST) if stream.isatty() else None


def wrapped(line: str, width: int | None) -> list[str]:
    line = terminal_safe(line)
    if width is None or len(line) <= width:
        return [line]
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.wrap(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def show(lines: Iterable[str], stream: TextIO) -> None:
    text = "".join(f"{terminal_safe(line)}\n" for line in lines)
    encoding = stream.encoding or "utf-8"  # it may lack the script of a study's name
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()


def _blocks(text: str) -> list[list[str]]:
    parts = re.split(r"\n\s*\n", text.replace("\r\n", "\n").strip())
    return [part.split("\n") for part in parts if part]


def _joined(blocks: Sequence[Sequence[str]], width: int | None) -> list[str]:
    lines: list[str] = []
    for block in blocks:
        lines += ["", *(part for line in block for part in wrapped(line, width))]
    return lines[1:]


def within(text: str, most: int, width: int | None) -> list[str]:
    """At most `most` lines. No line of the text is cut, since half a finding could mislead."""
    blocks = _blocks(text)
    if len(whole := _joined(blocks, width)) <= most:
        return whole

    def ending(kept: list[list[str]]) -> list[str]:
        rest = sum(map(len, blocks)) - sum(map(len, kept))
        pointer = f"Not shown: {rest} more of the findings and warnings. Read them in the report."
        return _joined([*kept, [pointer]], width)

    kept: list[list[str]] = []
    for block in blocks:
        size = 0
        while size < len(block) and len(ending([*kept, block[: size + 1]])) <= most:
            size += 1
        if size == len(block) or size > 1 or (size and not kept):  # one line may be only a heading
            kept.append(block[:size])
        if size < len(block):
            break
    return ending(kept)

"""Format text for a terminal. A run with nothing to do loads this, so it imports no library."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TextIO

# Control characters, line separators, marks that reverse text, and undecodable bytes.
_UNSAFE = re.compile(r"[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST = 110


def terminal_safe(text: str) -> str:
    """Escape every character that a terminal would act on, except newlines."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def width_of(stream: TextIO) -> int | None:
    """Return the width to wrap at, or None for a pipe or file, whose lines stay searchable."""
    return min(max(shutil.get_terminal_size().columns, 20), _WIDEST) if stream.isatty() else None


def wrapped(line: str, width: int | None) -> list[str]:
    """Escape a line for the terminal and wrap it, with a hanging indent."""
    line = terminal_safe(line)
    if width is None or len(line) <= width:
        return [line]
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.wrap(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def show(lines: Iterable[str], stream: TextIO) -> None:
    """Write the lines to a stream, escaping what is unsafe or cannot be encoded."""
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


def fit_to_lines(text: str, most: int, width: int | None) -> list[str]:
    """Return the text wrapped in at most `most` lines, saying how much was left out.

    No line of the text is cut short, since half a finding could mislead.
    """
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

"""A checksum inside each cached file, which tells a damaged one without opening it as a table."""

import zlib
from pathlib import Path

_LABEL = b"\0crc32:"  # JSON has no zero byte, so the file's other metadata cannot imitate it
BLANK = _LABEL + b"00000000"
"""Stands in a file's metadata until the file is sealed."""


def _seal_of(content: bytes | bytearray) -> tuple[slice, bytes]:
    start = content.rfind(_LABEL)
    place, view = slice(start, start + len(BLANK)), memoryview(content)
    return place, b"%s%08x" % (_LABEL, zlib.crc32(view[place.stop :], zlib.crc32(view[:start])))


def seal(content: bytearray) -> bytearray:
    place, mark = _seal_of(content)
    content[place] = mark
    return content


def is_whole(path: Path) -> bool:
    content = path.read_bytes()
    place, mark = _seal_of(content)
    return content[place] == mark

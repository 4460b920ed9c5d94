"""Write pixels as a PNG file.

Pillow tries five filters on every row. On a figure that takes three times as long as packing the
rows as they are, and gives no smaller file.
"""

import struct
import zlib

import numpy as np

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGB = 8, 2


def _chunk(kind: bytes, content: bytes = b"") -> bytes:
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


def as_png(pixels: np.ndarray) -> bytes:
    """Return rows of RGB pixels as a PNG file."""
    tall, wide, _ = pixels.shape
    header = struct.pack(">IIBB3x", wide, tall, _BITS, _RGB)
    rows = np.pad(pixels.reshape(tall, -1), ((0, 0), (1, 0)))  # a leading zero means no filter
    packed = zlib.compress(rows.data, level=2)
    return _SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", packed) + _chunk(b"IEND")

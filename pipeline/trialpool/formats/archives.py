"""Limits on zip files, which a workbook is too. A small one can unpack to any size."""

import io
import zipfile
from collections.abc import Sequence

from trialpool.core import limits
from trialpool.core.text import quoted
from trialpool.formats.table import Unreadable

_HARMLESS_SHEET = 20_000_000
"""Bytes. A sheet's XML repeats itself, so a small one may well be packed very tightly."""


def open_archives(contents: Sequence[bytes], remedy: str) -> list[zipfile.ZipFile]:
    # Each member has this mark in the directory, which would be slow to parse if it were huge.
    if sum(data.count(b"PK\x01\x02") for data in contents) > limits.ZIP_MEMBERS:
        raise Unreadable(f"it holds more than the limit of {limits.ZIP_MEMBERS:,} files", remedy)
    return [zipfile.ZipFile(io.BytesIO(data)) for data in contents]


def check_member(info: zipfile.ZipInfo, harmless_bytes: int, remedy: str) -> None:
    """Refuse a member that is locked, or that is packed far more tightly than real data are."""
    name = quoted([info.filename.rpartition("/")[2]])
    if info.flag_bits & 1:
        raise Unreadable(f"{name} in it is locked by a password", remedy)
    # zipfile cannot stop the other kinds of compression at the declared size.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unreadable(f"{name} in it has an unusual compression", remedy)
    if info.file_size > max(harmless_bytes, limits.ZIP_RATIO * info.compress_size):
        cause = f"{name} in it unpacks past the limit of {limits.ZIP_RATIO} times its packed size"
        raise Unreadable(cause, remedy)


def workbook_archive(data: bytes) -> zipfile.ZipFile:
    """Open a zipped workbook, once all of it is known to unpack to a safe size."""
    remedy = "Copy only the table that you need to a new workbook, or save it as CSV"
    (archive,) = open_archives([data], remedy)
    most = min(limits.FILE_BYTES, max(_HARMLESS_SHEET, limits.ZIP_RATIO * len(data)))
    if sum(info.file_size for info in archive.infolist()) > most:
        raise Unreadable(f"it unpacks past the limit for its size, {most:,} bytes", remedy)
    for info in archive.infolist():
        check_member(info, _HARMLESS_SHEET, remedy)
        # Calamine does not hold a member to its declared size. Reading it here proves the size.
        with archive.open(info) as stream:
            while stream.read(1 << 20):
                pass
    return archive

"""Choose the reader for a file."""

from pathlib import PurePath

from trialpool.config.data import FileEntry
from trialpool.formats import statistical
from trialpool.formats.revman import package, rm5
from trialpool.formats.table import ExpectedColumns, Table, Unreadable
from trialpool.formats.text.delimited import read_delimited

_BY_CONTENT = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
}
_BY_ENDING = {
    ".parquet": "parquet",
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".rds": "rds",
    ".rda": "rda",
    ".rdata": "rda",
    ".rm5": "rm5",
}


def _kind(data: bytes, file: str) -> str | None:
    """Return the format that the first bytes or else the name show, or None for delimited text."""
    if rm5.is_review(data):
        return "rm5"
    kind = next((kind for start, kind in _BY_CONTENT.items() if data.startswith(start)), None)
    return kind or _BY_ENDING.get(PurePath(file).suffix.lower())


def _refuse_sheet(entry: FileEntry) -> None:
    if entry.sheet is not None:
        raise Unreadable("it has no sheets", "Remove the key sheet")


def _read(data: bytes, kind: str, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    if kind == "workbook" or (kind == "zip" and package.is_workbook(data)):
        from trialpool.formats.workbooks.reader import read_workbook

        return read_workbook(data, entry, wanted)
    if kind in ("rds", "rda"):
        from trialpool.formats.r_files import read_r

        return read_r(data, kind, entry, wanted)
    _refuse_sheet(entry)
    if kind == "zip":
        return package.read_package(data, entry)
    if kind == "rm5":
        return rm5.read_review(data, entry)
    if kind == "parquet":
        return statistical.read_parquet(data, wanted)
    return statistical.read_readstat(data, kind, entry, wanted)


def read_table(data: bytes, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    """Return the table in a file's bytes, or raise `Unreadable`."""
    if (kind := _kind(data, entry.file)) is None:
        _refuse_sheet(entry)
        return read_delimited(data, entry, wanted)
    try:
        return _read(data, kind, entry, wanted)
    except (Unreadable, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        name = "workbook or zip" if kind == "zip" else kind
        raise Unreadable(
            f"it cannot be read as a {name} file ({str(error)[:200] or type(error).__name__})",
            "It may be damaged or locked by a password: ask for it again, or save it as CSV",
        ) from error

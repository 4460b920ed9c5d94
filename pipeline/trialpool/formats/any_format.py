"""Choose the reader for a file."""

from pathlib import PurePath

from trialpool.config.data import FileEntry
from trialpool.formats import statistical
from trialpool.formats.delimited import read_delimited
from trialpool.formats.table import Table, Unreadable, Wanted

_BY_CONTENT = {
    b"PK\x03\x04": "workbook",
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
}


def read_table(data: bytes, entry: FileEntry, wanted: Wanted) -> Table:
    """The table in `data`."""
    kind = next((kind for start, kind in _BY_CONTENT.items() if data.startswith(start)), None)
    kind = kind or _BY_ENDING.get(PurePath(entry.file).suffix.lower())
    if entry.sheet is not None and kind not in ("workbook", "rds", "rda"):
        raise Unreadable("it has no sheets", "Remove the key sheet")
    if kind is None:
        return read_delimited(data, entry, wanted)
    try:
        if kind == "workbook":
            from trialpool.formats.workbooks import read_workbook

            return read_workbook(data, entry, wanted)
        if kind == "parquet":
            return statistical.read_parquet(data, wanted)
        if kind in ("rds", "rda"):
            from trialpool.formats.r_files import read_r

            return read_r(data, kind, entry, wanted)
        return statistical.read_readstat(data, kind, entry, wanted)
    except (Unreadable, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise Unreadable(
            f"it cannot be read as a {kind} file ({str(error)[:200] or type(error).__name__})",
            "It may be damaged or locked by a password: ask for it again, or save it as CSV",
        ) from error

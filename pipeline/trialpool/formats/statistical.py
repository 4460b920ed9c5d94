"""Read Stata, SPSS, SAS and Parquet files. Only the needed columns are loaded."""

import codecs
import io
import re
import struct
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from trialpool.config.data import FileEntry
from trialpool.core.text import count, listed
from trialpool.estimates.notes import remark
from trialpool.formats.cells.stored_dates import stored_dates
from trialpool.formats.table import (
    ExpectedColumns,
    Table,
    Unreadable,
    check_size,
    from_frame,
    headers_of,
)
from trialpool.formats.text.encodings import legacy_encoding

_ICONV = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8", "mac-cyrillic": "MACCYRILLIC"}
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(11[89]|12\d)")


def _iconv_name(encoding: str) -> str:
    """Return the name by which ReadStat knows an encoding, since it lacks Python's aliases."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return _ICONV.get(name) or name.upper().replace("ISO8859", "ISO-8859").replace("EUC_", "EUC-")


def _held(names: list[str], wanted: ExpectedColumns) -> list[str]:
    return [names[i] for i in wanted.held(headers_of(names))]


def read_parquet(data: bytes, wanted: ExpectedColumns) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    names = file.schema_arrow.names
    held = _held(names, wanted)
    table = file.read(list(dict.fromkeys(held)), use_threads=False)
    if table.column_names != held:  # a dot in a name also selects the parts of a nested column
        table = file.read(use_threads=False).select(wanted.held(headers_of(names)))
    return from_frame(table.to_pandas(ignore_metadata=True), wanted, names=names)


def _weight_variable(data: bytes, header: Any) -> str | None:
    """Return the variable by which an SPSS file weights its cases, if there is one."""
    order = "<" if struct.unpack_from("<i", data, 64)[0] in (2, 3) else ">"
    (slot,) = struct.unpack_from(f"{order}i", data, 76)
    if slot <= 0:
        return None
    offset, numeric = 176, 0
    for _ in range(slot):  # text fills several slots, so it is found by counting the numbers
        width, labelled, codes = struct.unpack_from(f"{order}3i", data, offset + 4)
        offset, numeric = offset + 32, numeric + (width == 0)
        if labelled:
            offset += 4 + 4 * -(-struct.unpack_from(f"{order}i", data, offset)[0] // 4)
        offset += 8 * abs(codes)
    kinds = header.readstat_variable_types
    return [name for name in header.column_names if kinds[name] != "string"][numeric - 1]


def _weighted(table: Table, weights: pd.Series) -> Table:
    """Repeat each row as many times as its case weight."""
    times = weights.fillna(0).clip(lower=0).to_numpy()[table.lines - 1]
    if (times % 1 != 0).any():
        raise Unreadable(
            "its case weights are not whole numbers of people",
            "Save it after WEIGHT OFF, to count each row once",
            f"row {listed(table.lines[times % 1 != 0])}, column '{weights.name}'",
        )
    check_size(int(times.sum()), 0)
    text = (
        f"Its cases are weighted by '{weights.name}', so {count(len(times), 'row')} stand for "
        f"{count(int(times.sum()), 'participant')}."
    )
    rows = np.repeat(np.arange(len(times)), times.astype(int))
    return table.take(rows).noting(remark("case_weights", text))


def _read(data: bytes, kind: str, wanted: ExpectedColumns, encoding: str | None) -> Table:
    import pyreadstat

    def read(**options: Any) -> Any:
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(data), encoding=encoding, **options)

    _, header = read(metadataonly=True)
    check_size(header.number_rows or 0, header.number_columns or 0)
    held = _held(header.column_names, wanted)
    weight = _weight_variable(data, header) if kind == "sav" and wanted.participants else None
    try:
        frame, details = read(
            usecols=[*held, *filter(None, [weight])], disable_datetime_conversion=kind == "dta"
        )
    except OverflowError:
        raise Unreadable(
            "a date lies outside the years 1 to 9999",
            "Correct it, or make it missing",
            f"one of the columns {listed(held, 20)}",
        ) from None
    # pyreadstat converts dates only under a few exact formats, and leaves the others as numbers.
    for name in frame[held].select_dtypes("number"):
        display = details.original_variable_types.get(name) or ""
        if (dates := stored_dates(frame[name].to_numpy(float), kind, display)) is not None:
            frame[name] = dates
    table = from_frame(frame[held], wanted, details.variable_value_labels, header.column_names)
    return table if weight is None else _weighted(table, frame[weight])


def read_readstat(data: bytes, kind: str, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    """Return the table in a Stata, SPSS or SAS file, with its declared missing values blanked."""
    import pyreadstat

    undecodable = UnicodeDecodeError, pyreadstat.ReadstatError
    if entry.encoding is None or _UNICODE_STATA.match(data):
        with suppress(*undecodable):
            return _read(data, kind, wanted, None)
    if entry.encoding:
        try:
            return _read(data, kind, wanted, _iconv_name(entry.encoding))
        except undecodable:
            _read(data, kind, wanted, "ISO-8859-1")  # A damaged file fails here too, and says so.
            remedy = "Set encoding to the file's code page, such as cp1250, or remove the key"
            raise Unreadable(f"it cannot be read as {entry.encoding}", remedy) from None
    raw = _read(data, kind, wanted, "ISO-8859-1")  # which keeps every byte as it is
    texts = [
        *raw.headers,
        *(text for labels in raw.value_labels.values() for text in labels.values()),
    ]
    for values in (
        column for column in raw.values if column is not None and column.dtype == object
    ):
        texts += [value for value in pd.unique(values) if isinstance(value, str)]
    encoding, note = legacy_encoding("\n".join(texts).encode("latin-1", "replace"), wanted)
    return _read(data, kind, wanted, _iconv_name(encoding)).noting(note)

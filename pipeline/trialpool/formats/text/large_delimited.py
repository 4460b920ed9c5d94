"""Read large delimited files quickly with Arrow. Only plain, regular tables are accepted."""

import csv
import io
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trialpool.formats.table import ExpectedColumns, Table, check_size
from trialpool.formats.table_search import find_header, may_be_footnote, sample_size


def _parsed(body: Any, delimiter: str, width: int, held: list[int]) -> Any:
    names = [str(i) for i in held]
    return pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(
            column_names=[str(i) for i in range(width)], use_threads=False, block_size=1 << 22
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(
            include_columns=names, column_types=dict.fromkeys(names, pa.large_string())
        ),
    )


def _only_data(columns: list[Any], headers: list[str]) -> bool:
    """Return True if no row could be empty or a repeat of the header."""
    starts = pc.utf8_lower(pc.utf8_trim_whitespace(columns[0]))
    words = pa.array([header.lower() for header in headers if header], pa.large_string())
    if pc.any(pc.is_in(starts, words)).as_py():
        return False
    filled = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        filled |= pc.match_substring_regex(column, r"[\pL\pN]").to_numpy()
        if filled.all():
            return True
    return False


def read_regular(
    data: bytes, delimiter: str, head: list[tuple[int, list[str]]], wanted: ExpectedColumns
) -> Table | None:
    """Return the table, or None unless each line below the header is one whole row.

    `head` has the first records, in which the header is looked for.
    """
    header = find_header([row for _, row in head], wanted)
    lone_returns = b"\r" in data and data.count(b"\r") != data.count(b"\r\n")
    if delimiter == " " or header.end - header.first > 1 or header.end >= len(head):
        return None
    if lone_returns or f'{delimiter} "'.encode() in data or b'  "' in data or b'\n "' in data:
        return None
    first, stream = head[header.end][0], io.BytesIO(data)
    start = sum(map(len, islice(stream, first - 1)))
    tail = data[-100_000:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\r\n"))
    last = data[data.rfind(b"\n", 0, end) + 1 : end].decode()
    width, held = len(header.names), wanted.held(header.names)
    check_size(0, width)
    try:
        if last.count('"') % 2 or may_be_footnote(next(csv.reader([last], delimiter=delimiter))):
            return None
        parsed = _parsed(pa.py_buffer(data).slice(start, end - start), delimiter, width, held)
        lines = map(bytes.decode, islice(stream, sample_size(width) if len(held) < width else 0))
        sample: list[Any] = list(csv.reader(lines, delimiter=delimiter))
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(parsed) != data.count(b"\n", start, end) + 1:
        return None
    if not _only_data(parsed.columns, header.names):
        return None
    check_size(len(parsed), width)
    columns = dict(zip(held, map(pd.arrays.ArrowStringArray, parsed.columns), strict=True))
    values = [columns.get(i) for i in range(width)]
    return Table(header.names, values, first + np.arange(len(parsed)), sample=sample)

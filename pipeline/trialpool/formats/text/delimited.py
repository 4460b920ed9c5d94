"""Read CSV and other delimited text, detecting its encoding and delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from trialpool.config.data import FileEntry
from trialpool.estimates.notes import remark
from trialpool.formats.table import ExpectedColumns, Table, Unreadable, check_size
from trialpool.formats.table_search import HEADER_SEARCH, find_header, from_grid
from trialpool.formats.text.encodings import as_utf8
from trialpool.formats.text.large_delimited import read_regular

_DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}
_DISGUISED = {
    rb"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype html|html|table|meta|head|body|style|div)"
    rb"|mime-version:": "an HTML page",
    rb"\s*<\?xml": "an XML document",
    rb"%pdf-": "a PDF document",
    rb"\{\\rtf": "an RTF document",
}
LARGE = 1_000_000
"""From this many bytes on, the vectorised reader is tried first."""


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _records(data: bytes, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its line number, and refuse a quotation mark that is never closed."""
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in islice(_lines(data), skip, None):
            yield line.rstrip(" \r\n") + "\n"
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    before = 0
    try:
        for row in reader:
            # A stray quote would otherwise swallow the following rows without a word.
            swallowed = reader.line_num > before + 1 and any(
                line.count(delimiter) >= max(len(row) - 1, 2)
                for cell in row
                for line in cell.split("\n")[1:]
            )
            if swallowed or ended:
                raise csv.Error("a quotation mark is never closed")
            yield before + skip + 1, row
            before = reader.line_num
    except csv.Error as error:
        raise Unreadable(
            f"it is not a readable table ({error})",
            "Close or remove the quotation mark, or save the file again as CSV",
            f"row {before + skip + 1}",
        ) from error


def _detect_delimiter(data: bytes, skip: int, wanted: ExpectedColumns) -> str:
    lines = [line[:1_000_000] for line in islice(_lines(data), skip, skip + HEADER_SEARCH)]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        header = find_header(rows, wanted)
        width = len(header.names)
        regular = sum(len(row) == width > 1 for row in rows[header.first :])
        # The words of long headings can pass for names, but then no row is as wide as the header.
        return header.hits if regular > 1 or delimiter != " " else min(header.hits, 2), regular

    return max(_DELIMITERS.values(), key=merit)


def _has_row_names(data: bytes, delimiter: str, rows: list[list[str]]) -> bool:
    """Return True if the first column is the unheaded row names of R's write.table."""
    body = [row for row in rows[1:] if row]
    if {len(row) - len(rows[0]) for row in body} != {1}:
        return False
    names = [row[0] for row in body]
    if delimiter != "," and names == [str(i + 1) for i in range(len(body))]:
        return True
    quoted = all(line.startswith('"') for line in islice(_lines(data), 2))
    numbers = all(name.isdigit() for name in names)
    likely = quoted and numbers if delimiter == "," else quoted or numbers
    return likely and len(set(names)) == len(names) and any(row[-1] for row in body)


def _refuse_other_content(data: bytes) -> None:
    for start, kind in _DISGUISED.items():
        if re.match(start, data[:2000], re.IGNORECASE):
            raise Unreadable(
                f"it is {kind}, whatever its name says",
                "Open it in a spreadsheet program, and save the table as xlsx or CSV",
            )
    if b"\0" in data:
        raise Unreadable(
            "it is not text, nor in a format that its name suggests",
            "Give it the right ending, or save it as CSV",
        )


def read_delimited(data: bytes, entry: FileEntry, wanted: ExpectedColumns) -> Table:
    """Return the table in a delimited text file, or raise `Unreadable`."""
    data, notes = as_utf8(data, entry.encoding, wanted)
    data = data.rstrip(b"\x1a\0")
    _refuse_other_content(data)
    check_size(data.count(b"\n") - HEADER_SEARCH, 0)
    hint = re.match(rb'"?sep=([\t -~])"?[^\r\n]*[\r\n]', data, re.IGNORECASE)
    skip = int(bool(hint))
    if entry.delimiter:
        delimiter = _DELIMITERS[entry.delimiter]
    else:
        delimiter = hint[1].decode() if hint else _detect_delimiter(data, skip, wanted)
    if delimiter == '"':
        raise Unreadable("its first line makes the quotation mark the delimiter", "Set delimiter")
    records = _records(data, delimiter, skip)
    head = list(islice(records, 5000 if len(data) < LARGE else HEADER_SEARCH))
    if head and _has_row_names(data, delimiter, [row for _, row in head]):
        head[0][1].insert(0, "")
        text = "The first column has no heading, and was taken as R's row names."
        notes.append(remark("row_names", text))
    table = read_regular(data, delimiter, head, wanted) if len(data) >= LARGE else None
    table = table or from_grid(chain(head, records), wanted)
    return replace(table.noting(*notes), delimiter=delimiter)

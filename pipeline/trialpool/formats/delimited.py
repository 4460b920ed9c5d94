"""CSV and its relatives, in whatever encoding and dialect."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

from trialpool.config.data import FileEntry
from trialpool.formats.table import (
    HEADER_SEARCH,
    Table,
    Unreadable,
    check_size,
    find_header,
    from_grid,
)
from trialpool.results.notes import Note, remark

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}
_USUAL_IN_WESTERN_TEXT = frozenset("àáâãäåæçèéêëíîïñóôõöøùúüßÄÅÉÖØÜµ°±²–’\xa0")


def _legacy_encoding(data: bytes) -> str:
    sample = b"\n".join(line for line in data[:5_000_000].splitlines() if not line.isascii())
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        # Whole words outside ASCII: another script, which the detector tells apart well.
        from charset_normalizer import from_bytes

        usual = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
        if (best := from_bytes(sample, cp_isolation=usual).best()) is not None:
            return best.encoding

    def plausibility(encoding: str) -> int:
        return sum(c in _USUAL_IN_WESTERN_TEXT for c in sample.decode(encoding, errors="replace"))

    return max(("cp1252", "mac_roman", "cp850"), key=plausibility)


def decode(data: bytes, encoding: str | None = None) -> tuple[str, list[Note]]:
    """The text, and a note if its encoding had to be guessed."""
    notes = []
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if encoding is None:
        try:
            return data.decode("utf-8"), []
        except UnicodeDecodeError:
            encoding = _legacy_encoding(data)
        text = f"It is not UTF-8 and was read as {encoding}. If names look wrong, set encoding."
        notes.append(remark("encoding", text))
    try:
        return data.decode(encoding), notes
    except (UnicodeError, LookupError) as error:
        raise Unreadable(
            f"it cannot be read as {encoding}",
            "Set encoding to the file's code page, such as cp1250, or save it as UTF-8",
        ) from error


def _records(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = (line.rstrip(" \r\n") + "\n" for line in io.StringIO(text, newline=""))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    before = 0
    try:
        for row in reader:
            # A stray quote would otherwise swallow the following rows without a word.
            if reader.line_num > before + 1 and any(
                line.count(delimiter) >= max(len(row) - 1, 2) or cell.endswith("\n")
                for cell in row
                for line in cell.split("\n")[1:]
            ):
                raise csv.Error("a quotation mark is never closed")
            yield before + first_line, row
            before = reader.line_num
    except csv.Error as error:
        raise Unreadable(
            f"it is not a readable table ({error})",
            "Close or remove the quotation mark, or save the file again as CSV",
            f"row {before + first_line}",
        ) from error


def _detect_delimiter(text: str, wanted: Collection[str]) -> str:
    def merit(delimiter: str) -> tuple[int, int]:
        lines = islice(io.StringIO(text[:1_000_000], newline=""), HEADER_SEARCH)
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        if not rows:
            return 0, 0
        top, hits = find_header(rows, wanted)
        width = len(rows[top])
        return hits, sum(len(row) == width > 1 for row in rows[top:])

    return max(_DELIMITERS.values(), key=merit)


def read_delimited(data: bytes, entry: FileEntry, wanted: Collection[str]) -> Table:
    text, notes = decode(data, entry.encoding)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise Unreadable(
            "it is not text, nor in a format that its name suggests",
            "Give it the right ending, or save it as CSV",
        )
    check_size(text.count("\n") - HEADER_SEARCH, 0)
    hint = re.match(r'"?sep=(.)"?[^\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE)
    if hint:
        text = text[hint.end() :]
    if entry.delimiter:
        delimiter = _DELIMITERS[entry.delimiter]
    else:
        delimiter = hint[1] if hint else _detect_delimiter(text, wanted)
    records = list(_records(text, delimiter, 2 if hint else 1))
    numbered = all(row[:1] == [str(i)] for i, (_, row) in enumerate(records[1:], 1))
    if (
        delimiter != ","
        and numbered
        and {len(row) - len(records[0][1]) for _, row in records[1:]} == {1}
    ):
        records[0][1].insert(0, "")  # R's write.table gives its row numbers no heading
    table = from_grid([row for _, row in records], [line for line, _ in records], wanted)
    return replace(table, notes=notes + table.notes, delimiter=delimiter)

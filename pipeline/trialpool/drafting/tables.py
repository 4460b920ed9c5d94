"""Find and open the files that a user names. The files are never written to."""

import glob
import hashlib
import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from trialpool.config.data import FileEntry
from trialpool.core import limits
from trialpool.core.errors import InputError, Problem
from trialpool.drafting.columns import Profile, profiles
from trialpool.drafting.vocabulary import HEADERS
from trialpool.formats.any_format import read_table
from trialpool.formats.table import Column, ExpectedColumns, SeveralTables, Table, Unreadable
from trialpool.ingest.aggregate.headers.usual_headers import meaning

_ENDINGS = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *(".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
    *(".rm5", ".zip"),
)
_COMPARED_ROWS = 2000


@dataclass(frozen=True)
class Place:
    """A file, or one sheet of it."""

    file: str
    """The path that the config gives."""
    sheet: str | None = None

    @property
    def entry(self) -> FileEntry:
        return FileEntry(file=self.file, sheet=self.sheet)

    def __str__(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet '{self.sheet}'"


def _rounded(column: Column) -> list[str]:
    """Return the cells as text, with six digits, because formats differ in how many they keep."""
    pairs = zip(column.texts(), column.plain.tolist(), strict=True)
    texts = [text if math.isnan(number) else f"{number:.6g}" for text, number in pairs]
    return [texts[i] for i in column.index]


@dataclass(frozen=True, eq=False)
class Opened:
    """A table that has been read."""

    place: Place
    content: bytes
    table: Table

    @cached_property
    def columns(self) -> list[Profile]:
        return profiles(self.table)

    @property
    def fingerprint(self) -> str:
        """Return a digest that is the same for two copies of a table, even in two formats."""
        top = self.table.take(self.table.lines.argsort()[:_COMPARED_ROWS])
        cells = [_rounded(top.column(i)) for i in range(len(top.headers))]
        whole = ascii([top.headers, len(self.table.lines), cells])
        return hashlib.sha256(whole.encode()).hexdigest()


class Unusable(Exception):
    """A table has no place in the draft. The message gives the reason, and quotes no cell."""


def _in_folder(folder: Path, output_folders: Collection[Path]) -> Iterator[Path]:
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        is_data = path.suffix.lower() in _ENDINGS and not hidden and path.is_file()
        if is_data and not any(map(path.resolve().is_relative_to, output_folders)):
            yield path


def data_files(named: Sequence[Path], output_folders: Collection[Path]) -> list[Path]:
    """Expand folders and patterns to a list of distinct files, outside the folders of output."""
    distinct, problems = dict[Path, Path](), []
    for name in named:
        # Windows leaves a pattern to the program, and so does any shell if it is quoted.
        paths = [name] if name.exists() else sorted(map(Path, glob.glob(str(name))))  # noqa: PTH207
        files = [f for p in paths for f in (_in_folder(p, output_folders) if p.is_dir() else [p])]
        if not files:
            cause = "it holds no data file" if paths else "there is no such file"
            problems.append(Problem(str(name), "", cause, "Correct the name after --from"))
        for file in files:
            if any(map(file.resolve().is_relative_to, output_folders)):
                cause = "it lies in a folder that runs write to"
                problems.append(Problem(str(file), "", cause, "Copy it to data/ first"))
            distinct.setdefault(file.resolve(), file)
    if problems:
        raise InputError(problems)
    return list(distinct.values())


def name_in_config(path: Path, folder: Path) -> str:
    """Return a relative path for a file in the project folder, so that the folder can move."""
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return f"{os.curdir}/{name}" if name.startswith("~") else name


def _usual_name(header: str) -> str:
    """Return what a header stands for, unless it is a piece of a line that was wrongly split."""
    usual = None if set(header) & set(",;|\t") else meaning(header)
    return usual.column if usual else ""


def tables_in(path: Path, file: str) -> Iterator[Opened | tuple[Place, str]]:
    """Yield each table of a file, or its place with the reason why it cannot be read."""
    try:
        if not path.is_file() or path.stat().st_size > limits.FILE_BYTES:
            yield Place(file), f"it is no plain file of at most {limits.FILE_BYTES:,} bytes"
            return
        content = path.read_bytes()
    except OSError as error:
        yield Place(file), f"it cannot be opened ({error.strerror})"
        return
    for sheet in _sheets(content, file):
        place = Place(file, sheet)
        try:
            table = read_table(content, place.entry, ExpectedColumns(HEADERS, usual=_usual_name))
        except Unreadable as fault:
            yield place, fault.cause
        else:
            yield Opened(place, content, table) if len(table.lines) else (place, "it has no rows")


def _sheets(content: bytes, file: str) -> Sequence[str | None]:
    """List a file's sheets. Given no column to look for, the reader names them all as rivals."""
    try:
        read_table(content, FileEntry(file=file), ExpectedColumns((), only=()))
    except SeveralTables as several:
        return several.names
    except Unreadable:
        pass  # the fault is reported when the table is read
    return [None]

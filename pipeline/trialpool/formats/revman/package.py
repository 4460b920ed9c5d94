"""RevMan Web's zipped data package: its data rows, joined to the settings of each analysis.

The package is read in memory, and only the members that are needed are unpacked.
"""

import zipfile
from pathlib import PurePosixPath
from typing import NamedTuple

from trialpool.config.data import FileEntry
from trialpool.core import limits
from trialpool.core.text import quoted
from trialpool.estimates.notes import remark
from trialpool.formats.archives import check_member, open_archives
from trialpool.formats.revman import columns as columns
from trialpool.formats.table import Column, ExpectedColumns, Table, Unreadable
from trialpool.formats.text.delimited import read_delimited

_DATA_ROWS, _SETTINGS = "data-rows.csv", "overall-estimates-and-settings.csv"
_WORKBOOK_PARTS = ("[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml")
_UNZIP = f"Unzip it, and name the file that you need; in a RevMan package that is *-{_DATA_ROWS}"
_SMALL = 1_000_000
"""A member of fewer bytes is harmless, however tightly it is packed."""


class _Member(NamedTuple):
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo

    @property
    def name(self) -> str:
        return PurePosixPath(self.info.filename.replace("\\", "/")).name

    def unpacked(self) -> bytes:
        """Return the member's bytes, or raise `Unreadable` if it is past the size limits."""
        size = self.info.file_size
        _check_unpacked_size(size)
        check_member(self.info, _SMALL, _UNZIP)
        with self.archive.open(self.info) as stream:
            return stream.read(size + 1)


def _check_unpacked_size(size: int) -> None:
    if size > limits.REVMAN_BYTES:
        raise Unreadable(f"it unpacks past the limit of {limits.REVMAN_BYTES:,} bytes", _UNZIP)


def _members(archives: list[bytes]) -> list[_Member]:
    opened = open_archives(archives, _UNZIP)
    members = [_Member(archive, info) for archive in opened for info in archive.infolist()]
    return [member for member in members if not member.name.startswith("._")]  # macOS adds these


def is_workbook(data: bytes) -> bool:
    """Return True if a zip file is an Excel or OpenDocument workbook."""
    return any(member.info.filename in _WORKBOOK_PARTS for member in _members([data]))


def _ending_in(ending: str, members: list[_Member]) -> list[_Member]:
    return [member for member in members if member.name.lower().endswith(ending)]


def _package_members(data: bytes) -> list[_Member]:
    """Return the files of the zip, perhaps a nested one, that has RevMan's data rows.

    Raise `Unreadable` if there is none.
    """
    members, depth = _members([data]), 1
    while not _ending_in(_DATA_ROWS, members):
        if not (inner := _ending_in(".zip", members)):
            raise Unreadable("it is a zip file, but neither a workbook nor RevMan's data", _UNZIP)
        if depth == limits.ZIP_DEPTH:
            raise Unreadable(f"its zip files are nested past the limit of {depth} deep", _UNZIP)
        _check_unpacked_size(sum(member.info.file_size for member in inner))
        members, depth = _members([member.unpacked() for member in inner]), depth + 1
    return members


def _table(member: _Member, entry: FileEntry, headers: tuple[str, ...]) -> Table:
    """Read one CSV file of the package, and raise `Unreadable` if it lacks any of `headers`."""
    data = member.unpacked()
    if data.count(b"\n") > limits.REVMAN_ROWS:
        cause = f"{quoted([member.name])} in it is past the limit of {limits.REVMAN_ROWS:,} lines"
        raise Unreadable(cause, _UNZIP)
    try:
        table = read_delimited(data, entry, ExpectedColumns(headers))
    except Unreadable as fault:
        place = ", ".join(filter(None, [quoted([member.name]), fault.place]))
        raise Unreadable(fault.cause, fault.remedy, place) from fault
    if absent := [header for header in headers if not table.positions(header)]:
        raise Unreadable(
            f"{quoted([member.name])} in it has no column {quoted(absent)}",
            "Export the package again; only reviews of interventions can be read",
        )
    return table


def _texts(table: Table, header: str) -> list[str]:
    return table.column(table.positions(header)[0]).texts_by_row()


def _analysis_numbers(table: Table) -> list[tuple[str, str]]:
    return list(zip(_texts(table, columns.GROUP), _texts(table, columns.NUMBER), strict=True))


def _with_settings(rows: Table, settings: Table) -> Table:
    """Return the data rows with a column added for each setting of their analysis."""
    analysis_of_row, analyses = _analysis_numbers(rows), _analysis_numbers(settings)
    for header in filter(settings.positions, columns.SETTINGS):
        by_analysis = dict(zip(analyses, _texts(settings, header), strict=True))
        columns.check_lengths(by_analysis.values())
        values = [by_analysis.get(analysis) for analysis in analysis_of_row]
        rows = rows.with_column(header, Column.of(header, values))
    return rows


def read_package(data: bytes, entry: FileEntry) -> Table:
    """Return the data rows of a zipped package with their settings, or raise `Unreadable`.

    The rows keep the numbers that they have in the package's file of data rows.
    """
    members = _package_members(data)
    data_rows = _ending_in(_DATA_ROWS, members)
    if len(data_rows) > 1:
        names = quoted(member.name for member in data_rows)
        raise Unreadable(f"it holds the data of several reviews, {names}", _UNZIP)
    numbers = (columns.GROUP, columns.NUMBER)
    table = _table(data_rows[0], entry, (*numbers, columns.STUDY))
    review = data_rows[0].name.lower().removesuffix(_DATA_ROWS)
    settings = [member for member in members if member.name.lower() == review + _SETTINGS][:1]
    if settings:
        table = _with_settings(table, _table(settings[0], entry, numbers))
    names = quoted(member.name for member in [*data_rows, *settings])
    return table.noting(remark("revman", f"From this RevMan package, we read {names}."))

"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace

from python_calamine import CalamineWorkbook, SheetTypeEnum

from trialpool import limits
from trialpool.config.data import FileEntry
from trialpool.formats.table import Table, Unreadable, find_header, from_grid
from trialpool.results.notes import remark
from trialpool.text import matching, quoted

_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > limits.FILE_BYTES:
            raise Unreadable(
                f"it unpacks past the limit of {limits.FILE_BYTES:,} bytes",
                "Save only the sheet that you need",
            )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/sheet") and (
                formula := _UNCALCULATED.search(archive.read(name))
            ):
                raise Unreadable(
                    "a formula has no stored value, so it would pass for missing",
                    "Open the workbook in a spreadsheet program and save it again",
                    f"cell {formula[1].decode()}",
                )


def choose_sheet(names: list[str], asked: str | None, hits: list[int]) -> str:
    """The sheet asked for, or else the only one that holds the wanted columns."""
    if asked is not None:
        found = matching(asked, names, exact_first=True)
        if found:
            return names[found[0]]
        raise Unreadable(f"it has no sheet '{asked}'", f"Set sheet to one of {quoted(names)}")
    if not names:
        raise Unreadable("it holds no table", "Check that this is the right file")
    likely = [name for name, hit in zip(names, hits, strict=True) if 2 * hit >= max(hits)]
    if len(likely) > 1:
        raise Unreadable(
            f"it holds several tables, {quoted(likely)}", "Name one with the key sheet"
        )
    return likely[0]


def read_workbook(data: bytes, entry: FileEntry, wanted: Collection[str]) -> Table:
    if data.startswith(b"PK"):
        _check_archive(data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if entry.sheet is not None:
        names = [choose_sheet(names, entry.sheet, [])]
    grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    grids = {name: grid for name, grid in grids.items() if grid}
    name = choose_sheet(list(grids), None, [find_header(g, wanted)[1] for g in grids.values()])
    table = from_grid(grids[name], range(1, len(grids[name]) + 1), wanted)
    if len(grids) > 1:
        note = remark("sheet", f"Of its sheets, '{name}' was read.")
        table = replace(table, notes=[note, *table.notes])
    return table

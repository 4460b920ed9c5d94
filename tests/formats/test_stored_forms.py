"""Dates and encodings of statistical files, R's odd columns, and workbooks with far-off cells."""

import datetime as dt
import io
import random
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from kit import ROOT
from trialpool.config.data import FileEntry
from trialpool.formats.any_format import read_table
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import ExpectedColumns, Unreadable

MOMENT = dt.datetime(2020, 7, 1)
DAYS = (MOMENT - dt.datetime(1960, 1, 1)).days
ROWS = [["arm", "y", "day"], ["drug", 1.5, MOMENT], ["placebo", 2.0, MOMENT]]
LAST_ROW, LAST_COLUMN = 1_048_575, 16_383


def table_of(data, name, columns, **entry):
    return read_table(data, FileEntry(file=name, **entry), ExpectedColumns(columns, only=columns))


def cells(table, name):
    return table.column(*table.positions(name)).by_row().tolist()


@pytest.mark.parametrize(
    ("kind", "display", "stored"),
    [
        ("dta", "%tcDDmonCCYY_HH:MM", DAYS * 86_400_000),
        ("dta", "%-tc", DAYS * 86_400_000),
        ("dta", "%tC", DAYS * 86_400_000 + 27_000),
        ("dta", "%tdDD/NN/CCYY", DAYS),
        ("dta", "%dM_d,_CY", DAYS),
        ("dta", "%tmMon_CCYY", 60 * 12 + 6),
        ("dta", "%tq", 60 * 4 + 2),
        ("dta", "%th", 60 * 2 + 1),
        ("dta", "%tw", 60 * 52 + 26),
        ("xport", "DATEAMPM22", DAYS * 86_400),
        ("xport", "WORDDATE18", DAYS),
        ("sav", "MOYR8", (MOMENT - dt.datetime(1582, 10, 14)).days * 86_400),
    ],
)
def test_a_date_is_read_under_any_display_format(tmp_path, kind, display, stored):
    frame = pd.DataFrame({"day": [float(stored), None], "y": [3.0, 4.0]})
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "a", variable_format={"day": display})
    name = "a.xpt" if kind == "xport" else f"a.{kind}"
    table = table_of((tmp_path / "a").read_bytes(), name, ["day", "y"])
    assert cells(table, "day") == [MOMENT, None] and cells(table, "y") == [3, 4]


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "windows-1252"])
def test_a_stata_file_takes_any_name_of_its_encoding(version, encoding):
    stream = io.BytesIO()
    pd.DataFrame({"site": ["Zürich"]}).to_stata(stream, version=version)
    table = table_of(stream.getvalue(), "a.dta", ["site"], encoding=encoding)
    assert cells(table, "site") == ["Zürich"]


def test_a_wrong_encoding_is_named():
    stream = io.BytesIO()
    pd.DataFrame({"site": ["Zürich"]}).to_stata(stream, version=117)
    with pytest.raises(Unreadable, match="cannot be read as utf-8"):
        table_of(stream.getvalue(), "a.dta", ["site"], encoding="utf-8")


def test_the_odd_columns_of_an_r_data_frame():
    data = (ROOT / "tests/reference/awkward.rds").read_bytes()
    table = table_of(data, "a.rds", ["arm", "age", "note", "weight", "scores.late"])
    sheet = Sheet(table, FileEntry(file="a.rds"))
    assert sheet.column("arm").texts_by_row() == ["placebo", "drug"] * 2
    assert sheet.column("note").texts_by_row() == ["first", "b", "", ""]
    assert cells(table, "age") == ["50", None, "61", "70"]
    assert cells(table, "scores.late") == [5, 6, 7, 8]
    assert sheet.column("weight") is None
    assert sheet.problems[0].cause == "several columns have this name"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def xlsx(strays, other_sheet=()):
    """Each stray cell is moved to its place afterwards, since xlsxwriter would take seconds."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "yyyy-mm-dd"}) as book:
        notes, sheet = book.add_worksheet("notes"), book.add_worksheet("data")
        for i, row in enumerate(ROWS):
            sheet.write_row(i + 4, 3, row)
        sheet.set_row(6, options={"hidden": True})
        for target, extras in ((sheet, strays), (notes, other_sheet)):
            for _, _, value in extras:
                target.write("Z99", value)
    archive = zipfile.ZipFile(stream)
    members = {name: archive.read(name).decode() for name in archive.namelist()}
    for row, column, _ in (*strays, *other_sheet):
        for name, xml in members.items():
            xml = xml.replace('r="Z99"', f'r="{xl_rowcol_to_cell(row, column)}"')
            members[name] = xml.replace('r="99"', f'r="{row + 1}"')
    return zipped(members)


def ods(strays, other_sheet=(), extra=""):
    def row(values, skipped=0, keys=""):
        def cell(value):
            if isinstance(value, str):
                return (
                    f"<table-cell><annotation><p>seen</p></annotation><p>{value}</p></table-cell>"
                )
            kind = "value" if isinstance(value, float) else "date-value"
            return f'<table-cell {kind}="{value}"/>'

        gap = f'<table-cell number-columns-repeated="{skipped}"/>'
        return f"<table-row {keys}>{gap}{''.join(map(cell, values))}</table-row>"

    def far(cells, used):
        gaps = (f'<table-row number-rows-repeated="{i - used}"/>' for i, _, _ in cells)
        return "".join(gap + row([v], j) for gap, (_, j, v) in zip(gaps, cells, strict=True))

    rows = row(ROWS[0], 3) + row(ROWS[1], 3) + row(ROWS[2], 3, 'visibility="collapse"')
    data = f'<table-row number-rows-repeated="4"/>{rows}{far(strays, 7)}{extra}'
    tables = f'<table name="notes">{far(other_sheet, 0)}</table><table name="data">{data}</table>'
    return zipped({"content.xml": f"<document>{tables}</document>"})


@pytest.mark.parametrize("workbook", [xlsx, ods])
@pytest.mark.parametrize("stray", [" ", "checked"])
@pytest.mark.parametrize("on_the_tables_sheet", [False, True])
def test_a_cell_in_the_far_corner_costs_nothing(workbook, stray, on_the_tables_sheet):
    """The sheet's whole rectangle would take hundreds of gigabytes."""
    far = [(LAST_ROW, LAST_COLUMN, stray)]
    data = workbook(far) if on_the_tables_sheet else workbook([], far)
    table = table_of(data, "a.xlsx", ROWS[0])
    assert [cells(table, name) for name in ROWS[0]] == [
        list(c) for c in zip(*ROWS[1:], strict=True)
    ]
    assert table.lines.tolist() == [6, 7] and table.hidden == {7}


def test_scattered_cells_are_refused_only_on_the_sheet_that_is_used():
    diagonal = [(20, 8 * i, "x") for i in range(2000)]
    assert len(table_of(ods([], diagonal), "a.ods", ROWS[0]).lines) == 2
    with pytest.raises(Unreadable, match="scattered"):
        table_of(ods(diagonal), "a.ods", ROWS[0])


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (
            '<table-row number-rows-repeated="1000000">'
            '<table-cell value="0" number-columns-repeated="1000"/></table-row>',
            "repeats a few values",
        ),
        ("<a>" * 500 + "</a>" * 500, "nested past the limit"),
        (None, "unpacks past the limit"),
    ],
    ids=["repeats", "nesting", "size"],
)
def test_a_small_workbook_that_would_grow_huge_is_refused(extra, words):
    with pytest.raises(Unreadable, match=words):
        table_of(ods([], extra=extra or " " * 21_000_000), "a.ods", ROWS[0])


@pytest.mark.parametrize(
    ("workbook", "member"), [(xlsx, "xl/worksheets/sheet2.xml"), (ods, "content.xml")]
)
def test_a_damaged_sheet_is_read_or_refused_with_a_message(workbook, member):
    archive = zipfile.ZipFile(io.BytesIO(workbook([(LAST_ROW, LAST_COLUMN, "x")])))
    members, chance, refused = {n: archive.read(n) for n in archive.namelist()}, random.Random(1), 0
    for _ in range(100):
        xml = bytearray(members[member])
        at = chance.randrange(len(xml))
        xml[at : at + chance.randrange(4)] = chance.choice([b"", b"<", b'"', b"99999", b"-", b"ZZ"])
        try:
            table_of(zipped(members | {member: bytes(xml)}), "a.xlsx", ROWS[0])
        except Unreadable:
            refused += 1
    assert 0 < refused < 100

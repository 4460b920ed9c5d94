"""What a workbook, a statistical file or a participant's row hides."""

import datetime as dt
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal

from kit import OUTCOMES, ROOT, one_file, one_table
from trialpool import InputError, load
from trialpool.config.data import Source
from trialpool.formats.cells.compound_figures import parse_fraction, parse_limits, parse_printed
from trialpool.formats.cells.numerals import is_number
from trialpool.formats.table import ExpectedColumns, Unreadable
from trialpool.formats.text import delimited
from trialpool.ingest.aggregate.headers.usual_headers import meaning

SURVIVAL = {"outcome": OUTCOMES["survival"], "covariates": []}
DATES = {"age": {"start": "a", "end": "b"}}


def workbook(change):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["y", "arm", "age", "a", "b", "unused"])
        for i in range(1, 5):
            sheet.write_row(
                i, 0, [20 + i, "drug" if i % 2 else "placebo", 50, "13/01/2020", "23/01/2020"]
            )
        sheet.write_formula("F2", "=1/0", None, "#DIV/0!")
        change(book, sheet)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda b, s: s.write_formula("A3", "=B3-1", None, "#VALUE!"), "row 3.*#VALUE!"),
        (lambda b, s: s.write_formula("B3", "=X1", None, "#REF!"), "row 3.*#REF!"),
        (lambda b, s: (s.write_formula("A3", "=2+2"), s.write("F2", 1)), "row 3.*never calculated"),
        (lambda b, s: s.write("A3", 0.174, b.add_format({"num_format": "0.0%"})), "17.4%"),
        (lambda b, s: s.write("E3", dt.date(2020, 3, 2)), "02 March 2020 could be 03 February"),
    ],
)
def test_cells_that_are_not_what_they_seem(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        load(one_file(tmp_path, workbook(change), "a.xlsx", columns=DATES), "a")


def test_hidden_rows_warn_and_swapped_dates_are_put_back(tmp_path):
    def change(book, sheet):
        sheet.set_row(2, options={"hidden": True})
        sheet.write("E3", dt.date(2020, 3, 2))

    found = load(
        one_file(tmp_path, workbook(change), "a.xlsx", columns=DATES, swapped_dates=True), "a"
    )
    assert_equal(found.studies[0].rows.values[:, 0], [10, 21, 10, 10])
    assert "hidden row (row 3)" in found.warnings[0]


def test_an_open_document_hides_rows_and_errors_too(tmp_path):
    def ods(last):
        def row(*cells, keys=""):
            text = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p>'
            own = (text.format('table:formula="of:=1/0"' * ("#" in c), c) for c in cells)
            end = "</table:table-cell>"
            return f"<table:table-row {keys}>{end.join(own)}{end}</table:table-row>"

        rows = row("study", "estimate", "se") + row("A", "1", "1", keys='table:visibility="filter"')
        spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.writestr(
                "content.xml",
                f'<office:document-content {spaces}><table:table table:name="S">{rows}'
                f"{row('B', last, '1')}</table:table></office:document-content>",
            )
        return one_table(tmp_path, stream.getvalue(), "continuous", "a.ods")

    assert "hidden row (row 2)" in load(ods("2"), "a").warnings[0]
    with pytest.raises(InputError, match="#DIV/0!"):
        load(ods("#DIV/0!"), "a")


def test_day_numbers_among_dates(tmp_path):
    text = "y,arm,a,b\n1,placebo,2016-03-01,42432\n2,drug,2016-03-01,2016-03-13\n"
    found = load(one_file(tmp_path, text, columns=DATES), "a")
    assert_equal(found.studies[0].rows.values[:, 0], [2, 12])
    with pytest.raises(InputError, match="far from the other dates"):
        load(one_file(tmp_path, text.replace("42432", "20516"), columns=DATES), "a")


@pytest.mark.parametrize(
    ("name", "outcome", "people"),
    [
        ("case_weights_a.sav", {"type": "binary", "variable": "died"}, 281),
        ("far_date_a.sav", OUTCOMES["survival"], 24),
        ("r_objects_a.rds", OUTCOMES["survival"], 24),
        ("r_objects_c.RData", OUTCOMES["survival"], 24),
        ("transport_encoding_a.xpt", OUTCOMES["continuous"], 24),
    ],
)
def test_statistical_files(tmp_path, name, outcome, people):
    content = (ROOT / "tests/reference/sheets" / name).read_bytes()
    asked = {
        "outcome": outcome,
        "covariates": [],
        "treatment": {"variable": "arm", "reference": "control"},
    }
    found = load(one_file(tmp_path, content, name, analysis=asked, study_column="study"), "a")
    assert sum(study.size for study in found.studies) == people


@pytest.mark.parametrize(
    ("word", "encoding"), [("プラセボ", "cp932"), ("kontrolní léčba", "cp1250"), ("对照", "gbk")]
)
def test_the_configs_labels_settle_the_code_page(tmp_path, word, encoding):
    text = f"study,arm,n,events\nA,{word},9,1\nA,x,9,2\n".encode(encoding)
    assert (
        load(one_table(tmp_path, text, "binary", reference=word), "a").studies[0].labels[0] == word
    )


def people():
    random = np.random.default_rng(3)
    arms = ["placebo", "drug"] * 20
    values = {"y": random.normal(20, 3, 40).round(1), "age": random.integers(40, 80, 40)}
    return pd.DataFrame({"arm": arms, **values, "time": range(1, 41), "died": [1, 1, 0, 0] * 10})


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda rows: pd.concat([rows, rows[:15]]), "duplicate_rows"),
        (lambda rows: pd.concat([rows, rows]).sort_index(), "duplicate_rows"),
        (lambda rows: rows.assign(y=rows.y.mask(rows.index == 3, 888)), "stray_code"),
        (lambda rows: rows.assign(age=rows.age.mask(rows.index == 3, -1)), "stray_code"),
        (lambda rows: rows.assign(age=["F", "Female", "M", "M", "M"] * 8), "level_spellings"),
        (lambda rows: rows.assign(age=[1, 1, None, None] * 10), "blank_for_no"),
        (lambda rows: rows.assign(age=["I", "II", "III", "IV", "IIIa"] * 8), None),
        (lambda rows: rows, None),
    ],
)
def test_slips_in_rows_warn(tmp_path, change, code):
    found = load(one_file(tmp_path, change(people())), "a").warnings
    assert [warning.code for warning in found] == ([code] if code else [])


def test_a_censoring_flag_and_blank_survivors_need_a_recode(tmp_path):
    rows = people().assign(CNSR=lambda t: 1 - t.died, dead=lambda t: t.died.where(t.died == 1))
    for source, recode in (("CNSR", {0: 1, 1: 0}), ("dead", {1: 1, "": 0})):
        with pytest.raises(InputError, match="recode"):
            load(one_file(tmp_path, rows, analysis=SURVIVAL, columns={"died": source}), "a")
        columns = {"died": {"from": source, "recode": recode}}
        found = load(one_file(tmp_path, rows, analysis=SURVIVAL, columns=columns), "a")
        assert_equal(found.studies[0].rows.outcome[::-1], rows.died)


def table_of(data, large):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "LARGE", large)
        try:
            wanted = ExpectedColumns(["a", "b"], only=["a", "b"])
            table = delimited.read_delimited(data, Source(file="f", study="A"), wanted)
        except Unreadable as fault:
            return fault.cause
    held = [table.column(i).by_row().tolist() for i, v in enumerate(table.values) if v is not None]
    return table.headers, table.lines.tolist(), held, table.notes


CELLS = st.sampled_from(
    ["1", "2.5", "x", "", " 3 ", '"4,5"', '"', ' "6,7"', '"p\nq"', "a", "b", "* é", '"r""s"']
)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS).map(",".join) | CELLS, max_size=4),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_vectorised_reader_agrees_with_the_plain_one(lines, ending):
    data = ending.join(["a,b,c", "1,2,3", *lines, ""]).encode()
    assert table_of(data, 0) == table_of(data, 10**9)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.sampled_from([*"10.,-−()[]/±%; *", " to ", "95% CI", "HR ", "n", "mean"]), max_size=10
    ).map("".join)
)
def test_any_cell_gives_numbers_or_nothing(text):
    meaning(text)
    cell = parse_printed(text)
    pieces = [
        *(parse_fraction(text) or ()),
        *(parse_limits(text) or ()),
        *((cell.value, *cell.beside) if cell else ()),
    ]
    assert all(map(is_number, pieces))

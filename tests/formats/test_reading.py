"""A file as people save it gives what a clean one gives."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from kit import ROOT, one_file, one_table, project
from trialpool import InputError, load
from trialpool.cli import main

CLEAN = "y,arm,age\n0,placebo,50\n1.5,drug,\n-2.25,placebo,61\n4,drug,70\n"
PEOPLE = pd.read_csv(io.StringIO(CLEAN))
EXPECTED = [[-2.25, 0, 61], [0, 0, 50], [1.5, 1, np.nan], [4, 1, 70]]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"people": frame}),
}


def read(folder):
    rows = load(folder, "a").studies[0].rows
    return np.column_stack([rows.outcome, rows.arm, rows.values])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        ("Étude à Orléans;;\r\n;;\r\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(
            "cp1252"
        ),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n1.5", "\n\n,,\n1.5") + "\nSource: the trial's office\n",
        CLEAN.replace("y,arm,age", " Y , ARM ,Age").replace("0,placebo", " 0 , Placebo\xa0"),
        CLEAN.replace("-", "−"),
        *(
            CLEAN.replace("drug,\n", f"drug,{gap}\n")
            for gap in ("NA", "n/a", ".", " ", "NaN", "#N/A", "missing")
        ),
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    assert_equal(read(one_file(tmp_path, content)), EXPECTED)


@pytest.mark.parametrize("ending", WRITERS)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.none() | st.integers(2, 99)),
        min_size=1,
        max_size=8,
    )
)
def test_rows_survive_every_writable_format(tmp_path_factory, ending, extra):
    more = pd.DataFrame(
        [(y / 1000, "drug", np.nan if age is None else age) for y, age in extra],
        columns=PEOPLE.columns,
    )
    frame, folder = pd.concat([PEOPLE, more], ignore_index=True), tmp_path_factory.mktemp(ending)
    WRITERS[ending](frame, folder / f"trial.{ending}")
    expected = frame.assign(arm=1 * (frame.arm == "drug")).sort_values(["y", "arm", "age"])
    # With no absolute tolerance, so a zero must come back as exactly zero.
    assert_allclose(read(one_file(folder, None, f"trial.{ending}")), expected, rtol=1e-14)


@pytest.mark.parametrize("ending", WRITERS)
def test_summaries_survive_every_writable_format(tmp_path, ending):
    frame = pd.DataFrame(
        {"study": ["007", "007"], "arm": ["placebo", "drug"], "n": [40.0, 41], "events": [0.0, 9]}
    )
    WRITERS[ending](frame, tmp_path / f"table.{ending}")
    (study,) = load(one_table(tmp_path, None, "binary", f"table.{ending}"), "a").studies
    assert (study.name, [(arm.n, arm.events) for arm in study.arms]) == ("007", [(40, 0), (41, 9)])


@pytest.mark.parametrize("ending", ["rds", "rda", "sas7bdat"])
def test_files_that_r_wrote(tmp_path, ending):
    content = (ROOT / f"tests/reference/people.{ending}").read_bytes()
    assert_equal(read(one_file(tmp_path, content, f"trial.{ending}")), EXPECTED)
    days = one_file(
        tmp_path, content, f"trial.{ending}", columns={"age": {"start": "start", "end": "end"}}
    )
    assert_equal(read(days)[:, 2], [30, 10, 20, 400])


def test_value_labels_and_declared_missing_codes(tmp_path):
    coded, labels = (
        PEOPLE.assign(arm=[1, 2, 3, 2]),
        {"arm": {1: "placebo", 2: "drug", 3: "placebo"}},
    )
    pyreadstat.write_sav(
        coded.fillna(999),
        str(tmp_path / "a.sav"),
        variable_value_labels=labels,
        missing_ranges={"age": [999]},
    )
    pyreadstat.write_dta(coded, str(tmp_path / "a.dta"), variable_value_labels=labels)
    for name in ("a.sav", "a.dta"):
        assert_equal(read(one_file(tmp_path, None, name)), EXPECTED)
    assert_equal(read(one_file(tmp_path, PEOPLE.fillna(-99), missing=[-99])), EXPECTED)


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        PEOPLE.assign(y=9).to_excel(book, sheet_name="Draft", index=False)
        PEOPLE.to_excel(book, sheet_name="Final", index=False, startrow=3)
    with pytest.raises(InputError, match="key sheet"):
        read(one_file(tmp_path, None, "a.xlsx"))
    assert_equal(read(one_file(tmp_path, None, "a.xlsx", sheet="final")), EXPECTED)


def test_a_sheet_without_the_outcome_is_no_second_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        PEOPLE.drop(columns="y").to_excel(book, sheet_name="Randomisation", index=False)
        PEOPLE.to_excel(book, sheet_name="Results", index=False)
    assert_equal(read(one_file(tmp_path, None, "a.xlsx")), EXPECTED)


@pytest.mark.parametrize(
    "end",
    [
        "2001-04-13",
        "13/04/2001",
        "04/13/2001",
        "13.4.01",
        "13 Apr 2001",
        "13APR2001",
        "April 13th, 2001",
    ],
)
def test_dates(tmp_path, end):
    rows = PEOPLE.assign(a="2001-04-03", b=end)
    keys = {"date_order": "dmy"} if end == "13.4.01" else {}
    assert_equal(
        read(one_file(tmp_path, rows, columns={"age": {"start": "a", "end": "b"}}, **keys))[:, 2],
        10,
    )


def test_ambiguous_dates_and_numbers_name_the_key_that_settles_them(tmp_path):
    rows, columns = (
        PEOPLE.assign(a="03/04/2001", b="05/04/2001"),
        {"age": {"start": "a", "end": "b"}},
    )
    with pytest.raises(InputError, match="date_order"):
        read(one_file(tmp_path, rows, columns=columns))
    assert_equal(read(one_file(tmp_path, rows, columns=columns, date_order="mdy"))[:, 2], 61)
    text = "y;arm;age\n1,234;placebo;50\n2,500;drug;60\n"
    with pytest.raises(InputError, match="decimal"):
        read(one_file(tmp_path, text))
    assert [read(one_file(tmp_path, text, decimal=mark))[0, 0] for mark in ",."] == [1.234, 1234]


def test_yes_and_no(tmp_path):
    rows = PEOPLE.assign(age=["Yes", "n", "TRUE", "0"])
    assert_equal(read(one_file(tmp_path, rows))[:, 2], [1, 1, 0, 0])


def test_unquoted_labels_in_a_config_mean_what_they_say(tmp_path):
    config = """
    datasets: {d: {sources: [{file: a.csv, study_column: site, keep: {site: [01, 02], ok: Y}}]}}
    analyses:
      a:
        dataset: d
        outcome: {type: continuous, variable: y}
        treatment: {variable: arm, reference: No}
    """
    rows = "site,ok,arm,y\n01,Y,No,1\n01,Y,Yes,2\n01,N,Yes,3\n03,Y,No,4\n"
    (study,) = load(project(tmp_path, config, {"a.csv": rows}), "a").studies
    assert (study.name, study.labels, study.size) == ("01", ("No", "Yes"), 2)


def test_columns_are_recoded_multiplied_and_transformed(tmp_path):
    columns = {
        "y": {"from": "age", "multiply": 2, "transform": "log"},
        "age": {"from": "y", "recode": {0: 5, -2.25: 6, 4: None, 1.5: 7}},
    }
    found = read(one_file(tmp_path, CLEAN, columns=columns))
    assert_allclose(found, [[np.log(100), 0, 5], [np.log(122), 0, 6], [np.log(140), 1, np.nan]])


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (("010403", "010513"), "ymd"),
        (("3042001", "13052001"), "dmy"),
        (("20010403", "20010513"), None),
        (("36984", "37024"), None),
    ],
)
def test_dates_without_separators(tmp_path, dates, order):
    rows, columns = PEOPLE.assign(a=dates[0], b=dates[1]), {"age": {"start": "a", "end": "b"}}
    assert_equal(read(one_file(tmp_path, rows, columns=columns, date_order=order))[:, 2], 40)


def test_row_numbers_from_r(tmp_path):
    text = PEOPLE.set_axis(range(1, 5)).to_csv(sep=" ", na_rep="NA", index_label=False)
    assert_equal(read(one_file(tmp_path, text)), EXPECTED)


def test_values_that_look_missing_are_kept_refused_or_noted(tmp_path, capsys):
    assert_equal(read(one_file(tmp_path, PEOPLE.assign(age=list("+--+"))))[:, 2], [1, 0, 1, 0])
    for ages, words in (
        (["none", 1, 2, 5], "'none' is not a number"),
        ([868, "1.296", 2, 5], "ambiguous"),
    ):
        with pytest.raises(InputError, match=words):
            read(one_file(tmp_path, PEOPLE.assign(y=range(4), age=ages)))
    main(["check", str(one_file(tmp_path, PEOPLE.assign(age=["NA", "EU", "AS", "NA"])))])
    assert "read as missing: 'NA' (2 rows)" in capsys.readouterr().out

"""Every kind of RevMan file gives the figures that RevMan used, or is refused."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import trialpool
from revman_kit import (
    CONTAINERS,
    DEATHS,
    PAIN,
    RELAPSE,
    REVIEW,
    SURVIVAL,
    Plot,
    figures_of,
    ingested,
    refusal,
    revman5_rows,
    web_rows,
)
from trialpool.config.data import FileEntry
from trialpool.config.request import RowsOfOutcome
from trialpool.formats.any_format import read_table
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import ExpectedColumns
from trialpool.ingest.aggregate.revman import is_revman, list_analyses

COUNTS = {row[1]: row[2:] for row in DEATHS.rows}
HARMS = Plot(
    "Harms",
    "DIC",
    "RR",
    [
        ("Nausea", "Ash", 8, 90, 5, 92),
        ("Nausea", "Elm", 9, 50, 4, 51),
        ("Rash", "Fir", 7, 60, 9, 62),
    ],
    total=False,
)
in_every_container = pytest.mark.parametrize("file", CONTAINERS)


def read(file, plots, *question, **entry):
    return ingested(CONTAINERS[file](*plots), *question, file=file, **entry)


def analyses_in(file, plots):
    entry = FileEntry(file=file)
    sheet = Sheet(read_table(CONTAINERS[file](*plots), entry, ExpectedColumns(())), entry)
    table, analyses = sheet.table, list_analyses(sheet)
    assert is_revman(sheet) and sheet.table is table
    return analyses


@in_every_container
def test_each_type_of_data_is_chosen_by_the_keep_that_is_listed(file):
    expected = [
        ("binary", COUNTS),
        ("continuous", {row[1]: row[2:] for row in PAIN.rows}),
        ("survival", {"Ash": (-0.26, 0.2), "Fir": (0.125, 0.25)}),
        ("survival", {"Ash": (-0.45, 0.2), "Oak": (0, 0.35)}),
    ]
    for analysis, (kind, figures) in zip(analyses_in(file, REVIEW), expected, strict=True):
        result = read(file, REVIEW, kind, keep=analysis.keep)
        assert figures_of(result) == {name: approx(row, abs=1e-5) for name, row in figures.items()}
        assert not result.report.warnings


@in_every_container
def test_the_list_of_analyses(file):
    analyses = analyses_in(file, (PAIN, HARMS, replace(HARMS, total=True), DEATHS, RELAPSE))
    stated = file not in ("web.csv", "older.csv")
    assert [
        (a.number, a.title, a.data_type, a.measure, a.subgroups, a.has_total) for a in analyses
    ] == [
        ("1.1", "Pain & ache", "continuous", "mean_difference", ("Hand", "Foot"), True),
        ("1.2", "Harms", "dichotomous", "risk_ratio", ("Nausea", "Rash"), False),
        ("1.3", "Harms", "dichotomous", "risk_ratio", ("Nausea", "Rash"), True),
        ("1.4", "Death", "dichotomous", "risk_ratio", (), True),
        ("1.5", "Relapse", "inverse variance", "hazard_ratio" if stated else None, (), True),
    ]
    expected = ("mantel_haenszel", "random") if stated else (None, None)
    assert (analyses[3].method, analyses[3].model, analyses[4].ratio) == (*expected, True)


def test_unnumbered_outcomes_without_a_total_are_no_subgroups_of_the_one_before():
    alone = replace(DEATHS, total=False)
    plots = (replace(HARMS, total=True), HARMS, HARMS, alone, alone, HARMS)
    sizes = [(len(a.rows), len(a.subgroups)) for a in analyses_in("unnumbered.csv", plots)]
    assert sizes == [(3, 2), (3, 2), (3, 2), (3, 0), (3, 0), (3, 2)]


@in_every_container
def test_several_analyses_are_told_apart_by_title_or_refused(file):
    plots = (replace(HARMS, total=True), DEATHS)
    assert figures_of(read(file, plots, share=RowsOfOutcome("death"))) == COUNTS
    message = refusal(read(file, plots))
    assert "1.1 'Harms' and 1.2 'Death'" in message and "keep" in message


@in_every_container
def test_subgroups_that_revman_did_not_pool_must_be_chosen(file):
    assert 'keep: {Subgroup: ["Nausea"]}' in refusal(read(file, [HARMS]))
    assert list(figures_of(read(file, [HARMS], keep={"Subgroup": "Nausea"}))) == ["Ash", "Elm"]
    assert len(figures_of(read(file, [HARMS], keep={"Subgroup": ["Nausea", "Rash"]}))) == 3


def test_unpooled_subgroups_are_seen_without_weights_and_after_keep():
    assert "did not pool" in refusal(ingested(web_rows(HARMS).assign(Weight=0.0)))
    assert "did not pool" in refusal(ingested(web_rows(HARMS), keep={"Study": ["Elm", "Fir"]}))


@in_every_container
def test_a_study_that_is_not_estimable_is_left_out_and_named(file):
    plot = replace(PAIN, rows=[*PAIN.rows, ("Foot", "Yew", 3.5, 1.25, 20, 0, 0, 20)])
    result = read(file, [plot], "continuous")
    assert [(s.name, "sd" in s.left_out) for s in result.studies if s.left_out] == [("Yew", True)]
    assert not result.report.warnings


@in_every_container
def test_swapped_events_are_followed_with_a_warning(file):
    result = read(file, [replace(DEATHS, swapped=True)])
    assert figures_of(result)["Ash"] == (76, 90, 67, 92)
    assert [warning.code for warning in result.report.warnings] == ["events_swapped"]


def test_the_config_can_undo_swapped_events():
    events = {"events_treatment": "Experimental cases", "events_control": "Control cases"}
    result = ingested(web_rows(replace(DEATHS, swapped=True)), columns=events)
    assert figures_of(result) == COUNTS and not result.report.warnings


@pytest.mark.parametrize(
    "changes",
    [
        {"measure": "OR"},
        {"measure": "RR", "level": 0.99},
        {"measure": "RD", "level": 0.9},
        {"measure": "PETO_OR", "stale": {"O-E": 3.5}},
        {"stale": {"GIV Mean": 0.4, "Experimental mean": 3.5, "Control SD": 1.5}},
    ],
)
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_difference"])
def test_counts_give_any_measure_without_a_warning(changes, measure):
    result = ingested(web_rows(replace(DEATHS, **changes), blank=0.0), "binary", measure)
    assert figures_of(result) == COUNTS and not result.report.warnings


@pytest.mark.parametrize(("plot", "estimate"), [(RELAPSE, -0.45), (SURVIVAL, -0.26)])
def test_stale_counts_do_not_displace_the_effects_that_revman_used(plot, estimate):
    counts = {"Experimental cases": 9, "Control cases": 7, "Experimental N": 50, "Control N": 52}
    result = ingested(web_rows(replace(plot, stale=counts)))
    assert figures_of(result)["Ash"] == approx((estimate, 0.2))


def test_effects_of_another_measure_are_refused():
    assert "has ratios" in refusal(read("web.csv", [RELAPSE], "continuous"))
    assert "has differences" in refusal(read("web.csv", [replace(RELAPSE, measure="MD")]))
    assert "'Hazard Ratio'" in refusal(read("package.zip", [RELAPSE], "binary"))
    assert "dichotomous" in refusal(read("web.csv", [DEATHS], "survival"))


def test_the_config_can_say_that_a_peto_odds_ratio_is_a_hazard_ratio():
    plots = [replace(SURVIVAL, measure="PETO_OR")]
    assert "'Peto Odds Ratio'" in refusal(read("five.csv", plots, "survival"))
    rule = {"from": "Effect measure", "recode": {"Peto Odds Ratio": "HR"}}
    result = read("five.csv", plots, "survival", columns={"measure": rule})
    assert figures_of(result)["Ash"] == approx((-0.26, 0.2))


def test_a_row_that_does_not_give_its_printed_effect_is_named():
    rows = web_rows(DEATHS)
    rows.loc[2, "Experimental cases"] = 39
    result = ingested(rows)
    assert [(w.code, w.studies) for w in result.report.warnings] == [("printed_effect", ("Cedar",))]
    rows.loc[2, ["Mean", "CI start", "CI end"]] = None
    assert "printed no effect for 'Cedar'" in ingested(rows).report.warnings[0]


def test_figures_that_mostly_miss_the_printed_effects_are_refused():
    exchanged = {"Events 1": "Events 2", "Events 2": "Events 1"}
    message = refusal(ingested(revman5_rows(DEATHS).rename(columns=exchanged)))
    assert all(words in message for words in ("(Ash)", "'Effect Estimate'", "RevMan printed"))


def test_a_faulty_cell_counts_only_in_the_analysis_that_is_read():
    rows = revman5_rows(DEATHS, PAIN).astype(object)
    rows.loc[rows.Name == "Cedar", "Events 1"] = "thirty"
    assert "(Cedar), column 'Events 1'" in refusal(ingested(rows))
    assert len(figures_of(ingested(rows, "continuous"))) == 2


def test_decimal_commas_and_rounded_effects_do_not_warn():
    rows = web_rows(PAIN).round({"Mean": 2, "CI start": 2, "CI end": 2})
    result = ingested(rows.to_csv(index=False, sep=";", decimal=",").encode(), "continuous")
    assert figures_of(result)["Ash"] == PAIN.rows[0][2:] and not result.report.warnings


@pytest.mark.parametrize("plot", [DEATHS, replace(DEATHS, measure="OR"), PAIN])
def test_the_documented_options_give_revmans_common_effect(plot):
    kind = "binary" if plot.kind == "DIC" else "continuous"
    measure = {"RR": "risk_ratio", "OR": "odds_ratio", "MD": "mean_difference"}[plot.measure]
    outcome = {"type": kind, "measure": measure}
    evidence = trialpool.prepare(aggregate=web_rows(plot, blank=0.0), outcome=outcome)
    options = {"tau2": "none", "arm_variances": "separate", "continuity": "revman"}
    pooled = trialpool.two_stage(evidence, **options)["treatment"]
    estimates, errors = np.array([plot.effect(row[2:]) for row in plot.rows]).T
    expected = np.average(estimates, weights=errors**-2), (errors**-2).sum() ** -0.5
    assert (pooled.estimate, pooled.se) == approx(expected)

"""Rows rebuilt from Kaplan-Meier curves."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import curves_of, of_rows, of_table, trials
from trialpool import InputError, one_stage, two_stage


@pytest.fixture(scope="module")
def rows():
    return trials().assign(time=lambda t: t.time - np.random.default_rng(1).random(len(t)))


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.drop(columns="events"),
        lambda t: t.assign(survival=t.survival * np.where(t.study == "S1", 100, 1))[::-1],
    ],
)
def test_curves_give_back_the_pooled_hazard_ratio(rows, change):
    rebuilt, real = (
        of_table("survival", change(curves_of(rows)), 0),
        of_rows("survival", rows, covariates=[]),
    )
    assert not rebuilt.warnings
    for method in (two_stage, one_stage):
        found, truth = method(rebuilt)["treatment"], method(real)["treatment"]
        assert (found.estimate, found.se) == approx((truth.estimate, truth.se), abs=0.01)
        assert found.participants == len(rows)


def test_without_censoring_the_rows_come_back_exactly(rows):
    one = rows.query("study == 'S1'").assign(died=1)
    rebuilt = of_table("survival", curves_of(one), 0).studies[0].rows
    assert sorted(rebuilt.time) == approx(sorted(one.time)) and rebuilt.outcome.all()


def test_a_curve_that_belies_its_numbers_at_risk_is_flagged():
    table = {
        "study": "A",
        "arm": [0] * 3 + [1] * 3,
        "time": [0, 5, 10] * 2,
        "survival": [1, 0.6, 0.3] * 2,
    }
    warnings = of_table("survival", table | {"at_risk": [100, 95, 90, 100, 55, 25]}, 0).warnings
    assert len(warnings) == 1 and "arm '0'" in warnings[0] and "strays" in warnings[0]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"survival": [0, 0.2, 0.5]}, "cumulative incidence"),
        ({"at_risk": [None, 40, 20]}, "at time 0"),
        ({"at_risk": [50, 60, 20]}, "number at risk rises"),
        ({"events": [80, None, None]}, "one total"),
    ],
)
def test_impossible_curves_are_refused(columns, words):
    table = {
        "study": "A",
        "arm": 0,
        "time": [0, 5, 10],
        "survival": [1, 0.8, 0.5],
        "at_risk": [50, 40, 20],
    }
    with pytest.raises(InputError, match=words):
        of_table("survival", pd.DataFrame(table | columns), 0)


@pytest.mark.parametrize("at_risk", [[100, 100, 90, 80], [100, 90, 80, 70]])
def test_events_at_the_time_of_a_number_at_risk(at_risk):
    table = {
        "study": "A",
        "arm": 0,
        "time": range(4),
        "survival": [1, 0.9, 0.8, 0.7],
        "at_risk": at_risk,
        "events": 30,
    }
    rows = of_table("survival", table, 0).studies[0].rows
    assert np.bincount(rows.time[rows.outcome == 1].astype(int)).tolist() == [0, 10, 10, 10]

"""The test of proportional hazards and the curves, beside lifelines."""

from dataclasses import replace

import numpy as np
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import proportional_hazard_test
from pytest import approx

from kit import of_rows, trials
from trialpool.diagnostics.assumptions import hazards
from trialpool.diagnostics.assumptions.checks import run_checks
from trialpool.diagnostics.assumptions.hazards import proportional_hazards
from trialpool.engines.survival.kaplan_meier import KaplanMeier
from trialpool.evidence.disclosure.gate import Gate
from trialpool.outcomes.survival import SurvivalFamily

ROWS = trials().query("study == 'S8'")


def test_the_p_value_and_the_curve_agree_with_lifelines():
    evidence, frame = of_rows("survival", ROWS), ROWS[["arm", "age", "male", "time", "died"]]
    theirs = proportional_hazard_test(CoxPHFitter().fit(frame, "time", "died"), frame, "km")
    listing, warnings = proportional_hazards(evidence)
    assert listing.rows[0]["p"] == approx(theirs.summary.p["arm"], abs=1e-4) and not warnings
    times = np.linspace(0, 60, 25)
    curve = KaplanMeierFitter().fit(ROWS.time, ROWS.died).survival_function_at_times(times)
    assert KaplanMeier(ROWS.time.values, ROWS.died.values).at(times) == approx(curve.to_numpy())


def test_the_drawn_curve_is_the_product_of_the_shares_that_survive():
    drawn = Gate().release(run_checks(of_rows("survival", ROWS), [])).charts[0].series[0]
    control = ROWS.query("arm == 0")
    deaths = control.query("died == 1").time.value_counts()
    shares = {time: 1 - n / (control.time >= time).sum() for time, n in deaths.items()}
    expected = [np.prod([share for time, share in shares.items() if time <= x]) for x in drawn.x]
    assert drawn.y == approx(expected)


def test_a_large_review_is_checked_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr(hazards, "_MOST_STUDIES_CHECKED", 2)
    monkeypatch.setattr(hazards, "_MOST_PEOPLE_CHECKED", 60)
    listing, warnings = proportional_hazards(of_rows("survival"))
    assert "2 of the 8 tested studies" in listing.caption and "at most 60 people" in listing.caption
    assert "programs_disagree" not in [warning.code for warning in warnings]


@pytest.mark.parametrize("most_people", [60, 5000])
def test_the_second_program_finds_a_wrong_estimate(most_people, monkeypatch):
    monkeypatch.setattr(hazards, "_MOST_PEOPLE_CHECKED", most_people)
    regress = SurvivalFamily.regress

    def wrong(self, rows, design):
        fit = regress(self, rows, design)
        return replace(fit, values=fit.values + np.array([0.01, 0, 0]))

    monkeypatch.setattr(SurvivalFamily, "regress", wrong)
    assert proportional_hazards(of_rows("survival", ROWS))[1][0].code == "programs_disagree"

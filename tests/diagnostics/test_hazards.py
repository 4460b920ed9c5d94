"""The test of proportional hazards and the curves, beside lifelines."""

from dataclasses import replace

import numpy as np
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import proportional_hazard_test
from pytest import approx

from kit import of_rows, trials
from trialpool.diagnostics.hazards import proportional_hazards
from trialpool.diagnostics.survival import kaplan_meier
from trialpool.outcomes.survival import Survival

ROWS = trials().query("study == 'S8'")


def test_the_p_value_and_the_curve_agree_with_lifelines():
    evidence, frame = of_rows("survival", ROWS), ROWS[["arm", "age", "male", "time", "died"]]
    theirs = proportional_hazard_test(CoxPHFitter().fit(frame, "time", "died"), frame, "km")
    listing, warnings = proportional_hazards(evidence)
    assert listing.rows[0]["p"] == approx(theirs.summary.p["arm"], abs=1e-4) and not warnings
    times = np.linspace(0, 60, 25)
    curve = KaplanMeierFitter().fit(ROWS.time, ROWS.died).survival_function_at_times(times)
    assert kaplan_meier(evidence.studies[0].rows, times) == approx(curve.to_numpy())


def test_the_second_program_finds_a_wrong_estimate(monkeypatch):
    regress = Survival.regress

    def wrong(self, rows, design):
        fit = regress(self, rows, design)
        return replace(fit, values=fit.values + np.array([0.01, 0, 0]))

    monkeypatch.setattr(Survival, "regress", wrong)
    assert proportional_hazards(of_rows("survival", ROWS))[1][0].code == "programs_disagree"

"""`arm_variances` and `continuity` against metafor, and against RevMan's formulas by hand."""

import math

import pandas as pd
import pytest

import trialpool
from kit import note, of_rows, reference, trials

COUNTS = [(0, 40, 5, 42), (4, 55, 9, 50), (12, 120, 19, 118), (7, 30, 0, 28), (0, 25, 0, 26)]
MEANS = [(5.1, 0.8, 20, 6.0, 2.4, 45), (4.2, 2.9, 64, 5.5, 1.2, 30), (6.3, 1.1, 35, 6.4, 1.9, 36)]


def pooled(rows, measure, **options):
    binary = len(rows[0]) == 4
    figures = ("events", "n") if binary else ("mean", "sd", "n")
    columns = [f"{figure}_{arm}" for arm in ("treatment", "control") for figure in figures]
    table = pd.DataFrame(rows, columns=columns).assign(study=list("ABCDE")[: len(rows)])
    outcome = {"type": "binary" if binary else "continuous", "measure": measure}
    evidence = trialpool.prepare(aggregate=table, outcome=outcome)
    return trialpool.two_stage(evidence, **options)["treatment"]


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_mantel_haenszel_with_a_half_added(measure):
    found = pooled(COUNTS, measure, pooling="mantel_haenszel", continuity="revman")
    assert [found.estimate, found.se] == pytest.approx(reference("revman_arithmetic")[measure])
    assert found.studies == 4 and "Left out 'E'" in note(found)


def test_each_arm_has_its_own_variance():
    found = pooled(MEANS, "mean_difference", tau2="DL", interval="normal", arm_variances="separate")
    expected = reference("revman_arithmetic")["mean_difference"]
    assert [found.estimate, found.se] == pytest.approx(expected)


def test_rows_have_the_variance_of_their_arms():
    rows = trials().query("study == study.iloc[0]")
    evidence = of_rows("continuous", rows, covariates=[])
    arms = rows.groupby("arm").y
    found = trialpool.two_stage(evidence, arm_variances="separate")["treatment"]
    assert found.se**2 == pytest.approx((arms.var() / arms.size()).sum())
    assert found.se != trialpool.two_stage(evidence)["treatment"].se


@pytest.mark.parametrize(
    "options",
    [
        {"tau2": "none", "continuity": "revman"},
        {"pooling": "mantel_haenszel", "tau2": "DL", "interval": "normal"},
    ],
)
def test_a_risk_difference_is_corrected_in_its_variance_alone(options):
    found = pooled([(0, 9, 5, 19)], "risk_difference", **options)
    assert found.estimate == pytest.approx(-5 / 19)
    assert found.se**2 == pytest.approx(0.5 * 9.5 / 10**3 + 5.5 * 14.5 / 20**3)


def test_the_variance_of_greenland_and_robins():
    rows = [(4, 10, 6, 30), (9, 20, 5, 20)]
    found = pooled(rows, "risk_difference", pooling="mantel_haenszel", continuity="revman")
    first, second = 4 * 6 / 10**3 + 6 * 24 / 30**3, 9 * 11 / 20**3 + 5 * 15 / 20**3
    assert found.se**2 == pytest.approx((7.5**2 * first + 10**2 * second) / 17.5**2)


def test_a_risk_ratio_counts_where_everyone_had_the_event():
    found = pooled([(30, 30, 44, 44)], "risk_ratio", continuity="revman")
    assert found.estimate == 0
    assert found.se**2 == pytest.approx(1 / 30.5 - 1 / 31 + 1 / 44.5 - 1 / 45)


def test_hedges_g_by_its_approximations():
    found = pooled([(7, 2, 8, 5, 2, 12)], "standardised_mean_difference", continuity="revman")
    g = 1 - 3 / 71
    assert [found.estimate, found.se] == pytest.approx([g, math.sqrt(20 / 96 + g**2 / 32.12)])


@pytest.mark.parametrize("method", [trialpool.two_stage, trialpool.one_stage, trialpool.network])
@pytest.mark.parametrize(("events", "warned"), [([5, 5, 8, 8], True), ([5, 8, 8, 5], False)])
def test_no_effect_in_every_study_is_remarked(method, events, warned):
    table = pd.DataFrame({"study": list("AABB"), "arm": list("xyxy"), "n": 50, "events": events})
    evidence = trialpool.prepare(
        aggregate=table, outcome={"type": "binary"}, treatment={"reference": "x"}
    )
    found = method(evidence).estimates[0]
    assert abs(found.estimate) < 1e-6 and ("exactly no effect" in note(found)) == warned

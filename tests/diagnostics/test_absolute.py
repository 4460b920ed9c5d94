"""Absolute effects and numbers needed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import OUTCOMES, TREATMENT, project
from measures_kit import STORED, asked, of_tables, people, sparse_arms
from trialpool import absolute, network, prepare, two_stage
from trialpool.config.outcome_analysis import OutcomeAnalysis
from trialpool.diagnostics.descriptive.absolute import AbsoluteEffect, BaselineRisk
from trialpool.report.wording.absolute import nnt_with_interval
from trialpool.workflow.config_file import load_settings


@pytest.mark.parametrize(
    ("outcome", "printed", "treated"),
    [
        ({"type": "binary"}, {"ratio": 0.5}, 1 / 9),
        ({"type": "binary", "measure": "risk_ratio"}, {"ratio": 0.5}, 0.1),
        ({"type": "binary", "measure": "risk_difference"}, {"estimate": -0.05}, 0.15),
        ({"type": "survival", "horizon": 5}, {"ratio": 2}, 0.36),
    ],
)
def test_each_measure_moves_a_risk_of_a_fifth(outcome, printed, treated):
    table = pd.DataFrame({"study": ["A"], "se": 0.01, **printed})
    evidence = prepare(aggregate=table, outcome=outcome | {"baseline_risk": [0.2]})
    (row,) = absolute(evidence, two_stage(evidence)).itertuples()
    assert [row.difference, row.number_needed] == approx([treated - 0.2, 1 / abs(treated - 0.2)])
    assert row.lower < row.difference < row.upper


def test_the_baseline_is_the_median_control_risk_unless_one_is_given():
    evidence = asked("risk_ratio", participants_from=["S1", "S2"])
    median = people().query("arm == 0").groupby("study").event.mean().median()
    for result in (two_stage(evidence), network(evidence)):
        assert absolute(evidence, result).baseline_risk.tolist() == approx([median])
    assert absolute(evidence, result, [0.1, 0.3]).baseline_risk.tolist() == [0.1, 0.3]


def test_a_hazard_ratio_takes_the_control_risk_at_its_horizon():
    evidence = prepare(
        people(), outcome=OUTCOMES["survival"] | {"horizon": 20}, treatment=TREATMENT
    )
    assert absolute(evidence, two_stage(evidence)).baseline_risk[0] == approx(
        STORED["control_risk"]
    )
    evidence = prepare(people(), outcome=OUTCOMES["survival"], treatment=TREATMENT)
    with pytest.raises(ValueError, match=r"outcome\.horizon"):
        absolute(evidence, two_stage(evidence))


def test_a_median_of_zero_gives_way_to_the_risk_of_all_controls():
    arms = sparse_arms().assign(events=lambda t: t.events.where(t.study > "E", 0))
    evidence, controls = of_tables("risk_ratio", arms=arms), arms[arms.arm == 0]
    risk = absolute(evidence, two_stage(evidence)).baseline_risk[0]
    assert risk == approx(controls.events.sum() / controls.n.sum())


def test_a_result_on_another_scale_is_refused():
    with pytest.raises(ValueError, match="not a risk ratio"):
        absolute(of_tables("risk_ratio"), two_stage(of_tables("odds_ratio")))


@pytest.mark.parametrize(
    ("ends", "benefit", "words"),
    [
        ((-0.1, -0.25, 0.05), "lower", "NNTB 10 (NNTB 4 to ∞ to NNTH 20)"),
        ((-0.1, -0.25, -0.03), "higher", "NNTH 10 (NNTH 4 to NNTH 34)"),
        ((0.1, 0.05, 0.2), None, "10 for one more (5 for one more to 20 for one more)"),
    ],
)
def test_numbers_needed_are_written_as_altman_does(ends, benefit, words):
    assert (
        nnt_with_interval(AbsoluteEffect("treatment", BaselineRisk(np.nan, ""), *ends), benefit)
        == words
    )


def test_only_what_changes_an_estimate_refits(tmp_path):
    def key(**outcome):
        analysis = {"aggregate": ["a.csv"], "outcome": {"type": "survival", **outcome}}
        settings = load_settings(project(tmp_path, {"analyses": {"a": analysis}})).settings
        return OutcomeAnalysis(settings, "a", "", with_wording=False).question

    assert key() == key(horizon=5, baseline_risk=[0.2])
    assert key(measure="restricted_mean", horizon=5) != key(measure="restricted_mean", horizon=6)


def test_an_effect_that_implies_an_impossible_risk_is_left_blank():
    evidence = of_tables("risk_difference", baseline_risk=[0.001, 0.5])
    assert absolute(evidence, two_stage(evidence)).difference.isna().tolist() == [True, False]

"""Leave-one-out and the test for small-study effects, beside metafor."""

import numpy as np
import pandas as pd
from pytest import approx

import trialpool
from kit import of_table, reference
from trialpool.diagnostics.descriptive.description import describe
from trialpool.diagnostics.influence import Pooler, influence


def test_egger_and_leave_one_out_agree_with_metafor():
    stored = reference("pooling")
    evidence = of_table("continuous", stored["tables"]["spread"])
    found = influence(describe({"main": evidence}, [], {}), Pooler("DL", "normal"))
    assert found.egger_p == approx(stored["egger"])
    assert [e.estimate for e in found.omitted.values()] == approx(stored["omitted"])


def risk_ratios(seed, small_studies_gain):
    generator = np.random.default_rng(seed)
    n = generator.integers(30, 150, 100).repeat(2)
    treated = np.tile([0, 1], 100)
    risk = 0.27 * (0.5 - small_studies_gain * (n < 70)) ** treated
    arms = {"study": np.arange(100).repeat(2), "arm": treated, "n": n}
    evidence = trialpool.prepare(
        aggregate=pd.DataFrame(arms | {"events": generator.binomial(n, risk)}),
        outcome={"type": "binary", "measure": "risk_ratio"},
        treatment={"reference": 0},
    )
    return influence(describe({"main": evidence}, [], {}), Pooler("DL", "normal"))


def test_asymmetry_that_a_ratio_makes_by_itself_raises_no_alarm():
    found = [risk_ratios(seed, 0) for seed in range(10)]
    assert sum(each.egger_p < 0.05 for each in found) >= 4
    assert sum(bool(each.warnings) for each in found) <= 1
    assert [w.code for w in risk_ratios(0, 0.35).warnings] == ["small_study_effects"]

"""An outcome family and a trial design from outside the package run with no edit to it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import trialpool
from kit import TREATMENT, of_rows
from trialpool.evidence.trial_design import TrialDesign
from trialpool.outcomes import FAMILIES
from trialpool.outcomes.data import Arm
from trialpool.outcomes.family import Family, Role
from trialpool.outcomes.measures import all_measures
from trialpool.outcomes.measures.measure import Measure


class Cost(Family):
    """An exponentially distributed amount, with a log link for its mean."""

    name = "cost"
    roles = {"variable": Role("outcome", "continuous")}
    default_measure = "ratio_of_means"
    model = "exponential"
    regression = "exponential regression"
    has_events = False

    def effective_size(self, events, people):
        return people

    def summarise(self, rows):
        return Arm(len(rows), mean=rows.outcome.mean())

    def log_likelihood(self, outcome, predictor, scale):
        return -predictor - outcome * np.exp(-predictor)

    def derivatives(self, outcome, predictor, scale):
        ratio = outcome * np.exp(-predictor)
        return ratio - 1, ratio


class RatioOfMeans(Measure):
    name = "ratio_of_means"
    family = Cost()
    words = "ratio of means"
    quantity = "the mean {}"
    abbreviations = ("rom",)
    ratio = True
    collapsible = True
    route = "coefficient"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "cost", RatioOfMeans.family)
    monkeypatch.setitem(all_measures(), "ratio_of_means", RatioOfMeans)


def people():
    generator = np.random.default_rng(5)
    study, arm, x = np.arange(3000) // 500, np.arange(3000) % 2, generator.normal(size=3000)
    mean = np.exp(0.2 * study + 0.5 * x + arm * (0.3 * x - 0.4))
    return pd.DataFrame({"study": study, "arm": arm, "x": x, "paid": generator.exponential(mean)})


def costs(rows, **keys):
    outcome = {"type": "cost", "variable": "paid"}
    return trialpool.prepare(rows, outcome=outcome, treatment=TREATMENT, **keys)


@pytest.mark.parametrize("method", [trialpool.two_stage, trialpool.one_stage])
def test_one_trial_gives_the_ratio_of_its_means(method):
    rows = people().query("study == 0")
    means = rows.groupby("arm").paid.mean()
    found = method(costs(rows))["treatment"]
    assert (found.estimate, found.se) == approx((np.log(means[1] / means[0]), (4 / 500) ** 0.5))


@pytest.mark.parametrize("method", [trialpool.two_stage, trialpool.one_stage])
def test_both_stages_find_the_true_effect_and_interaction_after_imputation(method):
    rows = people()
    rows.loc[::11, "x"] = np.nan
    result = method(costs(rows, modifier="x", imputation={"count": 2, "sweeps": 2}))
    for term, truth in (("treatment", -0.4), ("within", 0.3)):
        assert result[term].estimate == approx(truth, abs=0.1) and result[term].se < 0.08
        assert result[term].studies == 6


@dataclass(frozen=True)
class Duplicated(TrialDesign):
    """Every person stands on two rows, so the usual variance is half of what it should be."""

    words = "measured twice"

    def allows_joint_model(self, rows, *, has_arms):
        return False

    def estimate(self, measure, rows, columns, contrasts):
        fit = super().estimate(measure, rows, columns, contrasts)
        return replace(fit, covariance=2 * fit.covariance)


@pytest.mark.parametrize("method", [trialpool.two_stage, trialpool.one_stage])
def test_a_new_design_enters_by_its_own_estimate(method):
    evidence = of_rows("binary")
    first = evidence.studies[0]
    usual = trialpool.two_stage(replace(evidence, studies=[first]))["treatment"]
    twice = replace(evidence, studies=[replace(first, design=Duplicated())], fitted=[])
    found = method(twice)["treatment"]
    assert (found.estimate, found.se) == approx((usual.estimate, usual.se * 2**0.5))

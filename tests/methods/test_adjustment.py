"""Pooling estimates that adjust for different covariates (Yuan 2009)."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from kit import note, of_rows, of_table, resource, trials
from trialpool import (
    adjustment_correction,
    meta_anova,
    meta_polynomial,
    one_stage,
    two_stage,
    weighted_equations,
)
from trialpool.models.study_fits.omission import attenuation, nested_estimates
from trialpool.simulations.designs.differing_adjustment import Design
from trialpool.simulations.performance import run_replicates, summarise

NSABP = {"kind": "survival", "covariates": ["age", "nodes"]}


def adjusted(estimates, adjustments, covariates=("a", "b")):
    table = {
        "study": range(len(estimates)),
        "estimate": estimates,
        "se": 0.01,
        "adjusted_for": adjustments,
    }
    return of_table("binary", table, covariates=covariates)


def test_nsabp_example():
    evidence = of_table(table=resource("nsabp"), **NSABP)
    found = meta_anova(evidence, tau2="none")["treatment"]
    assert (found.estimate, found.se**2) == approx((-0.063, 0.0025), abs=6e-4)
    # The thesis counts one degree of freedom too many, and so finds no heterogeneity.
    found = meta_anova(evidence, tau2="DL", interval="normal")["treatment"]
    assert (found.estimate, found.se**2) == approx((-0.0682, 0.00452), abs=1e-5)
    found = meta_polynomial(evidence, tau2="DL", degree=1, ranks={"age": 1, "nodes": 2})[
        "treatment"
    ]
    assert found.estimate == approx(-0.058, abs=5e-4)
    assert found.extras["lowest_over_ranks"] <= found.estimate <= found.extras["highest_over_ranks"]


@pytest.mark.parametrize(
    ("estimates", "pooled", "p"),
    [
        ([-0.061, -0.142, -0.007, -0.039], -0.057, 0.61),
        ([-0.051, -0.140, -0.004, -0.020], -0.048, 0.58),
        ([-0.060, -0.126, -0.006, -0.039], -0.053, 0.70),
        ([-0.049, -0.126, -0.005, -0.020], -0.045, 0.65),
    ],
)
def test_table_4_3(estimates, pooled, p):
    table = {"study": range(4), "estimate": estimates, "variance": [0.0038, 0.0061, 0.0044, 0.0047]}
    found = two_stage(of_table("survival", table), tau2="DL", interval="normal")["treatment"]
    assert (found.estimate, found.se**2) == (approx(pooled, abs=1e-3), approx(0.0012, abs=6e-5))
    assert found.q_p == approx(p, abs=0.015)  # the inputs are rounded


def test_anova_adds_the_shifts_up():
    found = meta_anova(adjusted([1, 1.2, 1.5], ["none", "a", "b"]), tau2="none")["treatment"]
    assert found.estimate == approx(1.7) and "No study is fully adjusted" in note(found)


@pytest.mark.parametrize("method", [meta_anova, meta_polynomial])
def test_a_covariate_that_nobody_adjusted_for_is_named(method):
    found = method(adjusted([1, 1.2, 1.1], ["none", "a", "a"]))["treatment"]
    assert not found.given and "adjusted for b" in note(found)


def test_anova_tests_the_contrast_and_not_the_rank():
    assert not meta_anova(adjusted([1, 2, 1], ["a", "b", "a"]))["treatment"].given
    assert meta_anova(adjusted([1, 2, 1], ["none", "a+b", "none"]))["treatment"].estimate == approx(
        2
    )


def test_polynomial_finds_ranks_and_degree():
    shares = np.array([0, 1 / 3, 2 / 3, 1] * 3)
    evidence = adjusted(shares**2 + np.repeat([-0.005, 0, 0.005], 4), ["none", "a", "b", "a+b"] * 3)
    found = meta_polynomial(evidence)["treatment"]
    assert (found.estimate, found.extras["degree"]) == (approx(1), 2) and "a 1 and b 2" in note(
        found
    )


def test_nested_covariance_agrees_with_the_jackknife():
    rows = trials().query("study > 'S5'").assign(study="A")  # they differ by a term in 1 / n
    for kind in ("continuous", "binary", "survival"):
        evidence = of_rows(kind, rows)
        own, sets = evidence.studies[0].rows, [["age", "male"], []]
        covariance = nested_estimates(evidence, own, sets)[1]
        others = (own.take(np.arange(len(own)) != i) for i in range(len(own)))
        omitted = [nested_estimates(evidence, rest, sets)[0] for rest in others]
        correlation = covariance[0, 1] / np.sqrt(np.diag(covariance).prod())
        assert correlation == approx(np.corrcoef(np.transpose(omitted))[0, 1], abs=0.01)


def test_bivariate_with_one_bridge_is_the_textbook_regression_estimator():
    published = pd.DataFrame({"study": ["P"], "estimate": -0.2, "se": 0.1, "adjusted_for": "none"})
    evidence = of_rows("survival", trials().query("study == 'S8'"), aggregate=published)
    (full, partial), v = nested_estimates(evidence, evidence.studies[0].rows, [["age", "male"], []])
    gain = v[0, 1] / (v[1, 1] + 0.01)
    found = adjustment_correction(evidence, effect="common")["treatment"]
    assert (found.estimate, found.se**2) == approx(
        (full + gain * (-0.2 - partial), v[0, 0] - gain * v[0, 1])
    )


def test_gails_attenuation_agrees_with_integration():
    generator = np.random.default_rng(1)
    arm, age = generator.integers(2, size=60_000), generator.normal(size=60_000)
    risks = special.expit(-0.8 + np.array([[0], [0.6]]) + 0.5 * age)
    rows = pd.DataFrame(
        {
            "study": "A",
            "arm": arm,
            "age": age,
            "event": generator.random(60_000) < np.where(arm, *risks[::-1]),
        }
    )
    evidence = of_rows("binary", rows, covariates=["age"])
    exact = np.diff(special.logit(risks.mean(axis=1)))[0] / 0.6
    assert exact < 0.96 and attenuation(evidence, evidence.studies[0].rows, [])[0] == approx(
        exact, abs=0.012
    )


def test_weighted_equations_with_nothing_missing_is_the_stratified_fit():
    evidence = of_rows("survival")
    ours, stratified = weighted_equations(evidence), one_stage(evidence, effect="common")
    assert ours.table().estimate.tolist() == approx(stratified.table().estimate.tolist())
    assert ours["age"].se == approx(stratified["age"].se, rel=0.15)


def test_corrections_remove_the_bias_in_simulation():
    labels = ["two_stage", "adjustment_correction", "weighted_equations", "meta_anova"]
    design = Design(complete=3, treatment=-0.8, methods=labels)
    found = summarise(run_replicates(design, 1, 0, 12)).set_index("method")
    assert found.bias["two_stage"] > 0.1
    assert (found.bias.abs() < 3 * found.bias_mcse)[labels[1:]].all() and not found.failed.any()


def test_letter_case_makes_no_new_covariate():
    evidence = adjusted([1, 2, 3, 3], ["none", "Age", "age+nodes", "AGE + Nodes"], covariates=[])
    assert meta_anova(evidence)["treatment"].estimate == approx(3)

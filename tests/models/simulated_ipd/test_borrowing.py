"""Borrowing from summaries where the treatment changes the spread, and what is said of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from kit import note, of_rows, trials
from trialpool import marginal_likelihood, sipd
from trialpool.estimates.terms import ROWS_ONLY
from trialpool.methods import lookup
from trialpool.models.simulated_ipd import combining_rules
from trialpool.models.simulated_ipd.borrowing_model import BorrowingModel
from trialpool.simulations.designs import binary_interaction, continuous_interaction
from trialpool.simulations.reviews import with_aggregate_trials
from trialpool.workflow.folder import store

BOTH = pytest.mark.parametrize("method", [sipd, marginal_likelihood])


def review(people=200, seed=1, **settings):
    """The modifier and the residuals have SDs of 1."""
    unit = dict.fromkeys(
        ("modifier_variance", "modifier_variance_with_rows", "residual_variance"), 1
    )
    usual = {"modifier_mean": 0, "variance_of_means": 0.1, "treatment": -0.5, "across": 0}
    usual |= {"slope": 0.8, "within": 0.2, "people": people, "people_with_rows": people}
    design = continuous_interaction.Design(**unit | usual | settings)
    return with_aggregate_trials(design.review(np.random.default_rng(seed)), design.with_rows)


def binary_review(**settings):
    design = binary_interaction.Design(**settings)
    return with_aggregate_trials(design.review(np.random.default_rng(1)), design.with_rows)


def with_sds(evidence, places, factors):
    studies = list(evidence.studies)
    for i in places:
        arms = zip(studies[i].arms, factors, strict=True)
        studies[i] = replace(studies[i], arms=tuple(replace(a, sd=a.sd * f) for a, f in arms))
    return replace(evidence, studies=studies)


def brute_posterior(t, count=6000, each=150):
    """Of the interaction, by importance sampling of the model with nothing made linear."""
    random, (own,) = np.random.default_rng(1), np.flatnonzero(t.has_rows)
    fitted = t.cross[own] / t.z_squares[own]
    left = (t.y_squares[own] - fitted * t.cross[own]) / (t.n[own] - 2)
    slopes = random.normal(fitted, np.sqrt(left.mean() / t.z_squares[own]), (count, 2))
    unit = np.sqrt(t.y_squares.sum() / t.z_squares.sum())
    slope_sd, ratio_sd = np.abs(random.standard_t(3, (2, count, 1))) * [[[0.15 * unit]], [[0.0465]]]
    mean_slopes = slopes + slope_sd * random.normal(size=(count, 1))
    mean_ratio, weights = random.normal(0, 0.093, (count, 1)), np.ones(count)
    for i in range(len(t.names)):
        ratio = np.exp(2 * (mean_ratio + ratio_sd * random.normal(size=(count, each))))
        if i == own:
            weights *= (stats.f.pdf(left[1] / left[0] / ratio, *t.n[i] - 2) / ratio).mean(axis=1)
            continue
        shift, df = slope_sd * random.normal(size=(count, each)), t.n[i] - 1
        control, treated = ((mean_slopes[:, [a]] + shift) ** 2 * t.z_squares[i, a] for a in (0, 1))
        residual = np.maximum(t.y_squares[i, 0] - control, 1e-6) / df[0]
        noise = np.sqrt(2 * df[0] * residual**2 + 4 * control * residual) / df[0]
        residual = np.abs(random.normal(residual, noise)) * ratio
        sd = np.sqrt(2 * df[1] * residual**2 + 4 * treated * residual)
        density = stats.norm.pdf(t.y_squares[i, 1], treated + df[1] * residual, sd)
        density *= np.sqrt(ratio)  # the flat prior is on the two variances' geometric mean
        weights *= (density * (control < t.y_squares[i, 0])).mean(axis=1)
    within = slopes @ [-1, 1]
    mean = np.average(within, weights=weights)
    return mean, np.sqrt(np.average((within - mean) ** 2, weights=weights))


@pytest.mark.parametrize("sd_ratio", [1, 0.85])
def test_both_methods_agree_with_a_brute_force_posterior(sd_ratio):
    evidence = review(600, trials=5, people_with_rows=200, sd_ratio=sd_ratio)
    mean, sd = brute_posterior(BorrowingModel(evidence, "per_study", "common").trials)
    result, peak = sipd(evidence, sets=2000), marginal_likelihood(evidence)["within"]
    assert (result["within"].estimate, result["within"].se) == approx((mean, sd), abs=0.1 * sd)
    assert sd < 0.75 * result[ROWS_ONLY].se
    # The posterior is a little skewed, so its peak is not quite its mean.
    assert (peak.estimate, peak.se) == approx((mean, sd), abs=0.3 * sd)


@BOTH
def test_a_narrower_treated_arm_is_no_interaction(method):
    evidence = review(2000, within=0, sd_ratio=0.85)
    found, thesis = method(evidence)["within"], method(evidence, sd_ratio_limit=1)["within"]
    assert found.lower < 0 < found.upper and "equal spread" not in note(found)
    assert thesis.upper < 0 and "equal spread" in note(thesis)


def test_a_change_of_spread_beyond_the_limit_is_flagged():
    evidence = review(sd_ratio=0.6)
    assert "raise it" in note(marginal_likelihood(evidence)["within"])
    assert "raise it" not in note(marginal_likelihood(evidence, sd_ratio_limit=2)["within"])


def test_a_tighter_limit_borrows_more():
    shares = [
        sipd(review(), sd_ratio_limit=limit)["within"].extras["borrowed"]
        for limit in (1.05, 1.2, 2)
    ]
    assert shares[0] > shares[1] + 0.05 > shares[2] + 0.1


def test_the_chart_passes_through_the_truth_at_the_true_ratio():
    result = marginal_likelihood(review(20_000, people_with_rows=300, sd_ratio=0.9))
    band, line = result.charts[-1].series[:2]
    assert (line.x[0], line.x[-1]) == approx((0.8, 1.25)) and (np.diff(line.y) < 0).all()
    assert np.interp(0.9, line.x, line.y) == approx(0.2, abs=0.04)
    crossing = np.interp(0, band.y[:9][::-1], band.x[:9][::-1])
    assert f"above zero from 0.80 to {np.floor(100 * crossing) / 100:.2f}" in result.finding


def test_trials_with_slopes_of_their_own_leave_the_truth_in_sight():
    result = sipd(review(4000, with_rows=2, slope_variance=0.09), sets=200)
    assert result["within"].estimate == approx(0.2, abs=2 * result["within"].se)
    assert result["within"].se < min(result[ROWS_ONLY].se, 0.07)


def test_an_interaction_that_varies_widens_the_interval():
    evidence = review(2000, with_rows=6, within_variance=0.09)
    random, common = (sipd(evidence, sets=100, effect=e) for e in ("random", "common"))
    own = []
    for rows in (study.rows for study in evidence.studies[:6]):
        lines = [
            np.polyfit(rows.values[rows.arm == a, 0], rows.outcome[rows.arm == a], 1)
            for a in (0, 1)
        ]
        own.append(lines[1][0] - lines[0][0])
    assert random[ROWS_ONLY].estimate == approx(np.mean(own), abs=0.01)
    assert random[ROWS_ONLY].se == approx(stats.sem(own), rel=0.25)
    assert random["within"].se > 2.5 * common["within"].se


def test_heavy_tails_in_the_rows_widen_the_sampling_error_of_an_sd():
    normal, skewed = (BorrowingModel(review(skew=s), "per_study", "common", 1.2) for s in (0, 0.7))
    rows = skewed.rows[0]
    each = [(rows.values[rows.arm == a, 0], rows.outcome[rows.arm == a]) for a in (0, 1)]
    errors = [y - np.polyval(np.polyfit(z, y, 1), z) for z, y in each]
    kurtosis = np.mean([stats.kurtosis(e, fisher=False) for e in errors])
    assert kurtosis > 5 and normal.kurtosis < 3.5
    assert skewed.sd_ratios.noise == approx((kurtosis - 1) / (4 * 99), rel=0.02)


@BOTH
@pytest.mark.parametrize(
    ("places", "factors", "words"),
    [
        ([5], (0.1, 0.1), "under 1/4"),
        (range(3, 10), (0.1, 0.1), "under 1/4"),
        ([5], (12, 12), "over 4 times"),
        ([5], (1, 2.5), "ratio far from"),
    ],
)
def test_an_sd_that_cannot_be_right_is_left_out_and_named(method, places, factors, words):
    evidence = review()
    found = method(with_sds(evidence, places, factors))["within"]
    others = [study for i, study in enumerate(evidence.studies) if i not in places]
    assert found.estimate == approx(method(replace(evidence, studies=others))["within"].estimate)
    assert words in found.warnings[0] and "'Trial 6'" in found.warnings[0]


def test_the_thesiss_model_keeps_a_doubtful_sd_and_says_so():
    found = marginal_likelihood(with_sds(review(), [5], (1, 2.5)), sd_ratio_limit=1)["within"]
    assert found.studies == 10 and "used as it stands" in note(found)


@BOTH
def test_well_behaved_trials_get_no_warning_and_their_gain_is_given(method):
    result = method(review())
    within, rows = result["within"], result[ROWS_ONLY]
    assert not within.warnings and within.weights["Trial 1"] < 80
    assert within.extras["extra_participants"] == round(200 * ((rows.se / within.se) ** 2 - 1))
    assert f"{within.extras['extra_participants']} more participants" in result.finding


@BOTH
def test_nothing_is_borrowed_for_a_weak_modifier(method):
    result = method(review(1000, slope=0.05, within=0, sd_ratio=0.9))
    within, rows = result["within"], result[ROWS_ONLY]
    assert (within.estimate, within.lower) == (rows.estimate, rows.lower)
    assert "predicts too little" in note(within) and within.extras["borrowed"] == 0


@pytest.mark.parametrize(("sign", "end"), [(1, "floor"), (-1, "ceiling")])
def test_a_floor_or_a_ceiling_is_flagged(sign, end):
    rows = trials().assign(y=lambda t: sign * t.y.clip(lower=t.y[t.study == "S8"].quantile(0.2)))
    evidence = of_rows("continuous", rows, modifier="age", participants_from=["S8"])
    assert f"has a {end}, with 20%" in note(sipd(evidence, sets=20)["within"])


@pytest.mark.parametrize("options", [{"residual": "common"}, {"procedure": "frequentist"}])
def test_options_of_the_thesiss_model_warn_of_it_and_refuse_a_limit(options):
    assert "equal spread" in note(sipd(review(), sets=20, **options)["within"])
    refused = sipd(review(), sd_ratio_limit=1.3, **options)["within"]
    assert not refused.given and "needs sd_ratio_limit to be 1" in note(refused)


def test_sets_that_were_stored_give_the_same_result(tmp_path):
    evidence, method = review(with_rows=2), lookup("sipd")
    drawn, _ = method.simulate(evidence, **dict(method.options(sets=30, export=0)))
    store.write(tmp_path / "sets.json", drawn)
    stored = store.StoredResult(tmp_path / "sets.json").read()
    assert method.run(evidence, stored, sets=30).table().equals(sipd(evidence, sets=30).table())


def unlike_allocations(kind, modifier):
    """Two trials with rows, one mostly treated and one mostly not; and their design's columns."""
    rows = trials()
    rows = rows[~((rows.study + rows.arm.astype(str)).isin(["S70", "S81"]) & (rows.index % 3 > 0))]
    evidence = of_rows(kind, rows, covariates=[], modifier=modifier, participants_from=["S7", "S8"])
    rows = rows[rows.study > "S6"]
    own = pd.get_dummies(rows.study).to_numpy(float)
    arm, z = rows[["arm"]].to_numpy(float), rows[[modifier]].to_numpy(float)
    return evidence, rows, np.hstack([own, own * arm, own * z, arm * z])


def test_rows_only_is_least_squares_with_each_trials_own_slope():
    evidence, rows, design = unlike_allocations("continuous", "age")
    weights = np.empty(len(rows))
    for inside in design[:, :2].T > 0:
        errors = (
            rows.y[inside] - design[inside] @ np.linalg.lstsq(design[inside], rows.y[inside])[0]
        )
        weights[inside] = (inside.sum() - 4) / (errors @ errors)
    covariance = np.linalg.inv(design.T * weights @ design)
    found = sipd(evidence, sets=10, effect="common")[ROWS_ONLY]
    assert found.estimate == approx((covariance @ design.T @ (weights * rows.y))[-1])
    assert found.se == approx(np.sqrt(covariance[-1, -1]))


def test_rows_only_is_logistic_regression_with_each_trials_own_slope():
    evidence, rows, design = unlike_allocations("binary", "male")
    score = optimize.root(lambda b: (rows.event - special.expit(design @ b)) @ design, np.zeros(7))
    risks = special.expit(design @ score.x)
    variance = np.linalg.inv(design.T * (risks * (1 - risks)) @ design)[-1, -1]
    found = BorrowingModel(evidence, "per_study", "common", own_intercepts=True).rows_only()
    assert (found.estimate, found.se) == approx((score.x[-1], np.sqrt(variance)), abs=1e-5)


def test_rows_only_with_an_empty_cell_adds_a_half_and_says_so():
    rows = trials().assign(
        event=lambda t: t.event.mask((t.study == "S8") & (t.arm * t.male > 0), 0)
    )
    evidence = of_rows("binary", rows, covariates=[], modifier="male", participants_from=["S8"])
    cells = rows[rows.study == "S8"].groupby(["arm", "male"]).event.agg(["sum", "size"])
    odds = (cells["sum"] + 0.5) / (cells["size"] - cells["sum"] + 0.5)
    found = BorrowingModel(evidence, "per_study", "common", own_intercepts=True).rows_only()
    assert found.estimate == approx(np.log(odds) @ [1, -1, -1, 1], abs=1e-5)
    assert "0.5 was added" in note(found)


def test_rows_only_under_the_thesiss_options_is_model_2_5():
    evidence = review(trials=5)
    rows, others = evidence.studies[0].rows, evidence.studies[1:]
    z = rows.values[:, 0] - rows.values[:, 0].mean()
    design = np.column_stack([z**0, z, rows.arm, rows.arm * rows.values.mean(), rows.arm * z])
    errors = rows.outcome - design @ np.linalg.lstsq(design, rows.outcome)[0]
    design = np.vstack([design, [[0, 0, 1, s.published_mean("z"), 0] for s in others]])
    y = np.append(rows.outcome, [s.arms[1].mean - s.arms[0].mean for s in others])
    variances = [errors @ errors / 196] * 200 + [sum(a.sd**2 / a.n for a in s.arms) for s in others]
    covariance = np.linalg.inv(design.T / variances @ design)
    found = marginal_likelihood(evidence, residual="common")[ROWS_ONLY]
    assert found.estimate == approx((covariance @ design.T @ (y / variances))[-1], abs=1e-4)
    assert found.se == approx(np.sqrt(covariance[-1, -1]), rel=0.01)


def test_baseline_risks_that_follow_the_modifier_mislead_only_a_common_intercept():
    evidence = binary_review(people=4000, intercept_trend=3, within=0, across=1.5)
    own = sipd(evidence, sets=50)["within"]
    common = sipd(evidence, sets=50, intercepts="common", effect="common")["within"]
    assert own.lower < 0 < own.upper and "one baseline risk" not in note(own)
    assert not common.lower < 0 < common.upper and "one baseline risk" in note(common)


@pytest.mark.parametrize("variance", [0, 1])
def test_odds_ratios_that_differ_between_the_rows_are_flagged(variance):
    evidence = binary_review(
        proportions=[0.3, 0.5, 0.7, 0.4, 0.6], with_rows=4, slope_variance=variance
    )
    found = sipd(evidence, sets=20, effect="common")["within"]
    assert ("odds ratio differs" in note(found)) == bool(variance)
    assert "too little of the interaction" in note(found)


def test_the_bootstraps_centiles_are_at_b_plus_one_times_p():
    ranks = np.arange(1.0, 200)
    assert combining_rules.percentiles("within", ranks, "weibull").lower == approx(5)
    assert combining_rules.percentiles("within", ranks, "linear").lower == approx(5.95)
    assert combining_rules.percentiles("within", ranks - 5, "weibull").p == approx(0.05)

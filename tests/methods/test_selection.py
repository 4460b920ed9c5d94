"""Combining efficiently, and choosing whose rows to ask for (Agarwala et al.)."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, stats

from kit import note, of_rows, of_table, reference, resource, trials
from trialpool import efficient, ipd_selection, two_stage
from trialpool.engines.best_subsets import SubsetSearch


def designs(treated, people=10, **columns):
    treated = np.array(treated)
    table = {
        "study": range(1, len(treated) + 1),
        "estimate": 1.5,
        "n_treatment": treated,
        "n_control": people - treated,
    }
    return of_table(
        "continuous", table | {"variance": 2.5 * people / treated / (people - treated)} | columns
    )


def chosen(evidence, **options):
    return pd.DataFrame(ipd_selection(evidence, **options).listings[0].rows).set_index("size")


def test_tables_1_and_2():
    table = chosen(designs([1, 2, 3, 3, 3, 5, 6, 6, 8, 8]), study_variance=0.025)
    assert table.relative_efficiency[[0, 4, 10]].tolist() == approx([0.7957, 0.956, 1], abs=5e-5)
    assert table.studies[4] == "1; 2; 9; 10" and table.chosen.idxmax() == 4
    bathtub = designs([1, 1, 1, 1, 2, 8, 9, 9, 9, 9])
    assert chosen(bathtub, study_variance=0.025).relative_efficiency[0] == approx(0.439, abs=5e-4)


def dense_variance(arms, with_rows, study_variance):
    """Generalised least squares; `arms` holds each study's two sampling variances."""
    x = [[[1, 0], [1, 1]] if i in with_rows else [[0, 1]] for i in range(len(arms))]
    v = [
        np.diag(own) + study_variance if i in with_rows else sum(own) for i, own in enumerate(arms)
    ]
    x = np.vstack(x)
    return np.linalg.pinv(x.T @ np.linalg.inv(linalg.block_diag(*v)) @ x)[1, 1]


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_closed_forms_agree_with_dense_least_squares(kind):
    evidence = of_rows(kind, covariates=[], participants_from=[])
    arms = []
    for study in evidence.studies:
        pooled = sum((arm.n - 1) * (arm.sd or 0) ** 2 for arm in study.arms) / (study.size - 2)
        arms.append(
            [
                pooled / a.n if a.events is None else 1 / a.events + 1 / (a.n - a.events)
                for a in study.arms
            ]
        )
    table = chosen(evidence, study_variance=0.02)
    for size in (0, 2, 5):
        least = min(dense_variance(arms, s, 0.02) for s in itertools.combinations(range(8), size))
        assert table.relative_efficiency[size] == approx(
            dense_variance(arms, range(8), 0.02) / least
        )


def test_odds_ratios_alone_give_what_rare_counts_give():
    n, events = (
        np.array([[1e5, 3e5], [2e5, 1e5], [1e5, 1e5]]),
        np.array([[10, 50], [30, 8], [12, 9]]),
    )
    counts = {
        "study": np.repeat(list("ABC"), 2),
        "arm": [0, 1] * 3,
        "n": n.ravel(),
        "events": events.ravel(),
    }
    ratios = {
        "study": list("ABC"),
        "estimate": np.diff(np.log(events / n))[:, 0],
        "variance": (1 / events).sum(axis=1),
    }
    ratios |= {"n_control": n[:, 0], "n_treatment": n[:, 1]}
    tables = [
        chosen(of_table("binary", *given), study_variance=0.01)
        for given in ((counts, 0), (ratios,))
    ]
    assert tables[0].relative_efficiency.tolist() == approx(
        tables[1].relative_efficiency.tolist(), abs=1e-3
    )


def brute_gain(u, v, members):
    at = list(members)
    return v[at] @ (u[at] - np.average(u[at], weights=v[at])) ** 2 if at else 0


@pytest.mark.parametrize("seed", range(24))
def test_every_exact_search_equals_enumeration(seed):
    generator = np.random.default_rng(seed)
    count = 5 + seed % 8
    u, v = generator.random(count), generator.gamma(1, size=count) if seed % 3 else np.ones(count)
    held, costs = np.arange(count) < seed % 4, generator.integers(1, 9, count).astype(float)
    sets = [
        s
        for n in range(count + 1)
        for s in itertools.combinations(range(count), n)
        if held[list(s)].sum() == held.sum()
    ]
    gains = pd.DataFrame(
        [(len(s), brute_gain(u, v, s), (costs * ~held)[list(s)].sum()) for s in sets],
        columns=["size", "gain", "cost"],
    )
    subsets = SubsetSearch(u, v, held)
    searches = [subsets.choose().best, [subsets._branch_and_bound(s) for s in subsets.sequential()]]
    for best in searches + [subsets._best_of_extremes()] * (seed % 3 == 0):
        assert list(map(subsets.gain, best)) == approx(gains.groupby("size").gain.max().tolist())
    assert subsets.choose().worst == approx(gains.groupby("size").gain.min().tolist())
    limited, affordable = (
        SubsetSearch(u, v, held, costs, 12),
        gains[gains.cost <= 12].groupby("size").gain.max(),
    )
    assert list(map(limited.gain, limited.choose().best)) == approx(affordable.tolist())
    swapped = limited.with_swaps()
    assert [s.sum() for s in swapped] == affordable.index.tolist()
    assert all(s @ limited.costs <= 12 and s[held].all() for s in swapped)


def test_a_large_search_says_that_it_is_not_exact():
    evidence = designs(
        np.random.default_rng(1).integers(5, 95, 60), 100, variance=np.linspace(0.1, 0.5, 60)
    )
    table = chosen(evidence, study_variance=0.01)
    assert (
        set(table.search) == {"sequential with swaps"}
        and table.relative_efficiency.is_monotonic_increasing
    )


def test_budget_and_studies_in_hand():
    evidence = of_rows("continuous", participants_from=["S4", "S5"])
    costs = {f"S{i}": 10 if i == 1 else 2 for i in range(1, 9)}
    result = ipd_selection(evidence, costs=costs, budget=5)
    table = pd.DataFrame(result.listings[0].rows)
    assert table["size"].tolist() == [2, 3, 4] and table.cost.tolist() == [0, 2, 4]
    assert table.studies.str.contains("S4; S5").all() and not table.studies.str.contains("S1").any()
    assert result.finding.startswith("Within the budget, IPD from 2 trials")
    assert "'S2'" in note(ipd_selection(evidence, costs={"S1": 1})["selection"])


def test_the_study_variance_is_asked_for_when_it_cannot_be_estimated():
    assert "give study_variance" in note(ipd_selection(designs([2, 5, 8]))["selection"])


def test_power_follows_equations_4_and_5():
    means = np.array([28.0, 30, 35])
    table = {"study": np.repeat(list("ABC"), 2), "arm": [0, 1] * 3, "n": 100, "mean": 1, "sd": 5}
    table |= {"age_mean": means.repeat(2), "age_sd": np.repeat([2, 4, 3], 2)}
    result = ipd_selection(of_table("continuous", table, 0, modifier="age"), interaction_size=0.2)
    powers, ranking = (listing.rows for listing in result.listings[1:])
    for row, within in ((powers[0], 0), (powers[-1], 29)):
        shift = 0.2 / 10 * np.sqrt(200 * (within + 3 * means.var()))
        assert row["power"] == approx(stats.norm.cdf([shift - 1.96, -shift - 1.96]).sum(), abs=1e-4)
    assert [row["study"] for row in ranking] == ["B", "C", "A"]


def test_efficient_logistic_with_all_rows_agrees_with_rma_mv():
    result = efficient(of_rows("binary", covariates=[]))
    found, stored = result["treatment"], reference("multivariate")["several"]["ML"]
    assert [found.estimate, found.se, found.tau2] == approx(list(stored.values()), abs=1e-4)
    assert (
        "borrows information across trials" in note(found)
        and result["treatment (within trials)"].given
    )


def test_efficient_linear_mixture_agrees_with_dense_least_squares():
    evidence = of_rows("continuous", covariates=[], participants_from=["S1", "S2", "S8"])
    found = efficient(evidence, effect="common", residual="common")["treatment"]
    rows = trials()[lambda t: t.study.isin(["S1", "S2", "S8"])]
    others = [s.arms for s in evidence.studies if not s.rows]
    known = [
        sum((a.n - 1) * a.sd**2 for a in s) / (s[0].n + s[1].n - 2) * (1 / s[0].n + 1 / s[1].n)
        for s in others
    ]
    y = np.append(rows.y, [s[1].mean - s[0].mean for s in others])
    x = np.vstack([np.column_stack([np.ones(len(rows)), rows.arm]), [[0, 1]] * len(others)])
    same, fits = rows.study.to_numpy()[:, None] == rows.study.to_numpy(), []
    for residual in np.linspace(1.5, 2.5, 41):
        v = linalg.block_diag(
            found.extras["baseline_variance"] * same + residual * np.eye(len(rows)), np.diag(known)
        )
        w = np.linalg.inv(v)
        covariance = np.linalg.inv(x.T @ w @ x)
        errors = y - x @ (beta := covariance @ x.T @ w @ y)
        fits.append(
            (
                errors @ w @ errors + np.linalg.slogdet(v)[1] - np.linalg.slogdet(covariance)[1],
                beta[1],
                covariance[1, 1] ** 0.5,
            )
        )
    assert (found.estimate, found.se) == approx(min(fits)[1:], abs=5e-4)


def test_efficient_without_rows_borrows_nothing():
    evidence = of_table("binary", resource("stair_gates"), "control")
    found = efficient(evidence, effect="common")["treatment"]
    assert found.estimate == approx(two_stage(evidence, tau2="none")["treatment"].estimate)
    assert "borrows nothing" in note(found)


def test_advice_on_an_interaction_counts_the_studies_without_an_sd():
    published = pd.DataFrame(
        {"study": list("PQR"), "estimate": 0, "se": 0.2, "age_mean": [50, 60, 70]}
    )
    finding = ipd_selection(
        of_rows("survival", trials().query("study == 'S1'"), aggregate=published, modifier="age")
    ).finding
    assert (
        "further trials" in finding
        and "takes the others' SD of age for 'P', 'Q' and 'R'" in finding
    )

"""Networks and multivariate pooling, beside Riley et al. (2017) and metafor's rma.mv."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import OUTCOMES, note, of_rows, of_table, reference, resource, trials
from trialpool import InputError, combined, multivariate, network, one_stage

STORED = reference("multivariate")
ARMS = pd.DataFrame(STORED["arms"])
TERMS = [f"{arm} vs A" for arm in "BCDEFGH"]


@pytest.fixture(scope="module")
def thrombolytics():
    return of_table("binary", resource("thrombolytics"), "A")


def printed_weights(column):
    return (
        resource("thrombolytics_weights")
        .pivot(index="study", columns="term", values=column)[TERMS]
        .to_numpy()
    )


def test_riley_table_4_two_stage(thrombolytics):
    result = network(thrombolytics, interval="normal")
    assert [result[t].estimate for t in TERMS] == approx(
        [-0.161, 0.002, -0.044, -0.156, -0.113, -0.197, 0.014], abs=6e-4
    )
    assert [result[t].se for t in TERMS] == approx(
        [0.046, 0.032, 0.049, 0.080, 0.062, 0.222, 0.039], abs=6e-4
    )
    assert result.weights()[TERMS].to_numpy() == approx(printed_weights("two_stage"), abs=0.05)


def test_riley_table_4_one_stage(thrombolytics):
    result = network(thrombolytics, stages=1, tau2=0.000231, interval="normal")
    assert [result[t].estimate for t in TERMS] == approx(
        [-0.166, 0.003, -0.045, -0.160, -0.117, -0.197, 0.017], abs=0.002
    )
    assert result.weights()[TERMS].to_numpy() == approx(printed_weights("one_stage"), abs=0.3)


def test_riley_inconsistency(thrombolytics):
    result = network(thrombolytics, interval="normal", inconsistency=True)
    assert result["inconsistency"].df == 8
    found = result["inconsistency H vs B in B:H"]
    assert found.p == approx(0.024, abs=6e-4)
    assert [found.weights[s] for s in ("1", "2", "22", "23")] == approx(
        [17.1, 16.8, 39.6, 26.5], abs=0.06
    )


def test_agrees_with_rma_mv():
    result = network(of_table("binary", ARMS, "A"), interval="normal")
    for arm, stored in STORED["network"].items():
        found = result[f"{arm} vs A"]
        assert [found.estimate, found.se, found.tau2] == approx(list(stored.values()), abs=1e-5)
    assert result["C vs B"].estimate == approx(
        result["C vs A"].estimate - result["B vs A"].estimate
    )
    scores = [row["p_score_lower_is_better"] for row in result.listings[0].rows]
    assert sum(scores) == approx(2) and np.argmax(scores) == np.argmin(
        [0, *(result[t].estimate for t in TERMS[:3])]
    )


def contrasts():
    arms = ARMS.assign(
        y=np.log(ARMS.events / (ARMS.n - ARMS.events)),
        v=1 / ARMS.events + 1 / (ARMS.n - ARMS.events),
    )
    first = arms.groupby("study").transform("first")
    columns = {"treatment": arms.arm, "comparator": first.arm, "estimate": arms.y - first.y}
    table = arms[["study"]].assign(**columns, variance=arms.v + first.v, reference_se=first.v**0.5)
    return table[table.treatment != table.comparator]


def test_contrasts_and_rows_mixed_give_what_arms_give():
    people = ARMS[ARMS.study > 6].loc[lambda t: t.index.repeat(t.n)]
    people["event"] = (people.groupby(level=0).cumcount() < people.events).astype(int)
    tables = [contrasts().query("study in [4, 5, 6]"), ARMS[ARMS.study < 4]]
    mixed = of_rows(
        "binary",
        people,
        aggregate=tables,
        covariates=[],
        treatment={"variable": "arm", "reference": "A"},
    )
    columns = ["estimate", "se", "tau2"]
    assert network(mixed).table()[columns].to_numpy() == approx(
        network(of_table("binary", ARMS, "A")).table()[columns].to_numpy(), abs=1e-6
    )


def test_shared_arms_are_never_taken_as_independent():
    result = network(of_table("binary", contrasts().drop(columns="reference_se"), "A"))
    assert "reference_se" in note(result["B vs A"]) and result["B vs A"].studies == 7


def test_a_disconnected_network_is_named_part_by_part():
    result = network(of_table("binary", ARMS[ARMS.study.isin([1, 2, 8])], "A"))
    assert result["B vs A"].given and result["D vs C"].given and not result["C vs A"].given
    assert "'A' and 'B'; 'C' and 'D'" in note(result["C vs A"])
    assert (result["D vs C"].studies, result["D vs C"].participants) == (1, 300)


@pytest.mark.parametrize("how", ["REML", "ML"])
def test_multivariate_agrees_with_rma_mv(how):
    found = multivariate(STORED["estimates"], STORED["covariances"], tau2=how)["1"]
    assert [found.estimate, found.se, found.tau2] == approx(
        list(STORED["several"][how].values()), abs=1e-4
    )


def test_multivariate_refuses_an_impossible_covariance():
    with pytest.raises(InputError, match="positive definite"):
        multivariate([[1, 2], [2, 1]], [np.eye(2), [[1, 2], [2, 1]]])


def test_survival_studies_that_enter_by_summaries_keep_their_arms():
    rows = trials().assign(
        arm=lambda t: (t.arm * (1 + t.index % 2)).mask(t.study == "S2", 1 + t.arm)
    )
    whole, withheld = (
        network(of_rows("survival", rows, participants_from=chosen)).table()
        for chosen in (None, ["S8"])
    )
    assert withheld.term.tolist() == ["1 vs 0", "2 vs 0", "2 vs 1"]
    assert withheld[["estimate", "se", "participants"]].to_numpy() == approx(
        whole[["estimate", "se", "participants"]].to_numpy()
    )


@pytest.mark.parametrize("how", ["REML", "ML"])
def test_one_stage_on_contrasts_is_two_stage(how):
    one, two = (
        network(of_table("binary", contrasts(), "A"), stages=n, tau2=how)["B vs A"] for n in (1, 2)
    )
    assert (one.estimate, one.tau2) == approx((two.estimate, two.tau2), abs=1e-6)


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize("chosen", [None, ["S7", "S8"]])
def test_two_arms_are_the_simplest_network(kind, chosen):
    evidence = of_rows(kind, participants_from=chosen)
    method = combined if kind == "survival" else one_stage  # its summaries are contrasts
    pair, comparison = method(evidence)["treatment"], network(evidence, stages=1)["1 vs 0"]
    for figure in ("estimate", "lower", "tau2", "prediction_upper", "weights"):
        assert getattr(comparison, figure) == approx(getattr(pair, figure), abs=1e-6)


def test_a_large_network_gets_its_joint_test():
    generator = np.random.default_rng(1)
    arms = [generator.choice(20, 2, replace=False) for _ in range(250)]
    table = {"study": np.arange(250).repeat(2), "arm": np.ravel(arms), "n": 500}
    evidence = of_table("binary", table | {"events": generator.binomial(500, 0.3, 500)}, 0)
    found = network(evidence, tau2="none", inconsistency=True)["inconsistency"]
    assert found.df > 100 and found.q == approx(found.df, abs=3 * np.sqrt(2 * found.df))

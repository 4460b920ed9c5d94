"""Each short cut of the engines beside the long way round."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from kit import of_rows, trials
from trialpool import one_stage
from trialpool.core.errors import Separation
from trialpool.engines.design import ModelDesign, drop_collinear_columns, free_covariance
from trialpool.engines.likelihoods.kernels import Cox, Logistic, RiskSets
from trialpool.engines.meta.blocks import reduced_block, stack
from trialpool.engines.mixed import quadrature
from trialpool.engines.mixed.reml import KNOWN_VARIANCE, _VarianceLikelihood
from trialpool.models.one_stage import modifier_columns


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-5


def assert_derivatives(likelihood, point):
    _, score, information = likelihood(point)
    assert score == approx(differences(lambda at: likelihood(at)[0], point), abs=1e-6)
    assert information == approx(-differences(lambda at: likelihood(at)[1], point), abs=1e-6)


@pytest.mark.parametrize("restricted", [True, False])
def test_the_derivatives_in_the_variances_are_those_of_the_likelihood(restricted):
    generator = np.random.default_rng(1)
    studies = [np.hsplit(generator.normal(size=(20, 7)), [1, 2, 5]) for _ in range(5)]
    blocks = stack([reduced_block(y[:, 0], *columns, count=20) for y, *columns in studies])
    groups = np.array([0, 1, 1, KNOWN_VARIANCE, 2])
    likelihood = _VarianceLikelihood(blocks, free_covariance(2, correlated=2), groups, restricted)
    point = generator.normal(size=6)
    assert_derivatives(likelihood, point)
    slopes = differences(lambda at: np.diag(likelihood.solve(at).covariance), point)
    assert likelihood.variance_slopes(point, np.eye(3))[1] == approx(slopes, abs=1e-8)


@pytest.mark.parametrize("distinct_times", [1, 4, 40, 10_000])
def test_the_partial_likelihood_is_efrons_with_any_share_of_ties(distinct_times):
    generator = np.random.default_rng(distinct_times)
    time, strata = generator.integers(distinct_times, size=60) * 1.0, np.arange(60) % 3
    event, design = (generator.random(60) < 0.6) * 1.0, generator.normal(size=(60, 2))
    point = np.array([0.5, -0.3])
    risk, expected = np.exp(design @ point), event @ design @ point
    for stratum, at in set(zip(strata[event > 0], time[event > 0], strict=True)):
        at_risk = (strata == stratum) & (time >= at)
        tied = risk[at_risk & (time == at) & (event > 0)]
        expected -= np.log(risk[at_risk].sum() - np.arange(len(tied)) * tied.mean()).sum()
    kernel = Cox(design, RiskSets(time, event, strata))
    assert kernel(point)[0] == approx(expected)
    assert_derivatives(kernel, point)


def logistic(design, columns):
    return Logistic(columns, design.y)


def logistic_trial(generator, people, own_slopes):
    treated, covariates = np.arange(people) % 2 - 0.5, generator.normal(size=(people, own_slopes))
    events = generator.logistic(size=people) < generator.normal(0.5, 1) * treated
    return ModelDesign(
        y=events * 1.0,
        local=np.column_stack([np.ones(people), covariates]),
        common=treated[:, None],
        random=treated[:, None],
        likelihood=logistic,
    )


def test_studies_integrated_in_batches_give_what_they_give_one_at_a_time(monkeypatch):
    generator = np.random.default_rng(1)
    designs = [logistic_trial(generator, people, i % 2) for i, people in enumerate([40] * 8)]
    designs += [logistic_trial(generator, people, 0) for people in (200, 400, 400, 40)]
    together, variance = quadrature.fit_integrated(designs, free_covariance(1), np.eye(1))
    monkeypatch.setattr(quadrature, "_batches", lambda *_: [[i] for i in range(len(designs))])
    apart, expected = quadrature.fit_integrated(designs, free_covariance(1), np.eye(1))
    assert variance == approx(expected) and variance > 0.1
    for figure in ("estimates", "covariance", "weights"):
        assert getattr(together, figure) == approx(getattr(apart, figure))


def test_a_warm_start_keeps_only_the_kernels_of_studies_whose_data_are_the_same():
    generator, spread = np.random.default_rng(1), free_covariance(1)
    designs, warm_start = (
        [logistic_trial(generator, 200, 1) for _ in range(6)],
        quadrature.WarmStart(),
    )
    quadrature.fit_integrated(designs, spread, np.eye(1), warm_start)
    before = warm_start.expansions
    designs[0] = replace(designs[0], y=1 - designs[0].y)
    designs[1] = replace(designs[1], local=designs[1].local ** 2)
    designs[2] = replace(designs[2], y=designs[2].y.copy())
    warm, variance = quadrature.fit_integrated(designs, spread, np.eye(1), warm_start)
    kept = [before[i].kernel is warm_start.expansions[i].kernel for i in range(6)]
    assert kept == [False, False, True, True, True, True]
    cold, expected = quadrature.fit_integrated(designs, spread, np.eye(1))
    assert (warm.estimates, warm.covariance, variance) == tuple(
        approx(figure, rel=1e-4) for figure in (cold.estimates, cold.covariance, expected)
    )


def test_rough_nodes_are_given_up_when_the_studies_differ_widely(monkeypatch):
    generator, spread = np.random.default_rng(1), free_covariance(1)
    designs = [logistic_trial(generator, 1000, 0) for _ in range(8)]

    def variance(rough):
        warm_start = quadrature.WarmStart(rough=rough)
        return quadrature.fit_integrated(designs, spread, np.eye(1), warm_start)[0].covariance

    assert variance(rough=True) == approx(variance(rough=False), rel=1e-3)
    monkeypatch.setattr(quadrature, "_ROUGH_UP_TO", np.inf)
    assert variance(rough=True) != approx(variance(rough=False), rel=1e-2)


def test_a_warm_start_at_infinity_does_not_hide_separation():
    design = logistic_trial(np.random.default_rng(1), 40, 0)
    level_without_events = (design.y == 0) & (np.arange(40) < 8)
    designs = [replace(design, common=np.column_stack([design.common, level_without_events]))] * 5
    spread, warm_start = free_covariance(1), quadrature.WarmStart()
    quadrature.fit_integrated(designs, spread, np.eye(2)[:1], warm_start)
    with pytest.raises(Separation):
        quadrature.fit_integrated(designs, spread, np.eye(2), warm_start)


@pytest.mark.parametrize("gap", [0, 1e-11, 1e-5, 1])
def test_a_column_is_dropped_only_if_it_is_collinear_within_every_study(gap):
    generator, designs = np.random.default_rng(1), []
    for own_slopes in (1, 2, 1):
        design = logistic_trial(generator, 30, own_slopes)
        near = 1e6 * (design.local[:, 1] + gap * generator.normal(size=30))
        designs.append(replace(design, common=np.column_stack([design.common, 0 * near, near])))
    reduced, kept = drop_collinear_columns(designs)
    assert list(kept) == [True, False, gap > 1e-8]
    assert [design.common.shape[1] for design in reduced] == [kept.sum()] * 3


def test_keeping_a_modifiers_columns_between_imputations_changes_nothing(monkeypatch):
    rows = trials().query("study < 'S5'")
    rows = rows.assign(
        age=rows.age.mask((rows.index % 7 == 0) & (rows.study < "S3")), group=rows.index % 3 > 0
    )
    imputation = {"count": 2, "sweeps": 1}
    evidence = of_rows("continuous", rows, modifiers=["age", "group"], imputation=imputation)
    kept = one_stage(evidence).table()
    monkeypatch.setattr(modifier_columns, "is_same", lambda *_: False)
    assert kept.equals(one_stage(evidence).table())

"""The figures of two arms against the effects that are printed beside them."""

import numpy as np
import pytest

from trialpool.ingest.checks.arms_against_effects import (
    ArmFigures,
    PrintedEffects,
    Reading,
    agreeing_readings,
    gaps_from_arms,
    gaps_from_estimates,
)


def printed(*rows):
    return PrintedEffects(*np.array(rows, dtype=float).T)


def counts(events, n):
    return ArmFigures(np.array([n], dtype=float), events=np.array([events], dtype=float))


def means(mean, sd, n):
    return ArmFigures(np.array([n], dtype=float), mean=np.array([mean]), sd=np.array([sd]))


@pytest.mark.parametrize(
    ("row", "readings"),
    [
        ((0.38, 0.20, 0.71), [Reading("odds_ratio")]),
        ((0.39, 0.21, 0.71), [Reading("odds_ratio")]),  # Peto's
        ((0.50, 0.32, 0.79), [Reading("risk_ratio")]),
        ((-0.2, -0.32, -0.08), [Reading("risk_difference")]),
        ((1.33, 1.11, 1.61), [Reading("risk_ratio", events_swapped=True)]),
        ((2.0, 1.26, 3.17), [Reading("risk_ratio", arms_swapped=True)]),
        (
            (2.67, 1.42, 5.02),
            [Reading("odds_ratio", events_swapped=True), Reading("odds_ratio", arms_swapped=True)],
        ),
        ((0.9, 0.5, 1.6), []),
        ((0, 0, 0), []),
    ],
)
def test_printed_effects_tell_the_measure_and_the_swap(row, readings):
    assert agreeing_readings(counts(20, 100), counts(40, 100), printed(row)) == readings


def test_a_zero_cell_is_corrected_and_a_study_without_events_prints_nothing():
    ratio = Reading("odds_ratio")
    gaps = gaps_from_arms(counts(0, 20), counts(4, 20), printed((0.09, 0.0, 1.78)), ratio)
    assert gaps.checked.all()
    assert not gaps.beyond().any()
    assert not gaps_from_arms(counts(0, 20), counts(0, 20), printed((0, 0, 0)), ratio).checked.any()


@pytest.mark.parametrize(
    ("row", "measure"),
    [
        ((-3.0, -5.77, -0.23), "mean_difference"),  # each arm's own variance
        ((-3.0, -7.99, 1.99), "mean_difference"),  # the pooled variance
        ((-0.417, -1.115, 0.281), "standardised_mean_difference"),  # Cohen's
        ((-0.410, -1.108, 0.287), "standardised_mean_difference"),  # Hedges's
    ],
)
def test_each_usual_form_of_a_difference_agrees(row, measure):
    arms = means(10.01, 2.001, 10), means(13.01, 7.921, 40)
    assert agreeing_readings(*arms, printed(row)) == [Reading(measure)]


def test_the_rounding_of_means_is_allowed_for_and_no_more():
    arms, reading = (means(5.1, 1.1, 4000), means(5.3, 1.1, 4000)), Reading("mean_difference")
    assert not gaps_from_arms(*arms, printed((-0.28, -0.33, -0.23)), reading).beyond().any()
    assert gaps_from_arms(*arms, printed((-0.38, -0.43, -0.33)), reading).beyond().all()


def test_an_estimate_read_as_zero_disagrees_with_its_printed_ratio():
    effects = printed((0.61, 0.41, 0.90), (0.61, 0.41, 0.90), (0.61, 0.28, 1.33))
    gaps = gaps_from_estimates(np.array([-0.5, 0, -0.5]), np.full(3, 0.2), effects, ratio=True)
    assert gaps.beyond().tolist() == [False, True, True]
    assert gaps.estimate[2] == 0

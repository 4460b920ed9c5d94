"""Everyone who was randomised stays in a study, and any column can be imputed."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from kit import of_rows, trials
from trialpool.outcomes.data import Rows

NAN = np.nan


@pytest.fixture(scope="module")
def frame():
    rows = trials()
    return rows.assign(y=rows.y.mask((rows.age > 65) & (rows.index % 3 == 0)))


def first_study(kind, frame):
    return min(of_rows(kind, frame, imputation="none").studies, key=lambda study: study.name)


def test_people_without_an_outcome_stay_and_models_do_not_see_them(frame):
    study = first_study("continuous", frame)
    own, everyone = frame[frame.study == study.name], study.randomised
    assert len(everyone) == len(own) and study.lost == own.y.isna().sum() > 0
    assert everyone.has_outcome.sum() == len(study.rows) and study.rows.has_outcome.all()
    assert everyone.values[:, 0] == approx(own.age.to_numpy()[everyone.person - 1])
    assert study.randomised_mean("age", study.rows.values[:, 0]) == approx(own.age.mean())


def test_a_person_has_one_number_in_every_outcome(frame):
    scored, counted = (first_study(kind, frame) for kind in ("continuous", "binary"))
    lacking = 1 + np.flatnonzero(frame.y[frame.study == scored.name].isna())
    assert set(counted.rows.person) - set(scored.rows.person) == set(lacking)


def test_the_order_of_a_file_changes_only_the_peoples_numbers(frame):
    one, other = (
        first_study("continuous", f).randomised
        for f in (frame, frame.sample(frac=1, random_state=1))
    )
    assert np.array_equal(one.values, other.values, equal_nan=True)
    assert np.array_equal(one.outcome, other.outcome, equal_nan=True)


def test_imputations_of_outcomes_follow_their_people():
    values = np.array([[NAN, 1], [2, NAN], [3, 4]])
    draws = np.array([[10, 20, 30, 40.0]])
    rows = Rows(np.array([0, 1, 1]), np.array([NAN, 5, NAN]), None, values, draws)
    assert rows.completed(0).outcome.tolist() == [30, 5, 40]
    later = rows.take(np.array([False, True, True])).with_columns([1]).completed(0)
    assert later.values.tolist() == [[20], [4]] and later.outcome.tolist() == [5, 40]
    assert len(replace(rows, draws=None).with_columns([]).completed(0)) == 1


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_subset_gets_the_same_imputations_whichever_of_two_alike_came_first(order):
    rows = Rows(np.zeros(2, int), np.ones(2), None, np.full((2, 1), NAN), np.array([[7, 8.0]]))
    chosen = replace(rows, person=np.array(order)).of_people(np.array([0]))
    assert chosen.draws.tolist() == [[8]] and chosen.person.tolist() == [0]

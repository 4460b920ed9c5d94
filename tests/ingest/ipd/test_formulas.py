"""Formulas and bands: their values, their limits, and their place in an imputation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from kit import one_file
from trialpool import InputError, load
from trialpool.config.formula import parse_formula
from trialpool.evidence.formula_values import evaluate

ROWS = "y,arm,a,b c,sex\n1,placebo,5.3,3.3,F\n2,drug,8,2,m\n3,placebo,,4,f\n4,drug,2,1,\n"
NAN = np.nan


def age(folder, **entry):
    evidence = load(one_file(folder, ROWS, columns={"age": entry}), "a")
    return evidence.studies[0].rows.values[:, 0], evidence.variables[0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a / `b c`^2", [5.3 / 3.3**2, 2, NAN, 2]),
        ("-a ** 2 + max(a, 6, y)", [6 - 5.3**2, -56, NAN, 2]),
        ("a - `b c` >= 2", [1, 1, NAN, 0]),
        ('sex == "F" and not 1 < y <= 3', [1, 0, 0, NAN]),
        ("y * (sex not in ['M']) + (y in (2, 3))", [1, 1, 4, NAN]),
        ("a ^ 0", [1, 1, NAN, 1]),
    ],
)
def test_values(tmp_path, formula, expected):
    assert_allclose(age(tmp_path, formula=formula)[0], expected)


@pytest.mark.parametrize(
    "formula",
    [
        "open('x')",
        "a.real",
        "a[0]",
        "(a)(2)",
        "lambda: 1",
        "a if y else 2",
        "'x' * 9",
        "a # b",
        "a = 1",
        "(" * 300 + "a" + ")" * 300,
        "-" * 1500 + "a",
        "a+" * 2000 + "a",
        "log(*a)",
        "1e999",
    ],
)
def test_what_is_not_allowed(formula):
    with pytest.raises(ValueError, match="cannot be read"):
        parse_formula(formula)


def test_a_row_without_a_value_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 3.*division by zero"):
        age(tmp_path, formula="1 / (a - 8) > 0")


class Ones:
    def numbers(self, name):
        return np.array([0.0, 1, NAN])

    def equals(self, name, text):
        return self.numbers(name)


PIECES = [
    *"a1()[],+-*/^<`'\" \n\\",
    "**",
    "==",
    " in ",
    "not ",
    " and ",
    "log(",
    "max(",
    "'x'",
    "9e99",
]


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=9))
def test_any_text_gives_a_value_or_a_reason(text):
    try:
        formula = parse_formula(text)
    except ValueError as error:
        assert "cannot be read" in str(error)
    else:
        assert not np.isinf(evaluate(formula, Ones())[0]).any()


def test_bands_are_closed_on_the_right_and_keep_their_order(tmp_path):
    values, variable = age(tmp_path, **{"from": "a", "cut": [2, 5.3], "labels": ["z", "m", "a"]})
    assert_equal(values, [1, 2, NAN, 0])
    assert variable.levels == ("z", "m", "a")


@pytest.mark.parametrize("method", ["compatible", "joint"])
def test_derived_again_in_each_imputation(tmp_path, method):
    random = np.random.default_rng(1)
    rows = pd.DataFrame(
        {
            "y": random.normal(size=120),
            "arm": ["placebo", "drug"] * 60,
            "kg": random.normal(75, 10, 120),
            "cm": random.normal(170, 9, 120),
            "sex": random.choice(["F", "M"], 120),
        }
    )
    for name in ("kg", "cm", "sex"):
        rows[name] = rows[name].mask(random.random(120) < 0.15)
    columns = {
        "metres": {"from": "cm", "multiply": 0.01},
        "bmi": {"formula": "kg / (cm / 100)^2"},
        "heavy": {"from": "kg", "cut": [70, 80]},
        "product": {"formula": "kg * (sex == 'M')"},
    }
    asked = {
        "covariates": ["kg", "sex", *columns],
        "imputation": {"method": method, "count": 2, "sweeps": 2},
    }
    found = load(one_file(tmp_path, rows, analysis=asked, columns=columns), "a").studies[0].rows
    for i in range(2):
        kg, male, metres, bmi, heavy, product = found.completed(i).values.T
        assert len(kg) == 120
        assert_allclose(
            [bmi, heavy, product], [kg / metres**2, 1 * (kg > 70) + (kg > 80), kg * male]
        )

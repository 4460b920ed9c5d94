"""The options of the upgrade note give the numbers of the first release."""

from pytest import approx

from kit import reference
from reference.released import numbers


def test_the_old_options_give_the_old_numbers():
    stored = reference("released")
    assert numbers(upgrade=True) == {key: approx(pair, abs=1e-5) for key, pair in stored.items()}

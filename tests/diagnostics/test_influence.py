"""Leave-one-out and the test for small-study effects, beside metafor."""

from pytest import approx

from kit import of_table, reference
from trialpool.diagnostics.description import describe
from trialpool.diagnostics.influence import Pooler, influence


def test_egger_and_leave_one_out_agree_with_metafor():
    stored = reference("pooling")
    evidence = of_table("continuous", stored["tables"]["spread"])
    found = influence(describe({"main": evidence}, [], {}), Pooler("DL", "normal"))
    assert found.egger_p == approx(stored["egger"])
    assert [e.estimate for e in found.omitted.values()] == approx(stored["omitted"])

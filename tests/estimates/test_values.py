"""Terms, notes and prose print as text and keep their facts."""

import copy
import pickle
import re

import pytest

from kit import OUTCOMES, of_rows, of_table, trials
from trialpool import Estimate, network, two_stage
from trialpool.estimates.notes import Severity
from trialpool.estimates.prose import sources_of
from trialpool.estimates.terms import Kind, Term
from trialpool.methods import NAMES, lookup
from trialpool.report.assembly import known_references


@pytest.mark.parametrize(
    ("term", "name"),
    [
        (Term(Kind.WITHIN, level="old", modifier="age"), "within[old]"),
        (Term(Kind.COVARIATE, "within"), "within (covariate)"),
        (Term(Kind.COVARIATE, "stage", "b"), "stage[b]"),
        (Term(Kind.LOOP, comparison=("C", "B", "B", "C")), "inconsistency C vs B in B:C"),
    ],
)
def test_a_term_prints_as_its_name_and_survives_copying(term, name):
    for each in (term, copy.deepcopy(term), pickle.loads(pickle.dumps(term))):
        assert (each, vars(each)) == (name, vars(term))
    assert Estimate(name).term == name


def test_an_arm_whose_name_looks_like_a_comparison_stays_one_arm():
    table = {"study": list("AABB"), "arm": ["P", "X vs P", "P", "Y"], "n": 50, "events": [9, 8] * 2}
    result = network(of_table("binary", table, "P"))
    assert [e.term.comparison for e in result.estimates] == [
        ("X vs P", "P"),
        ("Y", "P"),
        ("Y", "X vs P"),
    ]


def test_a_studys_note_keeps_its_code_in_the_pooled_result():
    rows = trials().assign(event=lambda t: t.event.mask((t.study == "S1") & (t.arm == 0), 0))
    (note,) = two_stage(of_rows("binary", rows))["treatment"].notes
    assert (note.code, note.studies, note.severity) == ("firth", ("S1",), Severity.REMARK)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_every_method_grades_its_notes_and_knows_what_it_cites(kind):
    known = known_references()
    evidence = of_rows(kind, modifier="male", participants_from=["S8"])
    for name in NAMES:
        result = lookup(name).run(evidence, **({"sets": 10} if name == "sipd" else {}))
        for found in result.estimates:
            assert all(note.severity == Severity.REMARK for note in found.notes)
            assert all(warning.severity > Severity.REMARK for warning in found.warnings)
        text = re.sub(r"[()]", "", result.description)
        assert (
            {key for key in known if key in text}
            <= set(sources_of(result.description))
            <= set(known)
        )

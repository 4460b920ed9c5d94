"""No figure describes a group of too few participants, and no total gives one away."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from kit import note, of_rows, of_table, trials
from trialpool import meta_regression, one_stage, two_stage
from trialpool.diagnostics.baseline import baseline
from trialpool.diagnostics.imputed import diagnostics
from trialpool.diagnostics.survival import numbers_at_risk
from trialpool.evidence.disclosure import guarded, withhold_coefficients
from trialpool.imputation.chains import Chain, ChainReport
from trialpool.study_fits.summaries import extract, layout_tables, withhold

LOPSIDED = pd.DataFrame(
    {
        "study": "Few",
        "arm": [0] * 20 + [1],
        "y": np.sqrt(np.arange(21)),
        "age": range(40, 61),
        "male": 1,
    }
)


def lines(rows, study):
    return [row for row in rows if row["study"] == study]


def test_a_small_arm_takes_the_other_with_it_and_no_pooled_estimate_changes():
    plain = of_rows("continuous", pd.concat([trials(), LOPSIDED]))
    evidence = guarded(plain, 5)
    tables = layout_tables(evidence, extract(evidence))
    assert [(r["n"], r["mean"], r["age_mean"]) for r in lines(tables["arms"], "Few")] == [
        (20, None, None),
        (1, None, None),
    ]
    assert lines(tables["contrasts"], "Few")[0]["age_mean"] is None
    assert all(row["mean"] and row["age_mean"] for row in lines(tables["arms"], "S1"))
    for shown in (evidence, withhold(evidence, ["S1"], extract(evidence))):
        assert {row["reference arm"] for row in lines(baseline(shown).rows, "Few")} == {"withheld"}
    assert two_stage(evidence).table().equals(two_stage(plain).table())


def test_the_threshold_is_the_users():
    for smallest, hidden in ((1, 0), (5, 1), (30, 2)):
        rows = pd.concat([trials().query("study in ('S1', 'S8')"), LOPSIDED])
        evidence = guarded(of_rows("continuous", rows), smallest)
        assert sum(study.withheld.outcome for study in evidence.studies) == hidden


def test_counts_of_events_and_published_figures_stay():
    evidence = guarded(of_rows("binary", LOPSIDED.assign(event=LOPSIDED.age % 2)), 5)
    assert [row["events"] for row in layout_tables(evidence, extract(evidence))["arms"]] == [10, 0]
    table = {"study": "P", "arm": [0, 1], "n": 2, "mean": 1, "sd": 1, "age_mean": 50}
    published = guarded(of_table("continuous", table, 0, covariates=["age"]), 5)
    assert baseline(published).rows[0]["active arm"] == "50"


def test_one_value_among_equal_ones_is_not_told_by_their_mean():
    rows = trials().assign(age=lambda t: t.age.mask(t.study == "S1", 7.0 * (t.index == 3)))
    assert guarded(of_rows("continuous", rows), 5).studies[0].withheld.covers("age")


@pytest.mark.parametrize("rare", ["a lone job", "the lone job"])
def test_a_rare_category_is_not_named_counted_or_fitted_in_the_open(rare):
    jobs = np.array(["clerk", "farmer", "nurse"], dtype=object)[np.arange(1020) % 3]
    jobs[0] = rare
    evidence = guarded(of_rows("continuous", trials().assign(job=jobs), covariates=["job"]), 5)
    result = one_stage(evidence)
    withhold_coefficients(result, evidence)
    tables = [
        baseline(evidence).rows,
        layout_tables(evidence, extract(evidence)),
        result.table().to_dict(),
    ]
    assert "lone" not in repr(tables)
    hidden = [e for e in result.estimates if not e.given]
    assert len(hidden) == (3 if rare < "clerk" else 1) and "Withheld" in note(hidden[0])
    # With the other three shares, the fourth would follow.
    assert lines(baseline(evidence).rows, "S1")[0]["active arm"].count("%") == 2


def test_a_small_study_is_no_point_in_a_plot_and_no_mean_beside_the_imputed_ones():
    evidence = guarded(of_rows("continuous", pd.concat([trials(), LOPSIDED]), modifier="age"), 5)
    assert len(meta_regression(evidence).charts[0].series[0].x) == 8
    chain = Chain(ChainReport("compatible", {"S1": 1}, ["age"]), np.empty((0, 0)))
    listing = diagnostics(replace(evidence, imputation_notes=["x"]), [chain])[0][0]
    assert [row["study"] for row in listing.rows if row["observed mean"] is None] == ["Few"]


def test_the_last_few_at_risk_are_not_counted():
    rows = pd.DataFrame({"study": "A", "arm": [0, 1] * 10, "time": [1] * 19 + [40], "died": 1})
    shown = numbers_at_risk(guarded(of_rows("survival", rows, covariates=[]), 5)).rows
    assert shown[1]["at risk"].startswith("10 at 0; under 5 at 10")

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import OUTCOMES, TREATMENT, note, project, run, table
from modifiers_kit import (
    EVERY_MEASURE,
    SPLINE,
    banded,
    examined,
    figures,
    numbers,
    split,
    tables,
)
from trialpool import InputError, meta_regression, one_stage, sipd, two_stage
from trialpool.estimates.rubin import joint_test, rubin
from trialpool.estimates.terms import WITHIN
from trialpool.methods import lookup
from trialpool.report.sections.modifiers import leading_results
from trialpool.simulations.designs.who_benefits import Design
from trialpool.simulations.performance import run_replicates, summarise


def with_gaps(rows, name, seed=1):
    return rows.assign(
        **{name: rows[name].mask(np.random.default_rng(seed).random(len(rows)) < 0.2)}
    )


@pytest.mark.parametrize("measure", EVERY_MEASURE)
def test_both_stages_give_every_measure_and_nearly_agree(measure):
    evidence = examined(measure, modifiers=["band", "male", SPLINE])
    two, one = two_stage(evidence, tau2="none"), one_stage(evidence, effect="common")
    # The trials' effects differ, so a common effect depends on its weights; a random one hardly.
    random = two_stage(evidence), one_stage(evidence)
    for name in ("band", "male", "age"):
        terms = [estimate.term for estimate in two.modifiers[name].estimates]
        found = (result.modifiers[name].only(*terms).estimates for result in (two, one, *random))
        for common_two, common_one, first, second in zip(*found, strict=True):
            assert 0 < first.p < 1 and 0 < second.p < 1
            if first.given:
                assert second.estimate == approx(first.estimate, abs=first.se)
                assert common_two.se == approx(common_one.se, rel=0.25)
    effects = figures(two.modifiers["band"], kind="treatment")
    assert np.subtract(effects[1:], effects[0]) == approx(figures(two.modifiers["band"]))


@pytest.mark.parametrize("method", [two_stage, one_stage])
@pytest.mark.parametrize(
    ("measure", "name"),
    [("odds_ratio", "male"), ("risk_ratio", "age"), ("mean_difference", "band")],
)
def test_modifier_adjusts_for_a_variable_and_examines_it(method, measure, name):
    keys = {"rows": with_gaps(banded(), name), "imputation": {"count": 2, "sweeps": 1}}
    listed = method(examined(measure, modifiers=[name], covariates=[name], **keys))
    alone = method(examined(measure, modifiers=[], modifier=name, **keys))
    assert listed.modifiers[name].table().equals(alone.modifiers[name].table())
    test = alone.modifiers[name].test
    assert 0 < test.p < 1 and alone[test.term] is test


@pytest.mark.parametrize("imputation", ["none", {"count": 2, "sweeps": 1}])
def test_the_main_effect_ignores_the_modifiers(imputation):
    rows = with_gaps(with_gaps(banded(), "male"), "band", 2)
    plain, listing = (
        two_stage(examined(rows=rows, modifiers=names, covariates=["male"], imputation=imputation))
        for names in ([], ["band", SPLINE])
    )
    assert repr(listing["treatment"]) == repr(plain["treatment"])


def test_gaps_in_one_modifier_cost_another_nobody():
    evidence = examined(
        rows=with_gaps(banded(), "band"), modifiers=["band", "male"], imputation="none"
    )
    found = two_stage(evidence).modifiers
    assert found["male"]["within"].participants == len(banded())
    assert "with a missing modifier" in note(found["band"]["within[b]"])


@pytest.mark.parametrize("method", [two_stage, one_stage])
def test_neither_the_reference_level_nor_the_unit_matters(method):
    rows = banded()
    turned = {"band": {"levels": ["c", "a", "b"]}}
    months = {"variable": "age", "knots": [1600, 1720, 1840]}
    first = method(examined("mean_difference", modifiers=["band", SPLINE])).modifiers
    rows["age"] = 1000 + 12 * rows.age
    second = method(examined("mean_difference", rows, (), ["band", months], variables=turned))
    for term in ("within (joint test)", "treatment[a]", "treatment[c]"):
        assert second.modifiers["band"][term].p == approx(first["band"][term].p, rel=1e-3)
    assert numbers(second.modifiers["age"]) == approx(numbers(first["age"]), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("method", [two_stage, one_stage])
@pytest.mark.parametrize(
    "measure", ["odds_ratio", "risk_ratio", "risk_difference", "standardised_mean_difference"]
)
def test_tables_give_what_their_rows_would(method, measure):
    whole, mixed = method(examined(measure)), method(examined(measure, *split(measure)))
    expected = approx(numbers(whole.modifiers["band"]), rel=1e-4, nan_ok=True)
    assert numbers(mixed.modifiers["band"]) == expected
    assert mixed["treatment"].estimate == approx(whole["treatment"].estimate, rel=1e-4)


def test_one_stage_keeps_a_trials_own_effect_out_of_the_interaction():
    """The trials' arms are unbalanced by chance, and their effects are made to differ widely."""
    rows = banded()
    moved = rows.assign(y=rows.y + rows.arm * 10 * np.sin(rows.study.str[1].astype(int)))
    first, second = (
        one_stage(examined("mean_difference", own), effect="common", residual="common")
        for own in (rows, moved)
    )
    assert figures(second.modifiers["band"]) == approx(figures(first.modifiers["band"]))


@pytest.mark.parametrize("method", [two_stage, one_stage])
def test_a_study_that_never_measured_it_is_named_and_not_imputed_into_the_test(method):
    rows = with_gaps(banded(), "band")
    rows.loc[rows.study == "S4", "band"] = None
    found = method(examined(rows=rows, imputation={"count": 2, "sweeps": 1}))
    test = found.modifiers["band"].test
    assert (found["treatment"].studies, test.studies) == (8, 7)
    assert test.participants == (rows.study != "S4").sum()
    assert "'S4': it did not measure band" in note(test)


def test_a_table_stands_in_for_rows_that_lack_the_modifier():
    rows, printed = banded(), split()[1]
    rows.loc[rows.study.isin(printed.study), "band"] = None
    found = two_stage(examined(rows=rows, aggregate=printed, imputation="none"))
    expected = numbers(two_stage(examined()).modifiers["band"])
    assert numbers(found.modifiers["band"]) == approx(expected, nan_ok=True)


def test_a_trial_gives_the_levels_that_it_has():
    rows = banded().query("not (study == 'S1' and band == 'b' or study == 'S2' and band != 'c')")
    rows = rows.query("study != 'S4' or band != 'a'")
    rows = rows.assign(event=rows.event * ~((rows.study == "S3") & (rows.band == "b")))
    found = two_stage(examined(rows=rows), tau2="none").modifiers["band"]
    cells = tables(rows).pivot(index=["study", "level"], columns="arm", values=["events", "n"])
    cells = cells[cells["events"].sum(axis=1) > 0]
    odds = np.log(cells["events"] / (cells["n"] - cells["events"]))
    root = (1 / cells["events"] + 1 / (cells["n"] - cells["events"])).sum(axis=1) ** -0.5
    design = pd.get_dummies(cells.index.to_frame(), dtype=float).drop(columns="level_a")
    expected = np.linalg.lstsq(design.mul(root, axis=0), (odds[1] - odds[0]) * root)[0]
    assert figures(found) == approx(expected[-2:], abs=1e-5)
    said = note(found["within[b]"])
    assert "'S4': It gives no effect in 'a', where it has nobody" in said
    assert "'S3': It gives no effect in 'b', where it has no events" in said
    assert (found["within[b]"].studies, found["treatment[c]"].studies) == (7, 8)


def test_a_level_that_no_trial_compares_has_no_estimate():
    rows = banded().query("(study == 'S1') == (band == 'a')")
    for method in (two_stage, one_stage):
        found = method(examined(rows=rows)).modifiers["band"]
        assert [e.term for e in found.estimates if e.given] == ["treatment[b]", "treatment[c]"]
        assert "both in 'a' and" in note(found["within[b]"])
        assert 0 < found["within (joint test)"].p < 1


def test_a_trial_of_the_old_gives_a_spline_its_slope():
    rows = banded().query("study != 'S8' or age > 62")
    asked = {"variable": "age", "knots": [45, 55, 62]}
    rows = rows.assign(y=rows.y / 1000 + rows.arm * rows.age / 10)
    found = two_stage(examined("mean_difference", rows, (), [asked])).modifiers["age"]
    assert figures(found, kind="treatment") == approx([4.5, 5.5, 6.2], abs=0.002)
    assert "'S8': Its range of age is too narrow" in note(found["within[55]"])


def test_knots_lie_at_the_pooled_centiles():
    (age,) = examined(modifiers=[{"variable": "age", "knots": 3}]).with_modifiers.modifiers
    assert age.knots == approx(banded().age.quantile([0.1, 0.5, 0.9]).tolist())


def test_borrowing_serves_what_it_can_and_says_what_it_cannot():
    keys = {"participants_from": ["S1", "S4", "S7", "S8"]}
    evidence = examined("mean_difference", modifiers=["age", "band"], **keys)
    alone = examined("mean_difference", modifiers=[], modifier="age", **keys)
    for method, options, term in ((sipd, {"sets": 10}, "within"), (meta_regression, {}, "across")):
        found = method(evidence, **options)
        expected = method(alone, **options)[term].estimate
        assert found.modifiers["age"][term].estimate == approx(expected)
        assert "only a binary or a linear" in note(found.modifiers["band"].estimates[0])
        assert not found.estimates


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modifiers": [{"variable": "band", "knots": 3}]}, "can have no knots"),
        ({"modifiers": [{"variable": "age", "knots": [60, 50, 70]}]}, "above the one before"),
        ({"modifiers": ["male"], "modifier": "male"}, "named twice"),
        ({"modifiers": ["event"]}, "two roles"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        examined(rows=split()[0], **change)


def test_unasked_the_one_stage_model_leads_where_subgroups_are_sparse():
    evidence = examined(modifiers=["band", "age"]).with_modifiers
    results = {
        name: lookup(name).joined(None, lookup(name).of_modifiers_unasked(evidence))
        for name in ("two_stage", "one_stage")
    }
    first = {name: label for name, (label, _) in leading_results(results).items()}
    assert first == {"band": "one_stage", "age": "two_stage"}


def test_a_joint_test_of_one_term_is_rubins():
    estimates, variances = np.array([0.3, 0.5, 0.2, 0.6]), np.array([0.04, 0.05, 0.04, 0.03])
    p, _ = joint_test(estimates[:, None], variances[:, None, None], np.inf)
    assert p == approx(rubin(WITHIN, estimates, variances).wald().p)


@pytest.mark.parametrize("modifier", ["categorical", "spline"])
def test_imputation_keeps_the_interaction(modifier):
    design = Design(
        measure="mean_difference",
        modifier=modifier,
        trials=3,
        people=(1500, 1500),
        interaction=1,
        missing=0.5,
        imputation={"count": 2, "sweeps": 4},
    )
    found = summarise(run_replicates(design, 1, 0, 2)).set_index("term")
    widest = found.loc["within[c]" if modifier == "categorical" else "within[1]"]
    assert widest["mean"] == approx(widest["truth"], rel=0.2)


def test_intervals_cover_when_the_mix_goes_with_the_effect():
    design = Design(measure="mean_difference", confounding=0.6, interaction_sd=0.4, tables=4)
    found = summarise(run_replicates(design, 1, 0, 40))
    assert found.coverage.min() >= 0.85
    assert (found.bias.abs() < 3 * found.bias_mcse).sum() == 5


def test_the_workflow_withholds_small_cells(tmp_path):
    rows, printed = split()
    rows = rows.assign(site=np.where(np.arange(len(rows)) % 2, "left", "right"))
    rows.loc[rows.index[:4], ["site", "arm", "event"]] = [["nose", i % 2, i // 2] for i in range(4)]
    source = {"file": "rows.csv", "study_column": "study"}
    asked = {"dataset": "d", "aggregate": ["tables.csv"], "methods": ["two_stage"]}
    asked |= {"outcome": OUTCOMES["binary"], "treatment": TREATMENT, "modifiers": ["band", "site"]}
    variables = {"site": {"levels": ["left", "right", "nose"]}, "band": {"label": "Age group"}}
    config = {
        "smallest_group": 6,
        "datasets": {"d": {"sources": [source], "variables": variables}},
        "analyses": {"a": asked},
    }
    run(project(tmp_path, config, {"rows.csv": rows, "tables.csv": printed}))
    found = table(tmp_path).set_index(["modifier", "term"]).estimate
    expected = two_stage(examined(rows=rows, aggregate=printed)).modifiers["band"]
    assert found["band", "within[c]"] == approx(expected["within[c]"].estimate)
    assert np.isnan(found["site", "treatment[withheld 1]"]) and found["site", "treatment[left]"]
    own = table(tmp_path, "studies").query("modifier == 'band'").groupby("study").term.agg(set)
    assert "treatment[b]" not in own["S1"] and "treatment[b]" in own["S2"] & own["S7"]
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "2 interactions were tested" in page and "By Age group" in page and "nose" not in page
    assert "Interaction, c against a" in page and "Test of interaction: p" in page

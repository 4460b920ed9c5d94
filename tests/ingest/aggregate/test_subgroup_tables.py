"""One table by subgroup, typed in each of the ways in which reviewers keep it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import TREATMENT, note, one_table
from modifiers_kit import banded, examined, numbers, split, tables
from trialpool import InputError, load, one_stage, prepare, two_stage

KEYS = ["study", "modifier", "level"]
ROWS = banded().query("study != 'S1'")  # S1 has a zero cell


def long(measure="odds_ratio", rows=ROWS):
    """By age band, and then by sex."""
    by_sex = tables(rows.assign(band=rows.male.map({0: "women", 1: "men"})), measure)
    both = pd.concat([tables(rows, measure), by_sex.assign(modifier="sex")])
    return both.sort_values("study", kind="stable", ignore_index=True)


def wide(table):
    found = table.assign(arm=table.arm.map({0: "control", 1: "treatment"}))
    found = found.pivot(index=KEYS, columns="arm")
    found.columns = found.columns.map("_".join)
    return found.reset_index()


def ratios(table):
    cells = wide(table)
    events = cells[["events_control", "events_treatment"]].to_numpy()
    others = cells[["n_control", "n_treatment"]].to_numpy() - events
    estimate = np.diff(np.log(events / others))[:, 0]
    return cells[KEYS].assign(estimate=estimate, se=(1 / events + 1 / others).sum(axis=1) ** 0.5)


def as_printed(table):
    own = ratios(table)
    limits = np.exp(own.estimate.to_numpy()[:, None] + np.outer(own.se, [0, -1.959964, 1.959964]))
    cells = ["{:.6f} ({:.6f} to {:.6f})".format(*row) for row in limits]
    return own[KEYS].assign(**{"OR (95% CI)": cells})


def fractions(table):
    own = wide(table)
    cells = {
        side.title(): own[f"events_{side}"].astype(str) + "/" + own[f"n_{side}"].astype(str)
        for side in ("treatment", "control")
    }
    return own[KEYS].assign(**cells)


def numbered(table):
    own = wide(table).rename(columns=lambda h: h.replace("control", "1").replace("treatment", "2"))
    return own.assign(arm_1=0, arm_2=1)


def named_once(table):
    again = {key: table.duplicated(KEYS[: i + 1]) for i, key in enumerate(KEYS)}
    return table.assign(**{key: table[key].mask(rows) for key, rows in again.items()})


def with_total(table, level, each=True):
    keys = ["study", "modifier", "arm"]
    totals = table.groupby(keys)[["n", "events"]].sum().reset_index().assign(level=level)
    if not each:
        totals = totals.query("modifier == 'sex'").assign(modifier=None)
    return pd.concat([table, totals]).sort_values("study", kind="stable", ignore_index=True)


def respelt(table):
    odd = table.study.isin(["S2", "S3"])
    changed = {key: table[key].mask(odd, " " + table[key].str.upper()) for key in KEYS[1:]}
    return table.assign(**changed)


def alone(table, kind="binary", modifiers=("band", "sex"), **outcome):
    named = "arm" in table or "arm_1" in table
    keys = {"treatment": {"reference": 0}} if named else {}
    return prepare(aggregate=table, outcome={"type": kind, **outcome}, modifiers=modifiers, **keys)


@pytest.fixture(scope="module")
def from_rows():
    return two_stage(examined(rows=ROWS))


@pytest.mark.parametrize(
    ("layout", "has_counts"),
    [
        (lambda t: t, True),
        (wide, True),
        (numbered, True),
        (fractions, True),
        (respelt, True),
        (named_once, True),
        (lambda t: named_once(fractions(t)), True),
        (lambda t: t.assign(year=2000 + t.study.str[1].astype(int)), True),
        (lambda t: with_total(t, "Total"), True),
        (lambda t: wide(with_total(t, "Overall")), True),
        (lambda t: with_total(t, "All", each=False), True),
        (lambda t: named_once(with_total(t, None, each=False)), True),
        (ratios, False),
        (as_printed, False),
        (lambda t: named_once(as_printed(t)), False),
        (lambda t: ratios(with_total(t, "Total")), True),
    ],
)
def test_every_layout_gives_what_the_rows_would(layout, has_counts, from_rows):
    evidence = alone(layout(long()))
    found = two_stage(evidence)
    expected = approx(numbers(from_rows.modifiers["band"]), rel=1e-3, nan_ok=True)
    assert numbers(found.modifiers["band"]) == expected
    assert found.modifiers["sex"]["within"].studies == found["treatment"].studies == 7
    closeness = 1e-6 if has_counts else 0.05  # ratios are combined as strata
    assert found["treatment"].estimate == approx(from_rows["treatment"].estimate, abs=closeness)
    assert not evidence.warnings and not evidence.with_modifiers.warnings
    assert one_stage(evidence).modifiers["band"]["within[c]"].studies == 7


@pytest.mark.parametrize("measure", ["mean_difference", "standardised_mean_difference"])
def test_means_with_their_sds_in_one_cell(measure):
    own = wide(long(measure))
    for side in ("treatment", "control"):
        sd = own.pop(f"sd_{side}").astype(str)
        own[f"mean_{side}"] = own[f"mean_{side}"].astype(str) + " (" + sd + ")"
    found = two_stage(alone(own, "continuous", measure=measure)).modifiers["band"]
    expected = two_stage(examined(measure, ROWS)).modifiers["band"]
    assert numbers(found) == approx(numbers(expected), rel=1e-5, nan_ok=True)


def test_rates_without_numbers_of_people():
    own = wide(long("rate_ratio").drop(columns="n"))
    logs = np.log(own.events_treatment / own.exposure_treatment)
    logs -= np.log(own.events_control / own.exposure_control)
    errors = (1 / own.events_treatment + 1 / own.events_control) ** 0.5
    found, expected = (
        two_stage(alone(table, "count")).modifiers["band"]
        for table in (own, own[KEYS].assign(estimate=logs, se=errors))
    )
    assert numbers(found) == approx(numbers(expected), rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("method", [two_stage, one_stage])
def test_printed_hazard_ratios_join_the_rows(method):
    """To a fifth of a standard error: a table lacks the covariance of a Cox model's levels."""
    whole = method(examined("hazard_ratio")).modifiers["band"]
    printed = [
        (part.name, "band", level, *part.estimates[f"treatment[{level}]"])
        for part in whole.studies[:3]
        for level in "abc"
    ]
    table = pd.DataFrame(printed, columns=[*KEYS, "estimate", "se"])
    rows = banded()[~banded().study.isin(table.study)]
    found = method(examined("hazard_ratio", rows, table)).modifiers["band"]
    gaps = np.abs(numbers(found) - numbers(whole))[:, :2] / numbers(whole)[:, 1:2]
    assert np.nanmax(gaps) < 0.2
    assert found["within[c]"].studies == 8


def test_bands_are_matched_as_typeset_and_ordered_by_number():
    table = long().query("modifier == 'band'")
    usual, other = ({"a": "<9", "b": "9-64", "c": ">=65"}, {"a": "< 9", "b": "9 – 64", "c": "≥65"})
    levels = table.level.map(usual).mask(table.study == "S2", table.level.map(other))
    found = two_stage(alone(table.assign(level=levels), modifiers=["band"])).modifiers["band"]
    assert found["within[9-64]"].studies == found["within[>=65]"].studies == 7


def test_a_table_whose_levels_no_other_has_is_named():
    table = long()
    odd = table.level.replace({"men": "M", "women": "F"})
    found = two_stage(alone(table.assign(level=table.level.mask(table.study == "S2", odd))))
    test = found.modifiers["sex"].test
    assert test.studies == 6 and found.modifiers["sex"]["within[women]"].given
    assert "'S2': its levels of sex are not those" in note(test) and "spell them" in note(test)


def test_yes_and_no_are_the_ones_and_zeros_of_the_rows():
    rows, printed = ROWS.query("study != 'S2'"), long().query("study == 'S2' and modifier == 'sex'")
    printed = printed.replace({"sex": "Male", "men": "Yes", "women": "No"})
    found, expected = (
        two_stage(examined(rows=own, aggregate=table, modifiers=["male"])).modifiers["male"]
        for own, table in ((rows, printed), (ROWS, ()))
    )
    assert numbers(found) == approx(numbers(expected), rel=1e-4)


def test_two_spellings_of_one_level_in_a_table_are_refused():
    table = long().replace({"level": {"a": "no", "b": "0", "c": "yes"}})
    with pytest.raises(InputError, match="both read as one level of band"):
        alone(table)


@pytest.mark.parametrize("method", [two_stage, one_stage])
def test_a_level_that_only_tables_have_joins_imputed_rows(method):
    rows, printed = split()
    rows = rows.query("band != 'c'")
    rows = rows.assign(band=rows.band.mask(np.arange(len(rows)) % 7 == 0))
    keys = {"variables": {"band": {"levels": list("abc")}}, "imputation": {"count": 2, "sweeps": 1}}
    found = method(examined(rows=rows, aggregate=printed, **keys)).modifiers["band"]
    assert (found["treatment[b]"].studies, found["treatment[c]"].studies) == (8, 3)
    assert found["within[c]"].given


def test_a_real_level_may_be_called_total():
    table = long().query("modifier == 'band' and study in ['S4', 'S5', 'S7', 'S8']")
    evidence = alone(table.replace({"level": {"b": "total"}}), modifiers=["band"])
    assert two_stage(evidence).modifiers["band"]["within[total]"].studies == 4
    assert not evidence.warnings


def test_a_total_beside_one_level_is_warned_of():
    table = with_total(long().query("modifier == 'sex'"), "Total").query("level != 'men'")
    assert "its people count twice" in note(two_stage(alone(table, modifiers=["sex"]))["treatment"])


def test_a_level_without_figures_leaves_the_others_in_the_test():
    table = long().query("modifier == 'band'")
    table = table.assign(events=table.events.mask((table.study == "S2") & (table.level == "b")))
    found = two_stage(alone(table, modifiers=["band"]))
    test = found.modifiers["band"].test
    assert (found["treatment"].studies, test.studies) == (6, 7)
    assert "'S2': Left out its level 'b'" in note(test) and "overlap" not in note(test)


def test_a_total_does_not_enter_a_study_with_rows_twice():
    rows, printed = banded(), split()[1]
    rows.loc[rows.study.isin(printed.study), "band"] = None
    evidence = examined(rows=rows, aggregate=with_total(printed, "Total"), imputation="none")
    assert two_stage(evidence).modifiers["band"]["within[b]"].participants == len(rows)


def test_a_file_with_its_own_headers_and_words(tmp_path, from_rows):
    table = named_once(fractions(long())).replace({"a": "young"})
    table = table.rename(columns={"study": "Trial", "modifier": "Factor", "level": "Subgroup"})
    recode = {"young": "a"} | {level: level for level in ("b", "c", "men", "women")}
    columns = {"modifier": "Factor", "level": {"from": "Subgroup", "recode": recode}}
    config = one_table(tmp_path, table, "binary", columns=columns) / "config/config.yaml"
    config.write_text(config.read_text() + "    modifiers: [band]\n")
    found = two_stage(load(tmp_path, "a")).modifiers["band"]
    assert numbers(found) == approx(numbers(from_rows.modifiers["band"]), rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (split()[1].replace({"level": {"c": "old"}}), "has no level 'old'"),
        (split()[1].assign(modifier=None), "the level has no modifier"),
        (split()[1].assign(level=None), "the modifier has no level"),
        ([split()[1]] * 2, "entered twice"),
        (pd.concat([split()[1]] * 2), "entered twice"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        prepare(
            split()[0],
            table,
            outcome={"type": "binary", "variable": "event"},
            treatment=TREATMENT,
            modifiers=["band"],
        )

"""A trial that stands on several rows of a RevMan analysis enters once, and so does each arm."""

import numpy as np
import pytest
from pytest import approx

from revman_kit import Plot, figures_of, ingested, refusal, web_rows

OTHER = {
    "DIC": (20, 70, 25, 72),
    "CON": (4.5, 2.5, 30, 5.5, 2.25, 30),
    "INV": (-0.1, 0.3, 80, 80),
    "IPD": (-2.0, 9.0),
}
TYPES = {"DIC": "binary", "CON": "continuous", "INV": "survival", "IPD": "survival"}


def export(kind, *rows, subgroups=("", "", "", "")):
    rows = [(subgroup, "Ash", *row) for subgroup, row in zip(subgroups, rows, strict=False)]
    measure = {"DIC": "OR", "CON": "MD"}.get(kind, "HR")
    return web_rows(Plot("Relapse", kind, measure, [*rows, (subgroups[0], "Elm", *OTHER[kind])]))


def joined(kind, *rows, **keys):
    """Return Ash's figures, what the results say of it, and whether they warn."""
    result = ingested(export(kind, *rows, **keys), TYPES[kind])
    figures = figures_of(result)
    assert list(figures) == ["Ash", "Elm"] and figures["Elm"][-1] in (
        72,
        30,
        approx(0.3),
        approx(1 / 3),
    )
    return figures["Ash"], " ".join(result.report.notes), bool(result.report.warnings)


@pytest.mark.parametrize("subgroups", [("", "", ""), ("Low", "High", "Top")])
@pytest.mark.parametrize(
    ("rows", "expected", "words"),
    [
        (
            [(7, 80, 6, 40), (9, 82, 6, 40)],
            (16, 162, 12, 80),
            "control arm of 80 was taken as split",
        ),
        ([(7, 80, 6, 40), (9, 82, 7, 41)], (16, 162, 13, 81), "split into 40 and 41"),
        ([(7, 80, 6, 40), (7, 80, 7, 40)], (14, 160, 13, 80), "split into 40 and 40"),
        ([(7, 80, 12, 81), (9, 80, 12, 81)], (16, 160, 12, 81), "repeated whole"),
        ([(7, 60, 4, 20), (9, 61, 4, 20), (5, 59, 4, 20)], (21, 180, 12, 60), "split"),
        ([(12, 81, 7, 80), (12, 81, 9, 78)], (12, 81, 16, 158), "treatment arm of 81"),
    ],
)
def test_a_shared_arm_is_counted_once(rows, expected, words, subgroups):
    figures, notes, warned = joined("DIC", *rows, subgroups=subgroups)
    assert figures == expected and words in notes and not warned


@pytest.mark.parametrize(("sizes", "whole"), [((20, 20), 40), ((20, 21), 41), ((41, 41), 41)])
def test_merged_arms_have_the_mean_and_sd_of_their_people(sizes, whole):
    low, high = np.random.default_rng(1).normal([[3], [6]], 2, (2, 40))
    rows = [
        (arm.mean(), arm.std(ddof=1), 40, 7.5, 2.25, n)
        for arm, n in zip((low, high), sizes, strict=True)
    ]
    figures, _, warned = joined("CON", *rows)
    both = np.concatenate([low, high])
    assert figures == approx((both.mean(), both.std(ddof=1), 80, 7.5, 2.25, whole)) and not warned


def test_sizes_that_fit_neither_reading_well_are_warned_of():
    assert joined("DIC", (7, 80, 6, 55), (9, 80, 6, 55))[::2] == ((16, 160, 12, 110), True)


def test_copies_count_once_unless_they_look_like_a_split_arm():
    assert joined("DIC", (7, 80, 6, 81), (7, 80, 6, 81))[::2] == ((7, 80, 6, 81), True)
    assert joined("DIC", (1, 80, 0, 40), (1, 80, 0, 40))[::2] == ((2, 160, 0, 80), True)


def test_subgroups_of_different_people_are_added_up():
    figures, _, warned = joined("DIC", (7, 80, 9, 78), (4, 30, 8, 31), subgroups=("Men", "Women"))
    assert figures == (11, 110, 17, 109) and warned


def test_strata_are_not_added_up_if_that_would_make_an_effect():
    # Neither stratum shows any effect, but their sums would give an odds ratio of 2.8.
    figures, _, _ = joined("DIC", (45, 90, 15, 30), (3, 30, 9, 90), subgroups=("Old", "Young"))
    variances = 2 / 45 + 2 / 15, 1 / 3 + 1 / 27 + 1 / 9 + 1 / 81
    assert figures == approx((0, sum(1 / variance for variance in variances) ** -0.5))


def test_means_of_strata_are_compared_within_each():
    figures, _, _ = joined("CON", (10, 2, 32, 11, 2, 32), (50, 2, 8, 56, 2, 8))
    assert figures == approx((0.8 * -1 + 0.2 * -6, 5**-0.5))


def test_subgroups_that_may_be_visits_are_refused():
    visits = ("6 months", "12 months")
    rows = export("DIC", (7, 80, 9, 78), (15, 80, 21, 78), subgroups=visits)
    assert "same people of 'Ash'" in refusal(ingested(rows))
    assert figures_of(ingested(rows, keep={"Subgroup": visits[1]})) == {"Ash": (15, 80, 21, 78)}


@pytest.mark.parametrize(
    ("sizes", "se", "warns"),
    [
        ([(100, 50), (100, 50)], 0.2 / 2**0.5, False),
        ([(100, 100), (100, 100)], 0.2 * 0.75**0.5, True),  # their correlation is a half
        ([(100, 98), (40, 42)], 0.2 / 2**0.5, True),
        ([(0, 0), (0, 0)], 0.2 / 2**0.5, True),
    ],
)
def test_effects_without_arms_are_averaged(sizes, se, warns):
    figures, _, warned = joined("INV", (-0.2, 0.2, *sizes[0]), (-0.6, 0.2, *sizes[1]))
    assert figures == approx((-0.4, se)) and warned == warns


def test_o_minus_e_and_its_variance_add_up():
    assert joined("IPD", (-3.0, 9.0), (-2.0, 16.0))[0] == approx((-0.2, 0.2))


def test_a_row_without_figures_is_named_and_the_other_is_used():
    figures, notes, _ = joined("CON", (3.5, 0, 20, 0, 0, 10), (4.5, 1.5, 20, 5.5, 1.25, 10))
    assert figures == (4.5, 1.5, 20, 5.5, 1.25, 10) and "Left out row 1 of 'Ash'" in notes


def test_a_sum_hides_no_impossible_count():
    rows = export("DIC", (7, 80, 6, 40), (9, 82, 6, 40))
    rows.loc[0, "Experimental cases"] = 90
    assert "more events than n" in refusal(ingested(rows))


def test_the_config_can_keep_the_rows_apart():
    rows = export("DIC", (7, 80, 9, 78), (4, 30, 8, 31), subgroups=("Men", "Women"))
    result = ingested(rows, columns={"study": {"join": ["Study", "Subgroup"]}})
    assert len(figures_of(result)) == 3 and not result.report.warnings


def test_a_joined_trial_keeps_its_design_effect_and_what_its_rows_share():
    rows = export("DIC", (7, 80, 6, 40), (9, 82, 6, 40), subgroups=("Low", "High"))
    rows = rows.assign(**{"Design effect": [1.5, 2, None], "Country": "Peru"})
    ash, elm = ingested(rows).studies
    assert (ash.design.design_effect, ash.traits["country"], elm.traits["subgroup"]) == (
        2,
        "Peru",
        "Low",
    )
    assert "subgroup" not in ash.traits


def test_an_icc_and_a_cluster_size_added_to_an_export_give_a_design_effect():
    rows = export("DIC", (7, 80, 6, 40), (9, 82, 6, 40))
    rows = rows.assign(**{"ICC": [0.05, 0.05, None], "Mean cluster size": [11, 21, None]})
    assert [s.design.design_effect for s in ingested(rows).studies] == [approx(2), None]

"""Extraction sheets as reviewers keep them. All values are made up."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from kit import project
from trialpool import InputError, load

WIDE = "study,events_treatment,n_treatment,events_control,n_control"
LONG = "study,arm,n,events"
TWO = ("Ash,20,100,40,100", "Birch,30,200,45,180")
COUNTS = {"Ash": [(100, 40), (100, 20)], "Birch": [(180, 45), (200, 30)]}
DEATHS = {"events_treatment": "d1", "n_treatment": "k1", "events_control": "d0", "n_control": "k0"}


def read(folder, lines, kind="binary", measure=None, **entry):
    asked = {
        "aggregate": [{"file": "table.csv", **entry}],
        "outcome": {"type": kind, "measure": measure},
        "treatment": {"reference": "placebo"},
    }
    files = {"table.csv": "\n".join(lines) + "\n"}
    return load(project(folder, {"analyses": {"a": asked}}, files), "a")


def beside(header, *cells):
    """Return the two trials with further columns."""
    return [f"{WIDE},{header}", *map(",".join, zip(TWO, cells, strict=True))]


def counts(evidence):
    return {s.name: [(a.n, a.events) for a in s.arms] for s in evidence.studies if not s.left_out}


def warned(evidence):
    return [(warning.code, *warning.studies) for warning in evidence.warnings]


@pytest.mark.parametrize(
    "lines",
    [
        ["Author,Ee,Ne,Ec,Nc", *TWO],
        ["study,rT,nT,rC,nC", *TWO],
        ["study,e.i,n.i,e.c,n.c", *TWO],
        [WIDE, ",n,people,n,people", *TWO],
        [WIDE, "(name),(count),(count),(count),(count)", *TWO],
        beside("OR (95% CI)", "0.38 (0.20 to 0.71)", "0.53 (0.32 to 0.89)"),
        [WIDE, ",-,-,-,-", *TWO],
        [*beside("OR", "0.38", "0.53"), "Total,50,300,85,280,0.91"],
        [*beside("OR", "0.38", "0.53"), "Yew,,,,,0.7"],
        beside("RR,lower,upper", "0.50,0.32,0.79", "0.6,0.40,0.91"),
        beside("Adjusted OR,lower,upper", "0.52,0.25,1.08", "0.44,0.25,0.78"),
        beside("ICC,cluster size", ",", "0,1"),
    ],
)
def test_sheets_with_one_reading(tmp_path, lines):
    evidence = read(tmp_path, lines)
    assert counts(evidence) == COUNTS and not evidence.warnings


def test_se_beside_sc_is_an_sd(tmp_path):
    lines = ["study,Ne,Me,Se,Nc,Mc,Sc", "Ash,30,5.2,1.3,31,6.1,1.5"]
    (study,) = read(tmp_path, lines, "continuous").studies
    assert [(a.n, a.mean, a.sd) for a in study.arms] == [(31, 6.1, 1.5), (30, 5.2, 1.3)]


@pytest.mark.parametrize("header", ["DIFF,SE", "estimate,se", "yi,vi", "survival,time"])
def test_columns_outranks_another_outcomes_effects(tmp_path, header):
    lines = [f"study,d1,k1,d0,k0,{header}", *(f"{row},0.4,0.5" for row in TWO), "Elm,,,,,-1.8,0.3"]
    evidence = read(tmp_path, lines, columns=DEATHS)
    assert counts(evidence) == COUNTS and not evidence.warnings
    assert evidence.studies[2].left_out


def test_columns_outranks_another_outcomes_counts_and_precision(tmp_path):
    lines = ["study,a,b,c,SE,Ee,Ne,Ec,Nc", "Ash,0.5,0.25,1,3,9,50,8,50", "Elm,,,,2,7,40,9,40"]
    ash, elm = read(tmp_path, lines, columns={"ratio": "a", "lower": "b", "upper": "c"}).studies
    assert ash.contrasts[0].variance == approx((np.log(2) / stats.norm.ppf(0.975)) ** 2)
    assert elm.left_out


def test_effects_still_serve_studies_that_never_have_the_configured_counts(tmp_path):
    lines = ["study,d1,k1,d0,k0,estimate,se", f"{TWO[0]},,", "Elm,,,,,-0.4,0.3"]
    ash, elm = read(tmp_path, lines, columns=DEATHS).studies
    assert ash.arms[1].events == 20 and elm.contrasts[0].estimate == -0.4


@pytest.mark.parametrize(
    ("lines", "kind"),
    [
        (beside("OR (95% CI)", "0.38 (0.20 to 0.71)", "0.93 (0.56 to 1.55)"), "binary"),
        (beside("RR", "0.50", "1.67"), "binary"),
        (beside("OR,lower,upper", "0.38,0.20,0.71", "0.53,0.15,1.87"), "binary"),
        ([LONG + ",RR", "Birch,drug,200,30,1.1", "Birch,placebo,180,45,"], "binary"),
        ([LONG + ",RR", "Birch,placebo,180,45,1.1", "Birch,drug,200,30,"], "binary"),
        (["study,Ne,Me,Se,Nc,Mc,Sc,MD", "Birch,30,5.2,1.3,31,6.1,1.5,-2.9"], "continuous"),
        (["study,log HR,SE,HR", "Ash,-0.22,0.1,0.80", "Birch,0.22,0.1,0.80"], "survival"),
        (["study,log HR,SE,HR,LCL,UCL", "Birch,-0.22,0.3,0.80,0.66,0.98"], "survival"),
    ],
)
def test_an_effect_that_disagrees_with_the_figures_warns(tmp_path, lines, kind):
    assert warned(read(tmp_path, lines, kind)) == [("effect_disagrees", "Birch")]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (beside("OR,lower,upper", "2.67,1.42,5.02", "1.89,1.13,3.16"), "other way round"),
        (beside("ratio,lower,upper", "0.50,0.32,0.79", "0.60,0.40,0.91"), "holds the risk ratio"),
        (beside("estimate,se", "0.38,0.32", "0.53,0.26"), "not its logarithm"),
    ],
)
def test_effects_that_fit_only_another_reading_are_refused(tmp_path, lines, words):
    with pytest.raises(InputError, match=f"(?s){words}.*columns"):
        read(tmp_path, lines)


def test_a_wrong_column_under_columns_shows_against_a_named_measure(tmp_path):
    lines = ["study,d1,k1,d0,k0,RR", "Ash,20,100,40,60,0.50", "Birch,30,200,45,90,0.60"]
    assert warned(read(tmp_path, lines, columns=DEATHS)) == [("effect_disagrees", "Ash", "Birch")]


def test_arms_swapped_under_columns_are_warned_of(tmp_path):
    lines = ["study,d0,k0,d1,k1,OR", f"{TWO[0]},0.38", f"{TWO[1]},0.53"]
    (warning,) = read(tmp_path, lines, columns=DEATHS).warnings
    assert "other way round" in warning


@pytest.mark.parametrize(
    ("header", "sound", "slip"),
    [
        ("estimate,se,lower,upper", "-0.50,0.20,-0.89,-0.11", "-0.50,0.26,-0.89,-0.11"),
        ("ratio,se,lower,upper", "0.98,0.01,0.95,1.01", "0.98,0.04,0.95,1.01"),
        ("ratio,lower,upper,o_minus_e,variance", "0.8,0.66,0.97,-22,100", "0.8,0.66,0.97,22,100"),
    ],
)
def test_a_precision_is_held_against_the_interval(tmp_path, header, sound, slip):
    assert not read(tmp_path, [f"study,{header}", f"Ash,{sound}"], "survival").warnings
    evidence = read(tmp_path, [f"study,{header}", f"Ash,{slip}"], "survival")
    assert warned(evidence) == [("doubtful_figures", "Ash")]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["study,estimate,se", "Ash,2.6,0.3", "Elm,1.9,0.3"], {}),
        (["study,Estimate (95% CI)", *(f"{s},0.8 (0.76 to 0.84)" for s in "ABC")], {}),
        (["study,OR,se", "Ash,0.3,0.5"], {"columns": {"estimate": "OR"}}),
    ],
)
def test_ratios_typed_as_estimates_warn(tmp_path, lines, keys):
    (warning,) = read(tmp_path, lines, **keys).warnings
    assert "looks like a ratio" in warning


def test_large_logarithms_that_say_so_do_not_warn(tmp_path):
    assert not read(tmp_path, ["study,log_ratio,se", "Ash,2.6,0.3", "Elm,1.9,0.3"]).warnings


@pytest.mark.parametrize(
    "lines",
    [
        [LONG, "A,low,90,12", "A,placebo,88,25", "A,high,91,9", "A,placebo,88,25"],
        [
            WIDE + ",arm_treatment,arm_control",
            "A,12,90,25,88,low,placebo",
            "A,9,91,25,88,high,placebo",
        ],
        ["study,t1,r1,n1,t2,r2,n2", "A,low,12,90,placebo,25,88", "A,placebo,25,88,high,9,91"],
    ],
)
def test_a_named_control_arm_counts_once(tmp_path, lines):
    evidence = read(tmp_path, lines)
    assert counts(evidence) == {"A": [(88, 25), (91, 9), (90, 12)]} and not evidence.warnings
    assert "counted once" in " ".join(evidence.studies[0].notes)


def test_unnamed_arms_with_one_control_are_combined(tmp_path):
    evidence = read(tmp_path, [WIDE, "A,12,90,25,88", "A,9,91,25,88"])
    assert counts(evidence) == {"A": [(88, 25), (181, 21)]}
    assert warned(evidence) == [("arms_combined", "A")]


@pytest.mark.parametrize(
    "lines",
    [
        [WIDE, "A,12,90,12,44", "A,9,91,12,44"],
        [WIDE, "A,12,90,25,88", "A,12,90,25,88"],
        [WIDE, "A,3,90,0,88", "A,1,90,0,88"],
        [LONG, "A,low,90,12", "A,placebo,44,12", "A,high,91,9", "A,placebo,44,13"],
        [WIDE + ",year", "A,12,90,25,88,2001", "A,19,90,31,88,2006"],
    ],
)
def test_repeats_with_two_readings_are_refused(tmp_path, lines):
    with pytest.raises(InputError, match="entered twice"):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    ("lines", "shared"),
    [
        ([WIDE, "Oak 2004a,2,90,3,88", "Oak 2004b,1,91,3,88"], True),
        (
            [LONG, "Oak I,a,90,2", "Oak I,placebo,88,3", "Oak II,b,91,1", "Oak II,placebo,88,3"],
            True,
        ),
        (["study,estimate,se,n_control", "Oak 2004a,-0.4,0.3,88", "Oak 2004b,0.1,0.3,88"], True),
        ([WIDE, "Oak,22,190,37,188", "Yew,31,191,37,188"], True),
        ([WIDE, "Oak 2004a,2,90,3,44", "Oak 2004b,1,91,3,44"], False),
        ([WIDE, "Oak 2004,2,90,3,88", "Yew 2004,1,91,3,88"], False),
        ([WIDE, "Study 1,2,90,3,88", "Study 2,1,91,3,88"], False),
    ],
)
def test_two_studies_with_one_control_arm_warn(tmp_path, lines, shared):
    assert [w.code for w in read(tmp_path, lines).warnings] == ["shared_control"] * shared


@pytest.mark.parametrize(
    "lines",
    [
        beside("ICC,Mean cluster size", "0.05,21", "NA,NA"),
        beside(
            "Intracluster correlation,Cluster size (control),Cluster size (treatment)",
            "0.05,20,22",
            ",,",
        ),
        beside("icc,cluster_size,design_effect", "0.3,50,2", ",,"),
        beside("DEFF", "2", ""),
        [LONG + ",ICC,cluster size", "Ash,drug,100,20,0.05,21", "Ash,placebo,100,40,,"],
    ],
)
def test_an_icc_and_a_cluster_size_give_the_design_effect(tmp_path, lines):
    evidence = read(tmp_path, lines)
    assert [arm.design_effect for arm in evidence.studies[0].arms] == approx([2, 2])
    assert not evidence.warnings and all(s.independent for s in evidence.studies[1:])


def test_a_printed_effect_is_widened_with_a_warning(tmp_path):
    evidence = read(tmp_path, ["study,estimate,se,ICC,cluster size", "Ash,-0.3,0.1,0.05,21"])
    assert evidence.studies[0].contrasts[0].variance == approx(0.02)
    assert warned(evidence) == [("clusters_twice", "Ash")]


@pytest.mark.parametrize(
    "pair", [("ICC", "0.05"), ("Cluster size", "21"), ("No. of clusters", "8")]
)
def test_half_of_a_design_effect_warns(tmp_path, pair):
    assert warned(read(tmp_path, beside(*pair, ""))) == [("clusters_ignored", "Ash")]


@pytest.mark.parametrize(
    ("header", "ash", "birch"),
    [
        ("mean,sd,Median (IQR)", "20,8,", ",,19 (13 to 25)"),
        ("mean,sd,Median,IQR", "20,8,,", ",,19,13-25"),
        ("mean,sd,Median,IQR", "20,8,,", ",,19,12"),
        ("mean,sd,Median,Lower quartile,Upper quartile", "20,8,,,", ",,19,13,25"),
        ("Mean (SD)", "20 (8)", "19 (IQR 13-25)"),
        ("Mean (SD) or median (IQR)", "20 (8)", "19 (13-25)"),
    ],
)
def test_medians_beside_means(tmp_path, header, ash, birch):
    rows = [f"{s},{arm},50,{c}" for s, c in (("A", ash), ("B", birch)) for arm in ("x", "placebo")]
    evidence = read(tmp_path, [f"study,arm,n,{header}", *rows], "continuous")
    sd = 12 / (2 * stats.norm.ppf(37.375 / 50.25))
    assert [x for s in evidence.studies for x in (s.arms[0].mean, s.arms[0].sd)] == approx(
        [20, 8, 19, sd]
    )


def test_widths_in_a_row_for_each_study_with_decimal_commas(tmp_path):
    header = "study;n_t;median_t;IQR_t;n_c;median_c;IQR_c"
    (study,) = read(tmp_path, [header, "A;50;3,5;2,5;50;-4;2,5"], "continuous").studies
    sd = 2.5 / (2 * stats.norm.ppf(37.375 / 50.25))
    assert [x for arm in study.arms for x in (arm.mean, arm.sd)] == approx([-4, sd, 3.5, sd])


def test_the_medians_of_another_variable_warn(tmp_path):
    rows = [
        f"{s},{a},50,{c},61 (55-67)"
        for s, c in (("A", "20,8"), ("B", ","))
        for a in ("x", "placebo")
    ]
    evidence = read(tmp_path, ["study,arm,n,mean,sd,Median (IQR)", *rows], "continuous")
    assert ("foreign_medians", "B") in warned(evidence)


def test_a_row_of_units_that_contradicts_the_header_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2, column 'events_treatment'"):
        read(tmp_path, [WIDE, ",%,n,%,n", *TWO])
    with pytest.raises(InputError, match="'SEM' under the header"):
        read(tmp_path, ["study,arm,n,mean,sd", ",,,kg,SEM", "A,placebo,9,5,1"], "continuous")


@pytest.mark.parametrize(
    "lines",
    [
        [
            LONG + ",year",
            "Elm,a,60,4,2004",
            "Elm,placebo,62,9,",
            "Elm,a,80,9,2011",
            "Elm,placebo,79,15,",
        ],
        [WIDE + ",Publication year", "Elm,4,60,9,62,2004", "Elm,9,80,15,79,2011"],
        ["study,year,estimate,se", "Elm,2004,-0.4,0.3", "Elm,2011,0.1,0.2"],
    ],
)
def test_one_name_in_two_years_is_two_studies(tmp_path, lines):
    evidence = read(tmp_path, lines)
    assert [s.name for s in evidence.comparable] == [
        "Elm 2004",
        "Elm 2011",
    ] and not evidence.warnings


@pytest.mark.parametrize(
    "cells", ["− 0.5 (− 0.9 to − 0.1)", "- 0.5 (- 0.9; - 0.1)", "–\u20090.5 (–\u00a00.9 - – 0.1)"]
)
def test_a_space_after_the_minus(tmp_path, cells):
    (contrast,) = (
        read(tmp_path, ["study,MD (95% CI)", f"A,{cells}"], "continuous").studies[0].contrasts
    )
    assert (contrast.estimate, contrast.variance**0.5) == approx(
        (-0.5, 0.4 / stats.norm.ppf(0.975))
    )


@pytest.mark.parametrize(
    ("lines", "kind"),
    [
        ([WIDE, TWO[0], "Yew,3,12,0,0"], "binary"),
        (["study,Treatment,Control", "Ash,4/60,9/62", "Yew,0/0,0/0"], "binary"),
        (["study,Ne,Me,Se,Nc,Mc,Sc", "Ash,30,5,1,31,6,1", "Yew,9,5,1,0,0,0"], "continuous"),
        (
            ["study,events_t,exposure_t,events_c,exposure_c", "Ash,9,40,8,20", "Yew,1,9,0,0"],
            "count",
        ),
        (["study,estimate,se,n_control", "Ash,-0.3,0.1,50", "Yew,,,0"], "survival"),
    ],
)
def test_a_study_with_an_empty_arm_is_left_out(tmp_path, lines, kind):
    ash, yew = read(tmp_path, lines, kind).studies
    assert yew.left_out and not ash.left_out


@pytest.mark.parametrize("year", ["2004", "2004.0", "2004.00", '"2004,0"'])
@pytest.mark.parametrize("columns", [{}, {"study": {"join": ["author", "year"]}}])
def test_a_year_with_decimals_is_joined_as_a_year(tmp_path, year, columns):
    lines = [WIDE.replace("study", "author,year"), f"Ash,{year},20,100,40,100"]
    assert counts(read(tmp_path, lines, columns=columns)) == {"Ash 2004": COUNTS["Ash"]}


@pytest.mark.parametrize("code", ["007", "3.10", "1.0", "2004.5"])
def test_other_numbers_are_joined_as_typed(tmp_path, code):
    lines = [f"{WIDE},code", f"{TWO[0]},{code}"]
    evidence = read(tmp_path, lines, columns={"study": {"join": ["study", "code"]}})
    assert list(counts(evidence)) == [f"Ash {code}"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mean,sd", "5,1"),
        ("mean,se", "5,1"),
        ("mean,lower,upper", "5,4,6"),
        ("median,q1,q3", "5,4,6"),
    ],
)
def test_a_negative_n_is_refused_without_a_warning_from_numpy(tmp_path, header, cells):
    lines = [f"study,arm,n,{header}", f"Ash,drug,-30,{cells}", f"Ash,placebo,30,{cells}"]
    with pytest.raises(InputError, match="the count is below 0"):
        read(tmp_path, lines, "continuous")

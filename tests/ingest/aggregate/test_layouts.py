"""An aggregate file in any layout gives the figures of the plain one."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from kit import project
from trialpool import InputError, load, two_stage

ARMS = "study,arm,n,events\nAsh,drug,60,4\nAsh,placebo,62,9\nBirch,drug,80,9\nBirch,placebo,79,15\n"
COUNTS = {"Ash": [(62, 9), (60, 4)], "Birch": [(79, 15), (80, 9)]}
WIDE = "Ash,4,60,9,62\nBirch,9,80,15,79\n"
FIVE = (
    "Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Effect Measure,Events 1,"
    "Total 1,Events 2,Total 2,O-E,Var,Effect Estimate,SE,CI Start,CI End\n1,0,0,Drug,,,,,,,,,,,,\n"
)
DEATHS = "1,1,0,Death,DIC,OR,13,140,24,141,,,,,,\n1,1,0,Ash,,,4,60,9,62,,,,,,\n"
DEATHS += "1,1,0,Birch,,,9,80,15,79,,,,,,\n"
WEB = (
    "Analysis group,Analysis number,Analysis name,Subgroup,Applicability,Study,GIV Mean,GIV SE,"
    "Experimental cases,Experimental N,Control cases,Control N,O-E,Variance,Mean,CI start,CI end\n"
)


def read(folder, text, kind="binary", reference="placebo", measure=None, **entry):
    asked = {
        "aggregate": [{"file": "table.csv", **entry}],
        "outcome": {"type": kind, "measure": measure},
        "treatment": {"reference": reference},
    }
    return load(project(folder, {"analyses": {"a": asked}}, {"table.csv": text}), "a")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("study,events_treatment,n_treatment,events_control,n_control\n" + WIDE, {}),
        ("Trial,Intervention events,Intervention total,Control events,Control N\n" + WIDE, {}),
        ("studlab,event.e,n.e,event.c,n.c\n" + WIDE, {"reference": None}),
        ("study,ai,n1i,ci,n2i\n" + WIDE, {}),
        ("study,ai,bi,ci,di\nAsh,4,56,9,53\nBirch,9,71,15,64\n", {}),
        ("Study,Drug,,Placebo,\n,Events,Total,Events,Total\n" + WIDE + "Total,13,140,24,141\n", {}),
        ("Study,Treatment,Control\nAsh,4/60,9/62\nBirch,9/80 (11%),15 of 79\n", {}),
        ("Study,Aspirin n/N,Placebo n/N\nAsh,4/60,9/62\nBirch,9/80,15/79*\n* at 1 year\n", {}),
        (
            "study,t1,r1,n1,t2,r2,n2,t3,r3,n3\nAsh,drug,4,60,placebo,9,62,,,\n"
            "Birch,placebo,15,79,drug,9,80,NA,NA,NA\n",
            {},
        ),
        (ARMS.replace("arm,n,events", "Treatment,sampleSize,responders"), {}),
        (ARMS.replace("Ash,placebo", ",placebo").replace("Birch,placebo", ",placebo"), {}),
        (ARMS.replace("Ash,placebo", "Ash†,placebo*") + "Birch,All,159,24\nTotal,,281,37\n", {}),
        (ARMS.replace("Birch,drug", "Study,Arm,N,Events\nBirch,drug") + "Note: ITT, all\n", {}),
        (
            "study,arm,N,n (%)\nAsh,drug,60,4 (6.7)\nAsh,placebo,62,9 (14.5)\n"
            "Birch,drug,80,9 (11)\nBirch,placebo,79,15 (19)\n",
            {},
        ),
        (
            "who,what,arm,dead,alive\nAsh,x,drug,4,56\n,,placebo,9,53\nAsh,y,drug,?,bad\n"
            "Birch,x,drug,9,71\n,,placebo,15,64\n",
            {
                "keep": {"what": "x"},
                "columns": {"study": "who", "events": "dead", "n": {"formula": "dead + alive"}},
            },
        ),
        (FIVE + DEATHS, {}),
        (FIVE + DEATHS + DEATHS.replace("1,1,0", "1,2,0"), {"keep": {"Outcome Number": 2}}),
        (
            FIVE
            + DEATHS.replace("1,1,0,Ash", "1,1,1,Low,,,4,60,9,62,,,,,,\n1,1,1,Ash").replace(
                "1,1,0,Birch", "1,1,2,High,,,9,80,15,79,,,,,,\n1,1,2,Birch"
            ),
            {},
        ),
        (
            WEB + "1,1,Death,,,Ash,0,0,4,60,9,62,0,0,,,\n1,1,Death,,,Birch,0,0,9,80,15,79,0,0,,,\n",
            {},
        ),
    ],
)
def test_counts(tmp_path, text, keys):
    evidence = read(tmp_path, text, **keys)
    assert {s.name: [(a.n, a.events) for a in s.arms] for s in evidence.comparable} == COUNTS
    assert len(evidence.studies) == 2 and not evidence.warnings


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("study,HR (95% CI)\nA,0.8 (0.64 to 1.0)\n", 0.95),
        ("study;Hazard ratio;90% CI\nA;0,8;0,64–1,0\n", 0.9),
        ('study,ratio\nA,"HR 0.8 [99% CI 0.64, 1.0]"\n', 0.99),
        ("Study,HR,Lower 90% CI,Upper 90% CI\nA,0.8,0.64,1\nTotal (95% CI),0.8,0.7,0.9\n", 0.9),
        ("study,ratio,lower,upper,ci_level\nA,0.8,0.64,1,99%\n", 0.99),
        ("study,estimate\nA,−0.223144 (−0.446287 - 0)\n", 0.95),
        ("study,log HR,SE,HR,LCL,UCL\nA,-0.223144,0.113851,0.8,0.64,1\n", 0.95),
        ("study,O-E,V\nA,-17.2152,77.1484\n", 0.95),
        (
            FIVE
            + "1,1,0,Death,INV,Hazard Ratio,,,,,,,0.8,,0.64,1\n"
            + "1,1,0,A,,,,0,,0,,,0.8,0.113851,0.64,1\n",
            0.95,
        ),
        (
            FIVE + "1,1,0,Death,IPD,HR,0,0,0,0,,,0.8,,,\n1,1,0,A,,,0,0,0,0,-17.2152,77.1484,,,,\n",
            0.95,
        ),
        (WEB + "1,1,Death,,,A,-0.223144,0.113851,0,0,0,0,0,0,0.8,0.64,1\n", 0.95),
    ],
)
def test_printed_effects(tmp_path, text, level):
    (study,) = read(tmp_path, text, "survival").studies
    se = -np.log(0.8) / stats.norm.ppf((1 + level) / 2)
    found = study.contrasts[0]
    assert (found.estimate, found.variance**0.5) == approx((np.log(0.8), se), abs=1e-5)


@pytest.mark.parametrize(
    ("header", "cells", "expected", "word"),
    [
        ("Mean (SD)", "5.2 (1.3)", (5.2, 1.3), "mean and sd"),
        ("mean", "5.2 ± 1.3", (5.2, 1.3), "mean and sd"),
        ("Mean (SEM)", "5.2 (0.2)", (5.2, 1.0), "standard error"),
        ("mean,lower,upper", "5,4,6", (5, 5 / 2.0639), "interval"),
        ("median,min,max", "5,2.5,8", (5.06588, 1.39972), "Luo"),
        ("Median (IQR)", "5 (4-6.5)", (5.1789, 1.96506), "Wan"),
    ],
)
def test_means_and_spreads(tmp_path, header, cells, expected, word):
    text = f"study,arm,n,{header}\nA,drug,25,{cells}\nA,placebo,25,{cells}\n"
    (study,) = read(tmp_path, text, "continuous").studies
    assert (study.arms[0].mean, study.arms[0].sd) == approx(expected, abs=2e-3)
    assert word in " ".join(study.notes)


def test_rates_need_no_arm_sizes(tmp_path):
    text = "study,events_t,exposure_t,events_c,exposure_c\nA,9,400,18,200\n"
    assert two_stage(read(tmp_path, text, "count"))["treatment"].estimate == approx(np.log(0.25))


def test_a_blank_row_is_the_comparator_and_a_turned_row_is_turned_back(tmp_path):
    text = "study,treatment,diff,std.err\nA,x,-1,0.3\nA,placebo,NA,0.2\nA,y,2,0.3\n"
    (study,) = read(tmp_path, text, "continuous").studies
    assert [(c.estimate, c.comparator) for c in study.contrasts] == [(-1, 0), (2, 0)]
    assert study.contrasts[0].reference_variance == approx(0.04)
    text = "study,treatment,control,estimate,se\nA,drug,placebo,-1,1\nB,placebo,drug,1,1\n"
    assert two_stage(read(tmp_path, text, "continuous"))["treatment"].estimate == approx(-1)


def test_an_unusable_study_is_named_and_one_with_other_figures_is_used(tmp_path):
    text = "study,measure,ratio,se,events_treatment,n_treatment,events_control,n_control\n"
    text += "A,OR,0.8,0.1,,,,\nB,RR,0.8,0.1,,,,\nC,OR,0.8,NR,,,,\nD,,,,4,60,9,62\n"
    reasons = [study.left_out for study in read(tmp_path, text).studies]
    assert ["RR" in reasons[1], "se" in reasons[2], reasons[0], reasons[3]] == [True, True, "", ""]


def test_a_trial_called_total_is_kept(tmp_path):
    text = "study,estimate,se\nA,-0.5,0.1\nB,-0.4,0.1\nTOTAL,0.1,0.1\n"
    assert len(read(tmp_path, text, "survival").studies) == 3


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("study,arm,n,median\nA,drug,9,5 (4-7)\n", "continuous", ["IQR", "range", "columns"]),
        ("study,RR,lower,upper\nA,0.8,0.6,1\n", "binary", ["'RR'", "outcome.measure"]),
        ("study,Effect size,se\nA,0.8,0.1\n", "survival", ["logarithm", "columns"]),
        ("study,events1,n1,events2,n2\n" + WIDE, "binary", ["which arm is which"]),
        ("study,arm,n,deaths,responders\nA,drug,9,1,2\n", "binary", ["could each be events"]),
        ("study,arm,n,events\nA,drug,61,4/60\n", "binary", ["row 2", "differs"]),
        ("study,events_treatment,events_control,n\nA,1,2,50\n", "binary", ["no column 'n"]),
        (ARMS + "study,arm,events,n\nC,drug,1,9\n", "binary", ["row 6", "another order"]),
        (FIVE + DEATHS + DEATHS.replace("1,1,0", "1,2,0"), "binary", ["1.2 'Death'", "keep"]),
        (
            WEB + "1,1,D,x,,A,0,0,4,60,9,62,0,0,,,\n1,1,D,y,,A,0,0,9,80,15,79,0,0,,,\n",
            "binary",
            ["Subgroup", "keep"],
        ),
        ("<html><table></table></html>", "binary", ["HTML"]),
    ],
)
def test_two_readings_are_refused(tmp_path, text, kind, words):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text, kind)
    assert all(word in str(caught.value) for word in words), caught.value


def test_the_config_settles_what_brackets_hold(tmp_path):
    text = "study,arm,n,median\nA,drug,25,5 (4-6.5)\nA,placebo,25,5 (4-6.5)\n"
    found = read(tmp_path, text, "continuous", columns={"median (IQR)": "median"})
    assert found.studies[0].arms[0].sd == approx(1.965, abs=2e-3)


PAIRS = (
    "study,treatment,comparator,estimate,se\nA,x,placebo,-0.5,0.2\nA,y,placebo,-1.1,0.2\nA,y,x,{}\n"
)
SDS = "study,n_treatment,mean_treatment,sd_treatment,n_control,mean_control,sd_control\n"
SDS += "A,30,5,1.3,31,6,1.5\nB,44,5,1.1,42,6,1.4\nC,36,5,{},36,5,1.2\n"


@pytest.mark.parametrize(
    ("text", "kind", "sound", "slip", "code"),
    [
        (PAIRS, "continuous", "-0.6,0.2", "0.6,0.2", "contradictory_contrasts"),
        (PAIRS, "continuous", "-0.6,0.2", "-0.6,0.4", "contradictory_contrasts"),
        (SDS, "continuous", 0.9, 0.22, "se_as_sd"),
        (
            "study,estimate,se\nA,-.2,.1\nB,-.3,.1\nC,-.1,.1\nD,{},.1\n",
            "survival",
            0.1,
            0.8,
            "doubtful_figures",
        ),
        (
            "study,year,arm,n,events\nA,2001,placebo,9,1\nA,{},drug,9,2\n",
            "binary",
            2001,
            2005,
            "shared_name",
        ),
        ("study,arm,n,median,q1,q3\nA,placebo,90,5,4,{}\n", "continuous", 6, 15, "skewed_medians"),
    ],
)
def test_slips_warn_and_sound_figures_do_not(tmp_path, text, kind, sound, slip, code):
    assert not read(tmp_path, text.format(sound), kind).warnings
    assert [w.code for w in read(tmp_path, text.format(slip), kind).warnings] == [code]

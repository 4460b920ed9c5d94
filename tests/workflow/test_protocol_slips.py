"""What a protocol's files and conditions could get wrong without a word."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from kit import OUTCOMES, note, of_rows, run, table, trials
from protocol_kit import PRINTED, TWO, figures_of, review
from trialpool import InputError, load, one_stage, two_stage
from trialpool.config.data import VariableEntry
from trialpool.config.settings import Settings


def codes(evidence):
    return {warning.code for warning in evidence.warnings}


def with_sex(**words):
    """F and M, unless a study has its own two words."""
    rows = trials()
    sex = [words.get(s, "FM")[int(male)] for s, male in zip(rows.study, rows.male, strict=True)]
    return rows.assign(sex=sex)


def test_a_study_that_spells_a_value_otherwise_is_named(tmp_path):
    review(tmp_path, with_sex(S3=("Female", "Male")), subsets={"s": {"where": "sex == 'F'"}})
    (warning,) = [w for w in load(tmp_path, "a", "event", "s").warnings if "spelt" in w]
    assert "'S3'" in warning


def test_a_study_that_codes_a_word_as_a_number_is_refused(tmp_path):
    files = {"rows.csv": with_sex().query("study != 'S3'")}
    files["coded.csv"] = with_sex(S3=(2, 1)).query("study == 'S3'")
    review(tmp_path, files=files, sources=list(files), subsets={"s": {"where": "sex == 'F'"}})
    with pytest.raises(InputError, match="holds numbers in 'S3'"):
        load(tmp_path, "a", "event", "s")


def test_a_protocol_may_list_a_value_that_no_study_has(tmp_path):
    subsets = {"s": {"keep": {"risk_of_bias": ["low", "unclear"]}}}
    review(tmp_path, study_details="details.csv", subsets=subsets)
    evidence = load(tmp_path, "a", "event", "s")
    assert figures_of(evidence)[2] == 4 and "absent_value" in codes(evidence)


@pytest.mark.parametrize(
    ("kept", "other", "warns"),
    [
        ("hospital", "hospital.", True),
        ("in-patient", "Inpatient*", True),
        ("HER2+", "HER2-", False),
        ("phase II", "phase III", False),
        ("1-2 weeks", "12 weeks", False),
    ],
)
def test_a_detail_that_differs_only_in_punctuation_is_warned_of(tmp_path, kept, other, warns):
    details = pd.DataFrame({"study": trials().study.unique(), "setting": [other, *[kept] * 7]})
    keys = {"study_details": "details.csv", "subsets": {"s": {"keep": {"setting": kept}}}}
    evidence = load(review(tmp_path, files={"details.csv": details}, **keys), "a", "event", "s")
    assert figures_of(evidence)[2] == 7 and ("similar_value" in codes(evidence)) == warns


def test_labels_and_the_title_lose_their_control_characters():
    assert VariableEntry(label="age\vat\x00 entry\uffff").label == "age at entry"
    assert Settings(title="A\x1b\nreview").title == "A review"


def test_details_are_matched_by_author_and_year(tmp_path):
    rows = trials().assign(study=lambda t: t.study + " 2004")
    details = pd.DataFrame({"Author": rows.study.str[:2].unique(), "Year": 2004})
    details["setting"] = ["ward", "home"] * 4
    keys = {"study_details": "details.csv", "subsets": {"s": {"keep": {"setting": "home"}}}}
    review(tmp_path, rows, {"details.csv": details}, **keys)
    found = two_stage(load(tmp_path, "a", "event", "s"))["treatment"]
    assert set(found.weights) == {f"S{i} 2004" for i in (2, 4, 6, 8)}


def test_a_trial_whose_ipd_lack_an_outcome_enters_by_its_printed_figures(tmp_path):
    rows = trials().assign(y=lambda t: t.y.mask(t.study == "S2"))
    files = {"printed.csv": PRINTED.replace("P,score", "S2,score")}
    score = load(review(tmp_path, rows, files, aggregate="printed.csv"), "a", "score")
    (own,) = [study for study in score.studies if study.name == "S2"]
    assert (own.source, own.size, figures_of(score)[2]) == ("arms", 200, 8)
    assert "printed_stands_in" in {each.code for each in own.notes}


def test_a_printed_odds_ratio_is_not_taken_for_a_risk_ratio_of_the_same_variable(tmp_path):
    outcomes = {"event": TWO["event"], "risk": TWO["event"] | {"measure": "risk_ratio"}}
    files = {"one.csv": "study,estimate,lower,upper\nP,0.5,0.25,1\n"}
    review(tmp_path, files=files, outcomes=outcomes, aggregate="one.csv")
    odds, risk = (two_stage(load(tmp_path, "a", name))["treatment"] for name in outcomes)
    assert (odds.studies, risk.studies) == (9, 8) and "'P'" in note(risk)


def test_one_file_may_hold_arms_for_some_studies_and_effects_for_others(tmp_path):
    text = "study,arm,n,events,estimate,lower,upper\nP,0,100,30,,,\nP,1,100,20,,,\nQ,,,,1,0.5,2\n"
    keys = {"outcomes": {"event": TWO["event"]}, "aggregate": "both.csv"}
    evidence = load(review(tmp_path, files={"both.csv": text}, **keys), "a")
    assert [study.source for study in evidence.studies[8:]] == ["arms", "contrasts"]


def test_an_outcome_named_once_for_its_block_is_carried_down(tmp_path):
    printed = pd.read_csv(review(tmp_path, aggregate="printed.csv") / "printed.csv")
    expected = [figures_of(load(tmp_path, "a", name)) for name in TWO]
    printed = printed.sort_values("outcome", kind="stable")
    printed["outcome"] = printed.outcome.mask(printed.outcome.duplicated())
    review(tmp_path, files={"printed.csv": printed}, aggregate="printed.csv")
    assert [figures_of(load(tmp_path, "a", name)) for name in TWO] == expected


def test_an_analysis_of_one_outcome_says_that_its_file_names_several(tmp_path):
    text = "study,outcome,estimate,se\nP,pain,1,0.5\nQ,sleep,2,0.5\n"
    keys = {"outcomes": {}, "outcome": TWO["score"], "aggregate": "two.csv"}
    assert "several_outcomes" in codes(load(review(tmp_path, files={"two.csv": text}, **keys), "a"))


def test_an_outcome_used_as_a_covariate_is_warned_of(tmp_path):
    review(tmp_path, outcomes=TWO | {"event": TWO["event"] | {"covariates": ["y"]}})
    warned = ["outcome_as_covariate" in codes(load(tmp_path, "a", name)) for name in TWO]
    assert warned == [True, False]


def test_a_modifier_is_refused_only_if_no_outcome_has_it(tmp_path):
    keys = {"outcomes": TWO | {"score": {"type": "continuous"}}, "aggregate": "printed.csv"}
    event = load(review(tmp_path, modifiers="male", **keys), "a")
    assert two_stage(event).modifiers["male"].estimates[0].given
    with pytest.raises(InputError, match="no study measured 'male'"):
        load(review(tmp_path, trials().assign(male=np.nan), modifiers="male", **keys), "a")


def test_a_subset_of_everyone_has_the_main_frailty_estimate(tmp_path):
    rows = trials().assign(age=lambda t: t.age.mask(t.study == "S1"))
    keys = {"outcomes": {"death": OUTCOMES["survival"]}, "covariates": ["age"]}
    keys |= {"imputation": {"count": 2, "sweeps": 2}, "subsets": {"s": {"where": "male >= 0"}}}
    review(tmp_path, rows, **keys)
    whole, part = (one_stage(load(tmp_path, "a", subset=s), baseline="gamma") for s in (None, "s"))
    assert part["age"].estimate == approx(whole["age"].estimate)


def test_a_subset_of_a_few_people_is_not_described(tmp_path):
    rows = trials().assign(site="usual")
    rows.loc[rows.query("study == 'S1'").groupby("arm").head(2).index, "site"] = "Lundy"
    alone = two_stage(of_rows("continuous", rows.query("site == 'Lundy'"), covariates=[]))
    run(review(tmp_path, rows, subsets={"s": {"where": "site == 'Lundy'"}}))
    assert alone["treatment"].given and table(tmp_path).query("subset == 's'").estimate.isna().all()
    assert "Lundy" not in (tmp_path / "results/report.html").read_text(encoding="utf-8")

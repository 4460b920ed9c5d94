"""Bad input is refused with its file, place, cause and remedy."""

import pytest

from kit import OUTCOMES, one_file, one_table, project
from trialpool import InputError, load
from trialpool.core import limits

ROWS = "y,arm,age,time,died\n1,placebo,50,3,1\n2,drug,60,4,0\n"
SURVIVAL = {"analysis": {"outcome": OUTCOMES["survival"]}}


def refusal(folder):
    with pytest.raises(InputError) as caught:
        load(folder, "a")
    assert all(
        problem.file and problem.cause and problem.remedy for problem in caught.value.problems
    )
    return str(caught.value)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (ROWS.replace("4,0", "4,2"), SURVIVAL, ["row 3", "'died'", "recode"]),
        (ROWS.replace("50,3", "50,-3"), SURVIVAL, ["row 2", "'time'", "negative"]),
        (
            ROWS,
            {"columns": {"arm": {"recode": {"placebo": "placebo"}}}},
            ["row 3", "does not cover 'drug'"],
        ),
        (ROWS.replace("\n2,", "\n<2,"), {}, ["row 3", "'<2' is not a number"]),
        (ROWS, {"variables": {"age": {"max": 55}}}, ["row 3", "'60' is above the max"]),
        (ROWS, {"variables": {"age": {"levels": [50, 70]}}}, ["row 3", "declared levels"]),
        (
            ROWS.replace("50", "0"),
            {"columns": {"age": {"transform": "log"}}},
            ["row 2", "has no log"],
        ),
        (ROWS.replace("age", "age_years"), {}, ["nearest is 'age_years'", "not_measured"]),
        (ROWS.replace("time", "age"), {}, ["several columns"]),
        (ROWS.replace("placebo", "plcebo"), {}, ["treatment.reference", "nearest is 'plcebo'"]),
        (ROWS + "3,drug,1,2,3,4\n", {}, ["row 4", "more cells"]),
        (ROWS.replace("1,placebo", '1,"placebo') + ROWS, {}, ["quotation mark"]),
        (ROWS, {"keep": {"arm": "other"}}, ["keep leaves no rows"]),
        ("", {}, ["empty"]),
        ("y,arm,age\n", {}, ["no rows"]),
        (None, {}, ["no such file"]),
        (b"PK\x03\x04 cut short", {}, ["damaged"]),
    ],
)
def test_faults_in_rows(tmp_path, content, keys, words):
    message = refusal(one_file(tmp_path, content, **keys))
    assert all(word in message for word in ["trial.csv", *words]), message


@pytest.mark.parametrize(
    ("kind", "content", "words"),
    [
        (
            "binary",
            "study,arm,n,events\nA,drug,30,52\nB,placebo,50,12.5\n",
            ["(A)", "more events", "(B)", "fraction"],
        ),
        (
            "binary",
            "study,arm,n,events\nA,placebo,9,1\na ,placebo,9,2\n",
            ["row 3", "entered twice"],
        ),
        ("continuous", "study,arm,n,mean,sd\nA,placebo,9,1,-2\n", ["'sd'", "above zero"]),
        ("survival", "study,ratio,lower,upper\nA,0.7,0.8,0.9\n", ["(A)", "does not contain"]),
        ("survival", "study,ratio,se\nA,-0.7,0.1\n", ["'ratio'", "above zero"]),
        ("survival", "study,estimate,se\nA,1,1\nA,2,1\n", ["entered twice"]),
        ("survival", "study,estimate\nA,1\n", ["Give se, variance"]),
        ("survival", "study,arm,n,events\nA,placebo,9,1\n", ["no column 'ratio'"]),
    ],
)
def test_faults_in_summaries(tmp_path, kind, content, words):
    message = refusal(one_table(tmp_path, content, kind))
    assert all(word in message for word in ["table.csv", *words]), message


def test_a_study_in_two_files_is_refused(tmp_path):
    (tmp_path / "table.csv").write_text("study,estimate,se\na,1,1\n")
    assert "entered twice, here and in trial.csv" in refusal(
        one_file(tmp_path, ROWS, analysis={"aggregate": "table.csv"})
    )


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "FILE_BYTES", "STUDIES", "ARMS"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    assert "limit of 1 " in refusal(one_file(tmp_path, ROWS, study_column="time"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("covariats: [age]", ["line 5", "nearest is 'covariates'"]),
        ("methods: {two_stge: {}}", ["nearest is 'two_stage'"]),
        ("methods: {two_stage: {tau: DL}}", ["nearest is 'tau2'"]),
        ("methods: {network: {stages: 3}}", ["2, 1 or"]),
        ("outcome: {type: binary}", ["stands twice"]),
        ("dataset: nowhere", ["participant data need"]),
        ("modifier: [", ["not valid YAML"]),
        ("benefit: lower\nsimulations: {s: {design: mixed}}", ["nearest is 'mixed_logistic'"]),
        (
            "benefit: lower\nsimulations: {s: {design: mixed_logistic, settings: {trial: 3}}}",
            ["nearest is 'trials'"],
        ),
    ],
)
def test_faults_in_the_config(tmp_path, line, words):
    config = f"analyses:\n  a:\n    aggregate: t.csv\n    outcome: {{type: survival}}\n    {line}\n"
    message = refusal(project(tmp_path, config, {"t.csv": "study,estimate,se\nA,1,1\n"}))
    assert all(word in message for word in ["config/config.yaml", *words]), message

"""A draft takes an outcome only on clear evidence, and otherwise leaves the key open."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from lifelines import CoxPHFitter
from pytest import approx

from kit import ROOT
from trialpool import load, two_stage
from trialpool.cli import main
from trialpool.drafting.draft import draft
from trialpool.drafting.marks import open_keys

N = 120
RANDOM = np.random.default_rng(7)
TREATED = np.arange(N) % 2
ARM = np.where(TREATED, "drug", "placebo")
IDS = [f"X1-{i:03}" for i in range(N)]


def flag():
    return RANDOM.integers(0, 2, N)


def number():
    return RANDOM.uniform(1, 90, N).round(1)


def drafted(folder, **tables):
    """Write the tables and their draft into the folder, and return the parsed draft."""
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    text = draft([folder / f"{name}.csv" for name in tables], folder).text
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(text, encoding="utf-8")
    return yaml.safe_load(text)


def source(config):
    (entry,) = config["datasets"]["trials"]["sources"]
    return entry


def questions(config):
    return {location[-1]: question for location, question in open_keys(config)}


def answer(folder, *answers):
    """Fill in the open keys in their order, and return the treatment effect."""
    path, replies = folder / "config/config.yaml", iter(answers)
    path.write_text(re.sub(r'"<choose .*?>"', lambda _: next(replies), path.read_text()))
    (name,) = yaml.safe_load(path.read_text())["analyses"]
    return two_stage(load(folder, name))["treatment"].estimate


def mean_difference(values):
    return values[TREATED == 1].mean() - values[TREATED == 0].mean()


@pytest.mark.parametrize(
    "decoy",
    [
        {"tpa": TREATED},
        {"response": np.where(TREATED, "N", "Y")},
        {"mg": TREATED * (50 + 50 * flag())},
        {"minutes": TREATED * number()},
        {"serial": np.arange(N)[::-1] + 1001},
        {"patient_code": RANDOM.permutation(10**5)[:N]},
        {"in_ITT": flag(), "SAFFL": flag(), "per_protocol": flag(), "completed_week_12": flag()},
        {"prior_relapse": flag(), "BMIBL": number(), "pain_0": number(), "female": flag()},
    ],
    ids=lambda decoy: next(iter(decoy)),
)
def test_no_copy_of_the_arm_id_flag_or_baseline_value_is_a_candidate(tmp_path, decoy):
    config = drafted(tmp_path, trial={"arm": ARM, "stroke": flag(), **decoy})
    assert source(config)["columns"]["outcome"]["from"] == "stroke"
    assert not questions(config)


@pytest.mark.parametrize(
    ("columns", "kind", "chosen"),
    [
        ({"Pfs": number(), "PfsInd": flag(), "grade": flag()}, "survival", ["PfsInd", "Pfs"]),
        ({"tstroke": number(), "stroke": flag()}, "survival", ["stroke", "tstroke"]),
        ({"os_months": number(), "death": flag()}, "survival", ["death", "os_months"]),
        ({"rfstime": number(), "status": flag()}, "survival", ["status", "rfstime"]),
        ({"days": number(), "died": flag(), "hiv_status": flag()}, "survival", ["died", "days"]),
        ({"falls": RANDOM.poisson(2, N), "pyears": number()}, "count", ["falls", "pyears"]),
        ({"day30": flag(), "killip": flag(), "heart_failure": flag()}, "binary", ["day30"]),
        ({"outcome": np.where(np.arange(N) < 3, "1_yes", "0_no")}, "binary", ["outcome"]),
        ({"time_os": number(), "status_os": flag()}, "survival", ["status_os", "time_os"]),
        ({"died": flag(), "hospital_days": number()}, "binary", ["died"]),
        ({"treatment_failure": flag(), "cd4": number()}, "binary", ["treatment_failure"]),
        ({"primary_endpoint": flag(), "died": flag()}, "binary", ["primary_endpoint"]),
        ({"bdi_pre": number(), "bdi_post": number(), "iq": number()}, "continuous", ["bdi_post"]),
        ({"bmi_0": number(), "bmi_12": number(), "hdl": number()}, "continuous", ["bmi_12"]),
        ({"smoker": flag(), "bmi": number(), "pain": number()}, "continuous", ["pain"]),
    ],
)
def test_clear_evidence_gives_a_draft_that_runs(tmp_path, columns, kind, chosen):
    config = drafted(tmp_path, trial={"arm": ARM, **columns})
    rules = source(config)["columns"]
    assert [rules[name]["from"] for name in ("outcome", "time") if name in rules] == chosen
    assert config["analyses"]["main"]["outcome"]["type"] == kind
    assert main(["check", str(tmp_path)]) == 0


@pytest.mark.parametrize(
    ("columns", "key", "candidates"),
    [
        ({"pasi75": flag(), "psa": flag()}, "outcome", "pasi75 or psa"),
        ({"died": flag(), "relapsed": flag(), "time": number()}, "outcome", "died or relapsed"),
        ({"stroke": flag(), "followup_days": number()}, "outcome", "stroke or followup_days"),
        ({"apache_score": number(), "sepsis": flag()}, "outcome", "apache_score or sepsis"),
        ({"ldl": number(), "weight": number()}, "outcome", "ldl or weight"),
        ({"took_it": np.where(np.arange(N) < 4, 0, TREATED)}, "outcome", "took_it"),
        ({"time": number(), "cens": flag()}, 1, "cens = 1"),
        ({"time": number(), "status": flag() + flag()}, 2, "status = 2"),
        ({"died": flag() + 1}, 2, "died = 2"),
        ({"arm": TREATED + 1, "y": number()}, "reference", "1 or 2"),
        ({"arm": np.where(TREATED, "A", "C"), "y": number()}, "reference", "A or C"),
        ({"arm": np.resize(["sham", "low", "high"], N), "y": number()}, "active", "high or low"),
    ],
)
def test_thin_evidence_leaves_the_key_open(tmp_path, columns, key, candidates):
    config = drafted(tmp_path, trial={"arm": ARM, **columns})
    assert any(at[-1] == key and candidates in text for at, text in open_keys(config))


def test_the_factors_of_a_factorial_trial_are_both_candidates(tmp_path):
    config = drafted(tmp_path, trial={"rxasp": TREATED, "rxhep": flag(), "died": flag()})
    assert questions(config)["arm"].endswith("rxasp or rxhep")


def test_check_asks_for_an_open_key_and_accepts_the_lines_offered(tmp_path, capsys):
    ldl = number()
    drafted(tmp_path, trial={"arm": ARM, "hdl": number(), "ldl": ldl})
    assert main(["check", str(tmp_path)]) == 1
    message = capsys.readouterr().err
    assert "1 problem" in message and "left this key open" in message and "hdl or ldl" in message
    assert "#   outcome: {from: ldl}" in (tmp_path / "config/config.yaml").read_text()
    assert answer(tmp_path, "{from: ldl}") == approx(mean_difference(ldl))


def test_estimates_without_a_measure_leave_it_open(tmp_path):
    config = drafted(tmp_path, nsabp=pd.read_csv(ROOT / "resources/nsabp.csv"))
    assert "hazard_ratio" in questions(config)["outcome"]
    assert "mean_difference" in questions(config)["outcome"]


def test_files_that_disagree_on_the_type_of_outcome_are_both_kept(tmp_path):
    config = drafted(tmp_path, a={"arm": ARM, "died": flag()}, b={"arm": ARM, "y": number()})
    sources = config["datasets"]["trials"]["sources"]
    assert ["outcome" in questions(entry) for entry in sources] == [True, True]


def test_adam_times_to_events_take_the_arm_from_adsl(tmp_path):
    times, censored = number(), flag() * (1 + flag())
    overall = pd.DataFrame({"USUBJID": IDS, "PARAMCD": "OS", "AVAL": times, "CNSR": censored})
    adtte = pd.concat([overall.assign(PARAMCD="PFS", AVAL=number(), CNSR=flag()), overall])
    adsl = pd.DataFrame({"USUBJID": IDS, "TRT01A": ARM, "TRT01P": ARM, "DTHFL": flag()})[::-1]
    config = drafted(tmp_path, adsl=adsl, adtte=adtte)
    assert questions(config) == {"PARAMCD": "which PARAMCD to analyse: OS or PFS"}
    assert source(config)["columns"]["arm"] == "TRT01P"
    rows = pd.DataFrame({"time": times, "died": censored == 0, "treated": TREATED})
    expected = CoxPHFitter().fit(rows, "time", "died").params_["treated"]
    assert answer(tmp_path, "OS") == approx(expected, abs=1e-4)


def test_adam_visits_are_left_open_and_other_files_are_not_further_studies(tmp_path):
    values = {visit: number() for visit in ("Baseline", "Week 8", "Week 24")}
    shared = {"USUBJID": IDS, "TRTP": ARM, "PARAMCD": "ADAS", "ANL01FL": "Y"}
    visits = [pd.DataFrame({**shared, "AVISIT": name, "AVAL": v}) for name, v in values.items()]
    adqs = pd.concat([*visits, visits[-1][:9].assign(ANL01FL=None, AVAL=0)])
    adae = pd.DataFrame({"USUBJID": IDS * 2, "TRTA": [*ARM, *ARM], "AESEV": "MILD"})
    config = drafted(tmp_path, adae=adae, adqs=adqs)
    assert list(questions(config)) == ["visit"] and "Baseline" not in questions(config)["visit"]
    assert answer(tmp_path, "Week 24") == approx(mean_difference(values["Week 24"]))


def test_a_longitudinal_redcap_export(tmp_path):
    later = number()
    first = {"redcap_event_name": "baseline_arm_1", "group": ARM, "phq": number(), "hdl": number()}
    second = {"redcap_event_name": "week_12_arm_1", "phq": later}
    rows = pd.concat(pd.DataFrame({"study_id": IDS, **visit}) for visit in (first, second))
    config = drafted(tmp_path, export=rows.assign(phq_complete=RANDOM.choice([0, 2], 2 * N)))
    assert (source(config)["id"], source(config)["visit"]) == ("study_id", "redcap_event_name")
    assert answer(tmp_path) == approx(mean_difference(later))


def test_a_file_of_outcomes_is_linked_but_another_trial_is_not(tmp_path):
    ids, change = np.arange(N), number()
    baseline = {"id": ids, "arm": ARM, "hdl": number()}
    drafted(tmp_path, baseline=baseline, later={"id": ids[::-1], "change": change[::-1]})
    assert answer(tmp_path) == approx(mean_difference(change))
    (tmp_path / "two").mkdir()
    config = drafted(tmp_path / "two", ash=baseline, birch=baseline | {"hdl": number()})
    assert len(config["datasets"]["trials"]["sources"]) == 2


def test_a_sheet_with_a_row_for_each_arm_is_aggregate_data(tmp_path):
    sheet = {
        "paper": ["Ash", "Ash"],
        "drug_name": ["placebo", "drug"],
        "randomized_n": [60, 62],
        "dropout_e": [10, 4],
        "dropout_n": [58, 61],
        "death_e": [3, 1],
        "duration_weeks": [12, 12],
    }
    config = drafted(tmp_path, arms=sheet)
    assert "datasets" not in config and questions(config)["events"].endswith("dropout_e or death_e")
    lines = "#   n: dropout_n\n          #   events: dropout_e"
    assert lines in (tmp_path / "config/config.yaml").read_text()
    effect = answer(tmp_path, "dropout_e\n          n: dropout_n")
    assert effect == approx(np.log(4 / 57 / (10 / 48)))

"""The methods say what was done: all of it, nothing else, and once."""

import re

import numpy as np
import pandas as pd
import pytest

from kit import ROOT, of_rows, of_table, trials
from manuscript_kit import methods_of, require_plain_and_once
from trialpool import one_stage, two_stage
from trialpool.diagnostics.descriptive.description import describe
from trialpool.estimates.procedures import BY_CODE
from trialpool.estimates.record import Procedure, Stage
from trialpool.estimates.rubin import rubin
from trialpool.estimates.terms import TREATMENT
from trialpool.evidence.disclosure.gate import Gate
from trialpool.evidence.disclosure.names import CategoryNames
from trialpool.methods import WORDS, lookup
from trialpool.report.assembly import known_references
from trialpool.report.outcome_results import OutcomeResults, Run
from trialpool.report.parts import About, OutcomeSection
from trialpool.report.sections.further_results import further_results
from trialpool.report.sections.methods_text import methods_part, methods_parts

COUNTS = {
    "study": ["Ash", "Birch", "Cedar"],
    "events_treatment": [12, 64, 9],
    "n_treatment": [110, 800, 84],
    "events_control": [21, 101, 14],
    "n_control": [108, 820, 86],
}
MEDIANS = {
    "study": ["Ash", "Ash", "Birch", "Birch", "Cedar", "Cedar"],
    "arm": ["drug", "control"] * 3,
    "n": 50,
    "mean": [6.1, 7.4, None, None, 5.2, 6.3],
    "sd": [3.2, 3.9, None, None, None, None],
    "se": [None, None, None, None, 0.5, 0.4],
    "median": [None, None, 6, 8, None, None],
    "q1": [None, None, 4, 5, None, None],
    "q3": [None, None, 9, 11, None, None],
}


def outcome_of(evidence, label="pain", labels=None, **methods):
    runs = {
        name: Run(name, "none", "main", lookup(name).run_prepared(evidence, **options), WORDS[name])
        for name, options in (methods or {"two_stage": {}}).items()
    }
    description = Gate().release(describe({"main": evidence}, [], labels or {}))
    return OutcomeResults(
        About("a", label, "a", label), evidence.question.outcome, description, runs
    )


def methods(*outcomes):
    text = methods_of(*(OutcomeSection(o.about, list(methods_parts(o, None))) for o in outcomes))
    require_plain_and_once(text)
    return text


def of_counts(methods_run=None, **columns):
    return methods(outcome_of(of_table("binary", COUNTS | columns), **methods_run or {}))


def test_each_conversion_names_its_studies_and_its_source():
    text = methods(outcome_of(of_table("continuous", MEDIANS, "control")))
    assert "For Birch, means were estimated from medians (Luo et al. 2018)." in text
    assert "For Birch, standard deviations were estimated from quartiles" in text
    assert "For Cedar, standard deviations were calculated from standard errors" in text
    assert "Ash" not in text


def test_a_standard_error_from_an_interval_is_said_for_that_study_alone():
    table = {"study": ["Ash", "Elm"], "ratio": 0.8, "se": [0.2, None]}
    table |= {"lower": [None, 0.5], "upper": [None, 1.28]}
    assert "For Elm, the standard error was" in two_stage(of_table("survival", table)).description


def test_a_design_effect_is_given_and_is_not_called_a_robust_variance():
    text = of_counts(design_effect=[None, 2.2, None])
    assert "For Birch (design effect 2.2), the variance" in text and "robust" not in text
    assert "design effect" not in of_counts()


def test_mantel_and_haenszel_say_how_they_took_a_cluster_trial():
    counted = {"two_stage": {"pooling": "mantel_haenszel"}}
    assert "For Birch, the counts were divided" in of_counts(counted, design_effect=[None, 2, None])
    assert "divided" not in of_counts(counted)


def test_corrections_and_studies_without_events_are_said_only_where_they_applied():
    text = of_counts(events_treatment=[0, 64, 0], events_control=[3, 101, 0])
    assert "For Ash, a continuity correction of 0.5" in text
    assert "For Cedar, there were no events in either arm" in text
    assert not re.search("continuity|no events", of_counts())


@pytest.mark.parametrize("method", ["two_stage", "one_stage", "combined"])
def test_one_study_is_not_said_to_be_pooled(method):
    text = of_counts({method: {}}, **{name: values[:1] for name, values in COUNTS.items()})
    assert "nothing was pooled" in text
    assert not re.search("Hartung|random effects|at random|I²|permut|main analysis", text)


def test_a_fallback_is_described_in_place_of_the_model_asked_for():
    text = one_stage(of_table("binary", COUNTS | {"events_treatment": 0})).description
    assert "common to all studies" in text and "penalised (Firth 1993)" in text
    assert "varied at random" not in text and "Hartung" not in text


def test_a_one_stage_model_says_which_studies_entered_by_their_estimates():
    some = of_counts({"one_stage": {}}, design_effect=[None, 2.2, None])
    assert "For Birch, the model took the study's own estimate" in some and "baseline" in some
    every = of_counts({"one_stage": {}}, design_effect=2.2)
    assert "Every study entered by its own estimate" in every
    assert not re.search("baseline|logistic", every)
    assert "own estimate in place" not in of_counts({"one_stage": {}})


def test_a_study_that_concerned_one_method_alone_is_not_said_of_the_other():
    fitted = Procedure("It was fitted.")
    sentences = [fitted.about(["Ash"]).of_method("x"), fitted.about(["Ash", "Elm"]).of_method("y")]
    section = OutcomeSection(About("a", "", "a", ""), [methods_part(Stage.SYNTHESIS, sentences)])
    assert methods_of(section) == "For Ash and Elm (only in the y), it was fitted."


def test_numbers_needed_to_treat_are_named_only_if_one_is_given():
    assert "Altman" in of_counts()
    precise_null = {"n_treatment": 90_000, "n_control": 90_000, "events_control": 9000}
    assert "Altman" not in of_counts(**precise_null, events_treatment=[9010, 8990, 9020])


def test_each_figure_of_heterogeneity_has_its_method():
    assert re.search("Q-profile.*Cochran's Q.*adding τ²", of_counts())
    bayesian = of_counts({"bayesian": {}})
    assert "partly reflect the prior" in bayesian and "Q-profile" not in bayesian


def test_truncation_is_said_only_of_the_truncated_interval():
    assert "raised to 1" in of_counts()
    plain = of_counts({"two_stage": {"interval": "hksj"}})
    assert "Hartung and Knapp" in plain and "raised to 1" not in plain


def test_the_floor_on_degrees_of_freedom_is_said_only_where_it_binds():
    def said(df):
        return " ".join(rubin(TREATMENT, [1.0, 1.1, 0.9], [1, 1, 1], df).procedures)

    assert "departure" in said(2) and "departure" not in said(50)
    assert "Barnard" in said(50) and not said(np.inf)


def test_an_imputed_modifier_is_named_by_its_label_with_its_count():
    rows = trials().astype({"male": float})
    rows.loc[rows.index[::50], "male"] = np.nan
    evidence = of_rows(
        "continuous", rows, covariates=[], modifiers=["male"], imputation={"count": 2}
    )
    outcome = outcome_of(evidence)
    outcome.description.labels["male"] = "male sex"
    missing = rows.male.isna().sum()
    assert f"For male sex ({missing} participants), missing values were imputed 2" in methods(
        outcome
    )
    assert "imputed" not in outcome.main.result.description


def test_what_outcomes_and_methods_share_is_said_once_and_the_rest_with_its_scope():
    both = {"two_stage": {}, "one_stage": {}}
    text = methods(
        outcome_of(of_table("binary", COUNTS), "death", **both),
        outcome_of(of_table("continuous", MEDIANS, "control"), "pain", **both),
    )
    assert "as follows: for death, by the odds ratio; for pain, by the mean difference." in text
    assert "For Birch in the analysis of pain, means were" in text
    assert "In the two-stage meta-analysis, and in the one-stage model of death, confid" in text
    assert text.count("Hartung and Knapp") == 1


def test_several_analyses_share_one_section():
    def section(analysis, *sentences):
        about = About(analysis, "", analysis, "")
        return OutcomeSection(about, [methods_part(Stage.SYNTHESIS, sentences)])

    text = methods_of(section("adults", "Both did."), section("children", "Both did.", "One did."))
    assert text == "Both did.\nFor “children”, one did."


@pytest.mark.parametrize("studies", [5, 6])
def test_the_permutation_test_is_named_only_with_its_result(studies):
    table = pd.DataFrame({"estimate": np.linspace(0.1, 1, studies), "se": 0.3})
    outcome = outcome_of(of_table("continuous", table.assign(study=list("ABCDEF")[:studies])))
    reported = [text for text in further_results(outcome).text if "permutation test" in text]
    assert bool(reported) == ("permuting" in methods(outcome)) == (studies == 6)
    assert all("p = 0.031" in " ".join(text.split()) for text in reported)


def test_a_rare_name_is_withheld_from_a_sentence_and_from_all_that_it_holds():
    gate = Gate(names=CategoryNames(rare=("fir",)))
    procedure = gate.release(Procedure("The level 'Fir' was used.").about(["Ash"]))
    assert "Fir" not in procedure + procedure.general


def test_each_sentence_by_code_has_a_note_that_raises_it():
    files = [path for path in ROOT.glob("pipeline/**/*.py") if path.name != "procedures.py"]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    assert [code for code in BY_CODE if f'"{code}"' not in source] == []


def test_every_reference_is_complete():
    known = known_references()
    place = r"\d{4};\d+:\w+|doi:|arXiv:|Dissertation|Proceedings|: Wiley"
    for key, reference in known.items():
        assert reference.startswith(key.split()[0]) and key[-4:] in reference
        assert key[-4:].isdigit() and re.search(place, reference), key

"""The terms that compare studies, and the effects by subgroup that stand beside them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import trialpool
from kit import TREATMENT

COUNT = {"type": "count", "variable": "count", "exposure": "years"}
BINARY = {"type": "binary", "variable": "event"}
SCORE = {"type": "continuous", "variable": "score"}


def trials(people, prognosis=1.5, interaction=-0.7, case_mix=0.1):
    """One model holds in every trial, so there is no ecological bias."""
    generator = np.random.default_rng(1)
    study, arm = np.arange(6 * people) // people, np.arange(6 * people) % 2
    severe = generator.binomial(1, 0.3 + case_mix * study)
    predictor = -1.5 + prognosis * severe + interaction * arm * severe
    times = generator.exponential(np.exp(-predictor))
    return pd.DataFrame(
        {
            "study": study,
            "arm": arm,
            "severe": severe,
            "years": 1.0,
            "count": generator.poisson(np.exp(predictor)),
            "event": generator.binomial(1, 1 / (1 + np.exp(-predictor))),
            "score": predictor + generator.normal(size=len(arm)),
            "time": np.minimum(times, 2),
            "died": (times < 2) * 1,
        }
    )


def fit(rows, outcome, aggregate=(), options=None, **keys):
    evidence = trialpool.prepare(rows, aggregate, outcome=outcome, treatment=TREATMENT, **keys)
    return trialpool.one_stage(evidence, effect="common", **options or {})


def test_a_prognostic_modifier_shows_no_ecological_bias_that_is_not_there():
    rows = trials(12000)
    bias = fit(rows, COUNT, modifier="severe")["ecological_bias"]
    assert bias.se < 0.15 and abs(bias.estimate) < 2 * bias.se


@pytest.mark.parametrize("level", [0, 1])
def test_an_effect_by_subgroup_is_that_of_the_subgroup_alone(level):
    rows = trials(1500, prognosis=0, interaction=-1.5, case_mix=0)
    together = fit(rows, BINARY, modifier="severe").modifiers["severe"][f"treatment[{level}]"]
    alone = fit(rows[rows.severe == level], BINARY)["treatment"]
    assert together.estimate == approx(alone.estimate, abs=alone.se / 4)
    assert together.se == approx(alone.se, rel=0.02)


def test_clusters_limit_the_degrees_of_freedom_of_every_term():
    rows = trials(120).assign(ward=lambda rows: rows.index % 6)
    for interaction, term in (("separated", "across"), ("amalgamated", "amalgamated")):
        options = {"interaction": interaction}
        estimate = fit(rows, SCORE, options=options, modifier="severe", cluster="ward")[term]
        assert estimate.df < 24 and "clustered" in [note.code for note in estimate.notes]


def test_a_published_curve_with_the_modifiers_mean_informs_the_association_across_studies():
    rows = trials(200)
    points = [
        {"study": study, "arm": arm, "time": time, "severe_mean": 0.3 + 0.1 * study}
        | {"survival": (people.time > time).mean(), "at_risk": (people.time > time).sum()}
        for (study, arm), people in rows[rows.study > 2].groupby(["study", "arm"])
        for time in (0, 0.25, 0.5, 1, 1.5, 1.99)
    ]
    outcome = {"type": "survival", "time": "time", "event": "died"}
    result = fit(rows[rows.study <= 2], outcome, pd.DataFrame(points), modifier="severe")
    assert (result["within"].studies, result["across"].studies) == (3, 6)


def test_people_who_are_left_out_of_the_association_across_studies_are_named():
    rows = trials(600)
    rows.loc[(rows.study == 0) & (rows.severe == 1), "event"] = 0
    rows["severe"] = rows.severe.mask(rows.index % 20 == 0)
    notes = " ".join(fit(rows, BINARY, modifier="severe", imputation="none")["across"].notes)
    assert "30 participants with a missing covariate" in notes and "gives no effect" in notes


def test_there_is_no_ecological_bias_without_an_interaction_to_compare():
    rows = trials(200)
    rows.loc[rows.severe == 1, "event"] = 0
    result = fit(rows, BINARY, modifier="severe")
    assert not result["within"].given and not result["ecological_bias"].given

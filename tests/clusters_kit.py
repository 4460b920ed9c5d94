"""Made cluster-randomised trials, with every kind of outcome."""

import numpy as np
import pandas as pd

from kit import OUTCOMES, ROOT, TREATMENT
from measures_kit import MEASURES
from trialpool import prepare

ASKED = {
    "mean_difference": OUTCOMES["continuous"],
    "odds_ratio": OUTCOMES["binary"],
    "hazard_ratio": OUTCOMES["survival"],
    **MEASURES,
}


def made_trial(generator, name, sizes, icc=0.15, effect=0.0, arms=2):
    """`sizes` are those of its clusters, which take the arms in turn."""
    practice = np.repeat(np.arange(len(sizes)), sizes)

    def shared():
        own = generator.normal(size=len(practice)) * (1 - icc) ** 0.5
        return own + generator.normal(size=len(sizes))[practice] * icc**0.5

    arm, age, noise = practice % arms, shared(), shared()
    latent = 0.6 * age + 0.8 * noise + effect * (arm > 0)
    time = np.ceil(15 * np.exp(-latent))
    end, years = generator.integers(15, 60, len(arm)), generator.uniform(0.5, 2, len(arm)).round(2)
    return pd.DataFrame(
        {
            "study": name,
            "practice": practice + 1.0,
            "arm": arm,
            "age": (60 + 10 * age).round(1),
            "male": generator.integers(0, 2, len(arm)),
            "y": latent.round(3),
            "event": (latent > 0.4) * 1,
            "time": np.minimum(time, end),
            "died": (time <= end) * 1,
            "attacks": generator.poisson(years * np.exp(0.6 * latent)),
            "years": years,
        }
    )


def stored_trial():
    """The one that R analysed: 12 practices of unequal size."""
    return pd.read_csv(ROOT / "tests/reference/cluster_trial.csv")


def evidence_of(measure, rows, aggregate=(), cluster="practice", **keys):
    outcome = ASKED[measure] | {"measure": measure}
    keys = {"treatment": TREATMENT, "cluster": cluster} | keys
    return prepare(rows, aggregate, outcome=outcome, **keys)

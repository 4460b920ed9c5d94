"""A RevMan export goes from `trialpool init --from` to RevMan's own numbers."""

import numpy as np
import pandas as pd
import yaml
from pytest import approx

from trialpool import load, two_stage
from trialpool.cli import main

Z = 1.959964
STUDIES = ["Ash 2004", "Birch 2009", "Cedar 2015"]
N1, N2 = np.array([110, 150, 40]), np.array([108, 149, 86])


def plot(number, figures, effects, variances, weights, scale=np.asarray):
    """Return the rows of one analysis, as RevMan Web exports them."""
    limits = {"CI start": effects - Z * variances**0.5, "CI end": effects + Z * variances**0.5}
    printed = {name: scale(values) for name, values in {"Mean": effects, **limits}.items()}
    labels = {"Analysis group": 1, "Analysis number": number, "Analysis name": f"Plot {number}"}
    sizes = {"Study": STUDIES, "Experimental N": N1, "Control N": N2}
    shares = {"Weight": 100 * weights / weights.sum()}
    return pd.DataFrame(labels | sizes | figures | printed | shares)


def mantel_haenszel_risk_ratio():
    """Return a plot, its log risk ratio, and the standard error of Greenland and Robins."""
    a, c, total = np.array([12, 18, 9]), np.array([21, 31, 14]), N1 + N2
    r, s = a * N2 / total, c * N1 / total
    variance = ((N1 * N2 * (a + c) - a * c * total) / total**2).sum() / (r.sum() * s.sum())
    figures = {"Experimental cases": a, "Control cases": c}
    rows = plot(1, figures, np.log(r / s), 1 / a - 1 / N1 + 1 / c - 1 / N2, s, np.exp)
    return rows, np.log(r.sum() / s.sum()), variance**0.5


def random_mean_difference():
    """Return a plot, and its mean difference and standard error by DerSimonian and Laird."""
    means, sd1, sd2 = np.array([4.0, 7.5, 2.0]), np.array([2.0, 3, 9]), np.array([5.0, 3, 2])
    effects, variances = means - 6, sd1**2 / N1 + sd2**2 / N2
    w = 1 / variances
    q = w @ (effects - np.average(effects, weights=w)) ** 2
    w = 1 / (variances + (q - 2) / (w.sum() - w @ w / w.sum()))
    figures = {"Experimental mean": means, "Experimental SD": sd1}
    rows = plot(2, figures | {"Control mean": 6, "Control SD": sd2}, effects, variances, w)
    return rows, np.average(effects, weights=w), w.sum() ** -0.5


def drafted(folder, *plots):
    pd.concat(plots).round(6).to_csv(folder / "rows.csv", index=False)
    assert main(["init", str(folder), "--from", str(folder / "rows.csv")]) == 0
    return yaml.safe_load((folder / "config/config.yaml").read_bytes())["analyses"]


def test_each_plot_gets_its_measure_and_the_model_that_its_weights_show(tmp_path):
    plots = mantel_haenszel_risk_ratio(), random_mean_difference()
    analyses = drafted(tmp_path, *(rows for rows, _, _ in plots))
    for (name, keys), (_, estimate, se) in zip(analyses.items(), plots, strict=True):
        effect = two_stage(load(tmp_path, name), **keys["methods"]["two_stage"])["treatment"]
        assert (effect.estimate, effect.se) == approx((estimate, se))
        assert effect.upper == approx(estimate + Z * se, abs=1e-6)


def test_random_effects_are_seen_when_a_trial_stands_twice(tmp_path):
    rows = random_mean_difference()[0].assign(Study=["Ash 2004", "Ash 2004", "Cedar 2015"])
    (keys,) = drafted(tmp_path, rows).values()
    assert keys["methods"]["two_stage"]["tau2"] == "DL"
    assert "CONFIRM: the file does not state" in (tmp_path / "config/config.yaml").read_text()


def test_subgroups_without_a_total_are_analyses_of_their_own(tmp_path):
    rows = mantel_haenszel_risk_ratio()[0]
    analyses = drafted(tmp_path, rows.assign(Subgroup="Early"), rows.assign(Subgroup="Late"))
    assert [keys["label"] for keys in analyses.values()] == ["Plot 1: Early", "Plot 1: Late"]
    assert main(["check", str(tmp_path)]) == 0


def test_the_measure_of_bare_ratios_is_left_open(tmp_path):
    effects, variances = np.array([-0.3, -0.1, 0.2]), np.array([0.04, 0.02, 0.09])
    figures = {"GIV Mean": effects, "GIV SE": variances**0.5}
    (keys,) = drafted(
        tmp_path, plot(1, figures, effects, variances, 1 / variances, np.exp)
    ).values()
    assert "hazard_ratio" in keys["outcome"] and "mean_difference" not in keys["outcome"]

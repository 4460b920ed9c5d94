"""The made trials with age in three bands, as rows and as published tables."""

import numpy as np
import pandas as pd

from kit import OUTCOMES, TREATMENT, reference
from measures_kit import MEASURES, people
from trialpool import prepare

STORED = reference("modifiers")
SPLINE = {"variable": "age", "knots": [50, 60, 70]}
EVERY_MEASURE = MEASURES | {
    "mean_difference": OUTCOMES["continuous"],
    "odds_ratio": OUTCOMES["binary"],
    "hazard_ratio": OUTCOMES["survival"],
}


def banded():
    rows = people()
    return rows.assign(band=np.array(list("abc"))[np.digitize(rows.age, STORED["cuts"], True)])


def examined(measure="odds_ratio", rows=None, aggregate=(), modifiers=("band",), **keys):
    outcome = EVERY_MEASURE[measure] | {"measure": measure}
    rows = banded() if rows is None else rows
    keys = {"treatment": TREATMENT, "modifiers": modifiers} | keys
    return prepare(rows, aggregate, outcome=outcome, **keys)


def tables(rows, measure="odds_ratio"):
    figures = {
        "binary": {"events": ("event", "sum")},
        "continuous": {"mean": ("y", "mean"), "sd": ("y", "std")},
        "count": {"events": ("attacks", "sum"), "exposure": ("years", "sum")},
    }[EVERY_MEASURE[measure]["type"]]
    table = rows.groupby(["study", "band", "arm"]).agg(n=("arm", "size"), **figures).reset_index()
    return table.rename(columns={"band": "level"}).assign(modifier="band")


def split(measure="odds_ratio"):
    """Five trials' rows, and the tables of the other three."""
    rows = banded()
    printed = rows.study.isin(["S2", "S5", "S8"])
    return rows[~printed], tables(rows[printed], measure)


def figures(result, column="estimate", kind="within["):
    return [getattr(e, column) for e in result.estimates if e.term.startswith(kind)]


def numbers(result):
    return pd.DataFrame(e.row() for e in result.estimates)[["estimate", "se", "p"]].to_numpy()

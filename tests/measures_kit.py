"""The made trials, asked for each of the measures beyond the defaults."""

import pandas as pd

from kit import OUTCOMES, TREATMENT, reference, trials
from trialpool import prepare

STORED = reference("measures")
MEASURES = {
    "risk_ratio": OUTCOMES["binary"],
    "risk_difference": OUTCOMES["binary"],
    "standardised_mean_difference": OUTCOMES["continuous"],
    "rate_ratio": {"type": "count", "variable": "attacks", "exposure": "years"},
    "restricted_mean": OUTCOMES["survival"] | {"horizon": 20},
}


def people():
    return trials().assign(attacks=STORED["attacks"], years=STORED["years"])


def asked(measure, rows=None, aggregate=(), time_unit=1, **keys):
    outcome = MEASURES.get(measure, OUTCOMES["binary"]) | {"measure": measure}
    if "horizon" in outcome:
        outcome["horizon"] *= time_unit
    rows = people() if rows is None else rows
    return prepare(rows, aggregate, outcome=outcome, **{"treatment": TREATMENT} | keys)


def sparse_arms():
    """The stored sparse tables, a row for each arm."""
    tables = pd.DataFrame(STORED["tables"]).assign(study=list("ABCDEFGH"))
    arms = [
        tables[["study"]].assign(arm=arm, events=tables[events], n=tables[n])
        for arm, events, n in ((0, "c", "n2"), (1, "a", "n1"))
    ]
    return pd.concat(arms, ignore_index=True)


def of_tables(measure, *others, arms=None, **keys):
    arms = sparse_arms() if arms is None else arms
    outcome = {"type": "binary", "measure": measure, **keys}
    if measure == "rate_ratio":
        arms, outcome = arms.rename(columns={"n": "exposure"}), {"type": "count"}
    return prepare(aggregate=[arms, *others], outcome=outcome, treatment={"reference": 0})


def sparse_people():
    """The same tables, a row for each person."""
    rows = [
        (arm.study, arm.arm, int(i < arm.events))
        for arm in sparse_arms().itertuples()
        for i in range(arm.n)
    ]
    return pd.DataFrame(rows, columns=["study", "arm", "event"]).assign(
        attacks=lambda t: t.event, years=1.0
    )


def figures(found):
    return [found.estimate, found.se]


def codes(found):
    return {note.code for note in (*found.warnings, *found.notes)}

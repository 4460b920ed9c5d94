"""A small review of two outcomes, with published figures and study details."""

import pandas as pd

from kit import OUTCOMES, TREATMENT, project, trials
from trialpool import two_stage

DETAILS = pd.DataFrame(
    {
        "Trial": [f"s{i}" for i in range(1, 9)] + ["P", "Never sent"],
        "Year": [1990, 1994, 1999, 2001, 2003, 2008, 2011, 2015, 2020, 2021],
        "Risk of bias": ["low", "High"] * 5,
    }
)
PRINTED = """study,outcome,arm,n,events,mean,sd
P,event,0,100,30,,
P,event,1,100,20,,
P,score,0,100,,5,2
P,score,1,100,,4,2
Q,event,0,50,9,,
Q,event,1,50,4,,
"""
TWO = {"event": OUTCOMES["binary"], "score": OUTCOMES["continuous"]}


def review(folder, rows=None, files=None, source=None, sources=("rows.csv",), **keys):
    analysis = {"dataset": "d", "treatment": TREATMENT, "outcomes": TWO, "methods": ["two_stage"]}
    sources = [{"file": file, "study_column": "study"} | (source or {}) for file in sources]
    config = {"datasets": {"d": {"sources": sources}}, "analyses": {"a": analysis | keys}}
    given = {"rows.csv": trials() if rows is None else rows, "details.csv": DETAILS}
    return project(folder, config, given | {"printed.csv": PRINTED} | (files or {}))


def figures_of(evidence, method=two_stage):
    found = method(evidence)["treatment"]
    return [found.estimate, found.se, found.studies, found.participants]

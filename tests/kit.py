"""What the tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import trialpool
from trialpool.evidence.disclosure.rule import OutcomeData, gates

ROOT = Path(__file__).parents[1]
OUTCOMES = {
    "continuous": {"type": "continuous", "variable": "y"},
    "binary": {"type": "binary", "variable": "event"},
    "survival": {"type": "survival", "time": "time", "event": "died"},
}
TREATMENT = {"variable": "arm", "reference": 0}


def reference(name):
    return json.loads((ROOT / "tests/reference" / f"{name}.json").read_text())


def trials():
    """Eight made trials with every kind of outcome."""
    return pd.read_csv(ROOT / "tests/reference/trials.csv")


def resource(name):
    return pd.read_csv(ROOT / "resources" / f"{name}.csv")


def of_rows(kind, rows=None, **keys):
    keys = {"covariates": ["age", "male"], "treatment": TREATMENT} | keys
    return trialpool.prepare(trials() if rows is None else rows, outcome=OUTCOMES[kind], **keys)


def of_table(kind, table, reference=None, **keys):
    keys = {"treatment": {"reference": reference}} | keys
    return trialpool.prepare(aggregate=pd.DataFrame(table), outcome={"type": kind}, **keys)


def released(evidence, value, smallest=5):
    """The value as it leaves the gate of an analysis with this one outcome."""
    return gates({"": OutcomeData(evidence)}, smallest).of("").release(value)


def note(estimate):
    return estimate.row()["note"]


def project(folder, config, files=None):
    """`config` is YAML text or its content; `files` holds text, bytes or data frames by name."""
    (folder / "config").mkdir(parents=True, exist_ok=True)
    text = config if isinstance(config, str) else yaml.safe_dump(config, sort_keys=False)
    (folder / "config/config.yaml").write_text(text, encoding="utf-8")
    for name, content in (files or {}).items():
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def command(*arguments):
    return [sys.executable, "-m", "trialpool", *map(str, arguments)]


def run(folder, *options, succeeds=True, **environment):
    """Run the workflow, and give all that it printed."""
    done = subprocess.run(
        command("run", folder, *options),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env=os.environ | environment,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


def table(folder, name="estimates"):
    path = folder / "results" / f"{name}.csv"
    return pd.read_csv(
        path,
        dtype={"study": str},
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )


def curves_of(rows, intervals=6):
    """Kaplan-Meier curves as a paper would print them, read off to three decimals."""
    lines = []
    for study, both in rows.groupby("study"):
        marks = np.linspace(0, both.time.max(), intervals + 1)[:-1]
        for arm, own in both.groupby("arm"):
            times, deaths = np.unique(own.time[own.died == 1], return_counts=True)
            levels = np.cumprod(1 - deaths / [(own.time >= t).sum() for t in times]).round(3)
            points = zip([0, *times, own.time.max()], [1, *levels, levels[-1]], strict=True)
            names = {"study": study, "arm": arm, "events": own.died.sum()}
            lines += [names | {"time": t, "survival": level} for t, level in points]
            lines += [names | {"time": t, "at_risk": (own.time >= t).sum()} for t in marks]
    return pd.DataFrame(lines)


def one_file(folder, content, name="trial.csv", variables=None, analysis=None, **source):
    """A project of one participant file, with the columns y, arm and age unless told otherwise."""
    source = ({} if "study_column" in source else {"study": "A"}) | {"file": name} | source
    asked = {
        "dataset": "d",
        "outcome": OUTCOMES["continuous"],
        "covariates": ["age"],
        "imputation": "none",
    }
    asked |= {"treatment": {"variable": "arm", "reference": "placebo"}} | (analysis or {})
    config = {
        "datasets": {"d": {"variables": variables or {}, "sources": [source]}},
        "analyses": {"a": asked},
    }
    return project(folder, config, {} if content is None else {name: content})


def one_table(folder, content, kind, name="table.csv", reference="placebo", **entry):
    """A project of one aggregate file."""
    asked = {
        "aggregate": [{"file": name, **entry}],
        "outcome": {"type": kind},
        "treatment": {"reference": reference},
    }
    return project(folder, {"analyses": {"a": asked}}, {} if content is None else {name: content})

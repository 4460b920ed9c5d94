"""After any edits to a config and its files, a rerun gives what a run from nothing gives."""

import random
import shutil

import numpy as np
import pandas as pd
import yaml

from kit import project
from trialpool.workflow.folder.plan_file import RULES
from workflow_kit import run_here

CONFIG = """
datasets:
  d:
    variables: {stage: {levels: [I, II, III]}, age: {}}
    sources:
      - {file: towns.csv, study_column: town, columns: {smokes: {from: habit}}}
      - {file: ash.parquet, study: Ash, not_measured: [smokes]}
analyses:
  a:
    dataset: d
    aggregate: [table.csv]
    treatment: {variable: arm, reference: control}
    outcomes: {score: {type: continuous, variable: score}}
    covariates: [age]
    modifiers: [stage]
    imputation: {count: 2, sweeps: 2}
    methods: {two_stage: {}}
    subsets: {}
"""
UNDRAWN = [rule for rule in RULES if rule not in ("draw", "tables", "report")]


def people(seed, size):
    generator, arm = np.random.default_rng(seed), np.arange(size) % 2
    rows = pd.DataFrame(
        {
            "arm": np.where(arm, "drug", "control"),
            "score": generator.normal(70 + 3 * arm, 8).round(1),
            "relapse": generator.integers(2, size=size),
            "age": generator.normal(55, 9, size).round(),
            "height": generator.normal(170, 9, size).round(),
            "stage": generator.choice(["I", "II"], size),
            "habit": generator.choice(["kuřák", "nekuřák"], size),
        }
    )
    return rows.assign(age=rows.age.mask(rows.index % 7 == 0), stage=rows.stage.mask(rows.age < 48))


class Review:
    """A project whose files could be read in two ways, depending on what else is asked of them.

    One is in an old code page, one has rows that are empty in the columns used, and one is a table
    by an imputed modifier.
    """

    def __init__(self):
        self.config = yaml.safe_load(CONFIG)
        self.dataset, self.analysis = self.config["datasets"]["d"], self.config["analyses"]["a"]
        self.towns = people(1, 80).assign(town=np.repeat(["Plzeň", "Třebíč"], 40))
        self.ash = pd.concat([pd.DataFrame({"height": [160.0] * 5}), people(2, 40)])
        self.levels = ["I", "II"]

    def write(self, folder):
        table = "study,outcome,modifier,level,arm,n,mean,sd\n" + "".join(
            f"Yew,score,stage,{level},{arm},20,{70 + 2 * i + j},8\n"
            for i, level in enumerate(self.levels)
            for j, arm in enumerate(["control", "drug"])
        )
        files = {"table.csv": table, "ash.parquet": self.ash.to_parquet(index=False)}
        files["towns.csv"] = self.towns.to_csv(index=False).encode("cp1250")
        return project(folder, self.config, files)


def toggle(mapping, key, value):
    if mapping.pop(key, None) is None:
        mapping[key] = value


def smokers(review, _):
    rule = review.dataset["sources"][0]["columns"]["smokes"]
    toggle(rule, "recode", {"kuřák": "yes", "nekuřák": "no"})
    toggle(review.analysis["subsets"], "smokers", {"where": 'smokes == "yes"'})


def correct_a_value(review, chance):
    rows = chance.choice([review.towns, review.ash])
    column = rows.columns.get_loc(chance.choice(["score", "age", "height"]))
    rows.iloc[chance.randrange(5, len(rows)), column] = chance.randrange(40, 90)


def third_level(review, _):
    review.levels = ["I", "II", "III"][: 5 - len(review.levels)]


def new_seed(review, chance):
    review.config["seed"] = chance.randrange(2, 99)


EDITS = [
    smokers,
    correct_a_value,
    third_level,
    new_seed,
    lambda r, _: toggle(
        r.analysis["subsets"], "tall", {"where": "height > 165", "modifiers": True}
    ),
    lambda r, _: toggle(
        r.analysis["outcomes"], "relapse", {"type": "binary", "variable": "relapse"}
    ),
    lambda r, _: toggle(r.analysis, "covariates", ["age", "height"]),
    lambda r, _: toggle(r.analysis, "participants_from", ["Ash"]),
    lambda r, _: toggle(r.analysis["methods"]["two_stage"], "tau2", "DL"),
    lambda r, _: toggle(r.analysis["imputation"], "method", "joint"),
    lambda r, _: toggle(r.dataset["variables"]["age"], "label", "age at entry"),
    lambda r, _: toggle(r.config, "smallest_group", 12),
]


def outputs(folder):
    paths = [path for job in run_here(folder, UNDRAWN) for path in (job.record, job.table)]
    return {path: (folder / path).read_bytes() for path in paths if (folder / path).exists()}


def results(folder):
    run_here(folder)
    paths = [path for path in folder.glob("results/**/*") if path.is_file()]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def differing(one, other):
    return sorted(name for name in one | other if one.get(name) != other.get(name))


def test_a_rerun_equals_a_run_from_nothing(tmp_path):
    """Every edit is made once, in a random order, and then a few again, which undoes most."""
    chance, review = random.Random(1), Review()
    rerun, fresh = tmp_path / "rerun", tmp_path / "fresh"
    earlier = outputs(review.write(rerun))
    for edit in [*chance.sample(EDITS, len(EDITS)), *chance.sample(EDITS, 4)]:
        edit(review, chance)
        shutil.rmtree(fresh, ignore_errors=True)
        now = outputs(review.write(rerun))
        assert not differing(now, outputs(review.write(fresh)))
        assert differing(now, earlier), "the edit changed nothing, and so tried nothing"
        earlier = now
    assert not differing(results(rerun), results(fresh))

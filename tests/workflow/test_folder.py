"""The results folder, the workers and the plan, without Snakemake."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from kit import OUTCOMES, TREATMENT, one_table, project, trials
from trialpool import InputError, load
from trialpool.errors import Stopped
from trialpool.text import slug
from trialpool.workflow.folder import cache
from trialpool.workflow.folder.results import is_intact, publish
from trialpool.workflow.running.rules import plan_workflow
from trialpool.workflow.running.workers import Workers
from trialpool.workflow.steps import ingest
from trialpool.workflow.steps.task import Task

TRIALS = "study,estimate,se\nA,0.1,0.2\n"


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def listing(folder):
    paths = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def test_only_a_runs_own_unchanged_files_are_replaced_or_removed():
    publish("tables", {"a.csv": "1", "b.csv": "1", "c.csv": "1"})
    for name in ("b.csv", "d.csv", "mine.csv"):
        Path("results", name).write_text("mine")
    assert not is_intact("tables")
    publish("tables", {"a.csv": "2", "d.csv": "2"})
    moved = {"edited/b.csv": "mine", "edited/d.csv": "mine"}
    assert listing("results") == {"a.csv": "2", "d.csv": "2", "mine.csv": "mine"} | moved
    Path("results/d.csv").write_text("mine again")
    publish("tables", {})
    assert listing("results/edited")["d_2.csv"] == "mine again" and is_intact("tables")


def test_a_manifest_cannot_reach_outside_the_results():
    publish("tables", {})
    Path("data.csv").write_text("data")
    Path("results/.written.json").write_text(
        json.dumps({"written": {"tables": {"../data.csv": []}}})
    )
    publish("tables", {})
    assert Path("data.csv").read_text() == "data"


def test_the_first_releases_results_are_kept_apart_and_the_users_stay():
    old = {"report.html": "How this report was made figures/a_01_plot.svg, .pdf"}
    old |= dict.fromkeys(["figures/a_01_plot.pdf", "estimates.csv", "details/egger.csv"], "old")
    own = dict.fromkeys(["figures/a_02_mine.svg", "details/notes.csv", "draft.docx"], "mine")
    for name, text in (old | own).items():
        Path("results", name).parent.mkdir(parents=True, exist_ok=True)
        Path("results", name).write_text(text)
    publish("tables", {"estimates.csv": "new"})
    assert listing("results") == own | {"estimates.csv": "new"}
    assert listing("cache/earlier_results") == old


def test_work_that_no_recent_run_used_is_removed():
    Path("cache/pool").mkdir(parents=True)
    Path("other.yaml").touch()
    keys = [f"a-{number:020}" for number in range(7)]
    for key in keys:
        Path(f"cache/pool/{key}.parquet").touch()
        cache.tidy(["other.yaml" if key == keys[0] else "config.yaml"], [key], ["pool"])
    assert sorted(path.stem for path in Path("cache/pool").iterdir()) == [keys[0], *keys[3:]]


def test_a_fault_of_a_moment_is_not_stored_as_the_files():
    one_table(Path(), TRIALS, "continuous")
    job = next(iter(plan_workflow([], None).jobs.values()))
    Path("table.csv").write_text(TRIALS.replace("0.1", "oops"))
    with pytest.raises(Stopped, match="changed during the run"):
        ingest.run(Task(job.spec, job.inputs, Path(job.path)))
    assert not Path(job.path).exists()


def test_names_that_differ_in_script_case_or_punctuation_get_files_of_their_own():
    names = ["первый", "второй", "A b", "a b", "a_b", "a.b"]
    asked = {
        "dataset": "d",
        "outcome": OUTCOMES["continuous"],
        "treatment": TREATMENT,
        "methods": ["two_stage"],
    }
    datasets = {"d": {"sources": [{"file": "rows.csv", "study_column": "study"}]}}
    project(
        Path(),
        {"datasets": datasets, "analyses": dict.fromkeys(names, asked)},
        {"rows.csv": trials()},
    )
    exported = plan_workflow([], None).tables.spec["names"]["extracts"]
    assert len({slug(name).casefold() for name in exported}) == len(names)


def test_too_many_covariates_are_refused_at_once():
    asked = {
        "aggregate": "t.csv",
        "outcome": {"type": "binary"},
        "covariates": [f"x{i}" for i in range(2000)],
    }
    with pytest.raises(InputError, match="2,000 covariates are past the limit"):
        load(project(Path(), {"analyses": {"a": asked}}), "a")


def test_a_failed_job_is_named_and_its_values_stay_out_of_its_log(tmp_path, monkeypatch):
    home = tmp_path / "my programs"
    venv.create(home, system_site_packages=False, symlinks=os.name == "posix")
    monkeypatch.setattr(
        sys,
        "executable",
        str(home / ("bin/python" if os.name == "posix" else "Scripts/python.exe")),
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    Path("numpy.py").write_text("raise SystemExit")  # a user's own file
    workers = Workers(1)
    order = {"stage": "replicate", "inputs": {}, "output": "job.parquet", "log": "job.log"}
    reason = workers.perform(order | {"spec": {"design": "quillfeather"}})
    workers.close()
    assert "quillfeather" in reason and "job.log" in reason
    log = Path("job.log").read_text()
    assert log.startswith("job.parquet: ModuleNotFoundError") and "quillfeather" not in log


def test_workers_end_when_their_run_is_killed():
    script = (
        "from trialpool.workflow.running.workers import *; Workers(2).warm_up(); print(); input()"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-u", "-c", script], **pipes) as run:
        run.stdout.readline()
        run.kill()
        # The workers share this stream, so it ends only when they do.
        assert run.communicate(timeout=60)[1] == b""

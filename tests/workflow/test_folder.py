"""The results folder, the workers and the plan, without Snakemake."""

import json
import os
import subprocess
import sys
import time
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from kit import OUTCOMES, TREATMENT, one_table, project, trials
from trialpool import InputError, load
from trialpool.core import limits
from trialpool.core.errors import Stopped
from trialpool.core.text import file_stem
from trialpool.workflow.folder import cache
from trialpool.workflow.folder.files import require_writable
from trialpool.workflow.folder.plan_file import PLAN, Plan, PlannedJob, recorded_plan
from trialpool.workflow.folder.results import is_intact, publish
from trialpool.workflow.running.command import without_config_files
from trialpool.workflow.running.processes import CAN_COPY, Program
from trialpool.workflow.running.turns import Turns
from trialpool.workflow.running.worker import run_job
from trialpool.workflow.running.workers import Workers
from workflow_kit import new_jobs, planned, run_here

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
    assert is_intact("tables")
    Path("results/d.csv").write_text("mine again")
    publish("tables", {})
    assert (
        listing("results/edited")["d_2.csv"] == "mine again" and not Path("results/a.csv").exists()
    )


def test_a_manifest_cannot_reach_outside_the_results():
    publish("tables", {})
    Path("data.csv").write_text("data")
    Path("results/.written.json").write_text(
        json.dumps({"written": {"tables": {"../data.csv": []}}})
    )
    publish("tables", {})
    with pytest.raises(ValueError, match="inside results"):
        publish("tables", {"figures/../../data.csv": ""})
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


def first_job():
    one_table(Path(), TRIALS, "continuous")
    return next(iter(planned(Path()).values()))


def test_a_fault_of_a_moment_is_not_stored_as_the_files():
    job = first_job()
    Path("table.csv").write_text(TRIALS.replace("0.1", "oops"))
    with pytest.raises(Stopped, match="changed during the run"):
        run_job(job, [])
    assert not job.is_done


def test_a_job_can_read_only_the_inputs_of_its_rule():
    run_job(first_job(), [])
    (assembly,) = (job for job in planned(Path()).values() if job.rule == "assemble")
    with pytest.raises(LookupError, match="does not list its input cache/ingest"):
        run_job(assembly, [])


def test_a_recorded_plan_cannot_name_a_file_outside_the_cache():
    job = first_job()
    Plan("", {}, {job.key: job}).record()
    assert recorded_plan().jobs == {job.key: job}
    cache.write_record(PLAN, {"identity": "", "states": {}, "jobs": [vars(job) | {"key": "../a"}]})
    assert recorded_plan() is None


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
    run_here(Path(), ("ingest", "assemble"))
    stems = {file_stem(name).casefold() for name in names}
    assert len(stems) == len(list(Path("cache/assemble").iterdir())) == len(names)


def test_too_many_covariates_are_refused_at_once():
    asked = {
        "aggregate": "t.csv",
        "outcome": {"type": "binary"},
        "covariates": [f"x{i}" for i in range(2000)],
    }
    with pytest.raises(InputError, match="2,000 covariates are past the limit"):
        load(project(Path(), {"analyses": {"a": asked}}), "a")


def test_too_many_outcomes_in_too_many_subsets_are_refused_before_any_file_is_read():
    outcomes = {f"o{i}": {"type": "binary"} for i in range(26)}
    subsets = {f"s{i}": {"exclude": "A"} for i in range(20)}
    asked = {"aggregate": "t.csv", "outcomes": outcomes, "subsets": subsets}
    with pytest.raises(InputError, match="are 520 analyses, past the limit of 500"):
        load(project(Path(), {"analyses": {"a": asked}}), "a")


def test_too_many_jobs_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "JOBS", 5)
    with pytest.raises(InputError, match="more than the limit of 5 jobs"):
        first_job()


def test_a_folder_that_cannot_be_written_to_is_refused_by_name():
    Path("results").touch()  # permissions would not stop root
    with pytest.raises(InputError, match="results: a run must write in this folder"):
        require_writable(Path())


@pytest.mark.parametrize(
    ("given", "others"),
    [
        ("--configfile a b -n", ["-n"]),
        ("all --configf a b", ["all"]),
        ("--configfile=c --config x=1 --configfiles a b", ["--config", "x=1"]),
    ],
)
def test_no_spelling_of_configfile_reaches_snakemake(given, others):
    files = [str(Path.cwd() / name) for name in "ab"]
    assert without_config_files(given.split()) == (others, files)


def test_a_newly_installed_font_draws_again_and_refits_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    before = planned(one_table(Path(), TRIALS, "continuous"))
    Path("fonts").mkdir()
    Path("fonts/new.ttf").touch()
    assert new_jobs(before, planned(Path())).keys() == {"draw", "tables", "report"}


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
    workers = Workers(Path(), print)
    arguments = [["quillfeather", {}], {"seed": 1, "start": 0, "stop": 1}]
    job = PlannedJob("replicate", f"a-{0:020}", "simulations.replicate", arguments, {}, 0)
    with pytest.raises(Stopped, match=r"quillfeather.*job\.log"):
        workers.ask({"about": "a job", "job": vars(job), "inputs": [], "log": "job.log"})
    workers.close()
    log = Path("job.log").read_text()
    assert log.startswith("a job: ModuleNotFoundError") and "quillfeather" not in log


@pytest.mark.skipif(not CAN_COPY, reason="elsewhere no worker is a copy")
@pytest.mark.parametrize(
    ("number", "reason"), [("SIGKILL", "status -9.*If memory ran out"), ("SIGINT", "interrupted")]
)
def test_a_copied_worker_says_how_it_ended_and_leaves_the_others_at_work(number, reason):
    Path("fatal.py").write_text(f"import signal; signal.raise_signal(signal.{number})")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", os.pathsep.join([str(Path.cwd()), *sys.path]))
        original = Program(Path(), [], print)
    doomed, other = original.copy("a job"), original.copy("another job")
    doomed.tell({"load": ["fatal"]})
    with pytest.raises(Stopped, match=f"(?s)a job: .*{reason}"):
        doomed.ask({"about": "a job"})
    assert "KeyError" in other.ask({"about": "no order"})["failure"]
    other.kill()
    assert other.exit_status() == -9
    original.kill()


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a worker first finishes its job")
def test_a_busy_worker_ends_when_its_run_is_killed():
    Path("slow.py").write_text("import time; print('busy', flush=True); time.sleep(600)")
    worker = [sys.executable, "-m", "trialpool.workflow.running.worker", "slow"]
    script = f"import subprocess; subprocess.run({worker!r})"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as run:
        assert run.stderr.readline() == b"busy\n"
        run.kill()
        # The worker shares this stream, so it ends only when the worker does.
        assert run.communicate(timeout=60)[1] == b""


def test_of_the_jobs_that_wait_for_a_turn_the_lowest_rank_goes_first():
    turns, order = Turns(1), []

    def job(rank):
        with turns.take(rank):
            order.append(rank)

    with ThreadPoolExecutor(3) as threads, turns.take(9):
        threads.map(job, [2, 0, 1])
        while len(turns._waiting) < 3:
            time.sleep(0.01)
        assert not order
    assert order == [0, 1, 2]


@pytest.mark.skipif(not CAN_COPY, reason="elsewhere no worker loads ahead")
def test_the_worker_that_loaded_ahead_is_kept_for_the_job_that_needs_it(monkeypatch):
    Path("slow.py").write_text("open('loaded', 'w').close()")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path.cwd()), *sys.path]))
    monkeypatch.setattr("trialpool.workflow.running.workers.processors", lambda: 2)
    workers = Workers(Path(), print)
    workers.load_ahead([["slow"], [], ["slow"]])
    other, reserved = (workers._idle_worker("a job", modules) for modules in ([], ["slow"]))
    reserved.ask({"about": "no order"})
    assert Path("loaded").exists() and workers._all[1:] == [reserved, other]
    workers.close()

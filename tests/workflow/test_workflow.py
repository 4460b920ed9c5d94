"""Reruns, kills and refusals, through Snakemake itself."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import yaml

from kit import OUTCOMES, ROOT, TREATMENT, command, of_rows, one_table, project, run, table, trials
from trialpool import load, two_stage
from trialpool.workflow.folder.lock import FolderLock
from workflow_kit import new_jobs, planned, run_here

IMPUTATION = {"count": 2, "sweeps": 2}
WRITING = {"draw": 2, "tables": 1, "report": 1}


def config(studies=("S1", "S2"), title="First", **two_stage_options):
    sources = [{"file": f"{name}.csv", "study": name} for name in studies]
    rows = {
        "dataset": "d",
        "outcome": OUTCOMES["continuous"],
        "treatment": TREATMENT,
        "covariates": ["age"],
    }
    rows |= {"imputation": IMPUTATION, "methods": {"two_stage": two_stage_options}}
    other = {"aggregate": "other.csv", "outcome": {"type": "survival"}, "methods": ["two_stage"]}
    return {
        "title": title,
        "datasets": {"d": {"sources": sources}},
        "analyses": {"rows": rows, "other": other},
    }


def rows():
    return trials().assign(age=lambda t: t.age.mask(t.index % 9 == 0))


def jobs(output):
    return Counter(re.findall(r"^(?:local)?rule (?!all)(\w+):", output, re.MULTILINE))


def logged_jobs(folder):
    return jobs((folder / "logs/snakemake.log").read_text(encoding="utf-8"))


def snakemake(folder, *options, cwd=ROOT):
    own = [sys.executable, "-m", "snakemake", "--cores", "1", "--directory", folder, *options]
    return subprocess.run(own, cwd=cwd, capture_output=True, encoding="utf-8")


def jobs_after(folder, *edit):
    """Count the jobs that an edit calls for, without starting Snakemake."""
    return new_jobs(planned(folder), planned(project(folder, *edit)))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    files = {f"{name}.csv": own for name, own in rows().groupby("study")}
    files["other.csv"] = "study,estimate,se\nA,0.1,0.2\n"
    files["S1.csv"] = files["S1.csv"].assign(padding="x" * 15_000)  # past Snakemake's own checksums
    folder = project(tmp_path_factory.mktemp("a {b} 'c'"), config(), files)
    run(folder, "--cores", "2")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def test_the_workflow_gives_what_the_library_gives(finished):
    evidence = of_rows(
        "continuous", rows().query("study <= 'S2'"), covariates=["age"], imputation=IMPUTATION
    )
    found, expected = table(finished).iloc[0], two_stage(evidence)["treatment"]
    assert (found.estimate, found.se, found.df) == (expected.estimate, expected.se, expected.df)


def test_a_run_ends_briefly_on_the_findings_and_logs_the_rest(folder):
    lines = run(project(folder, config(title="Second"))).splitlines()
    assert lines[0].startswith("0 of 2 steps") and len(lines) <= 40 and not jobs("\n".join(lines))
    assert lines[-1] == f"The report is {folder.resolve() / 'results/report.html'}"
    # A run with nothing to do ends alike, as does Snakemake's own command, and both keep the log.
    ending = "\n".join(lines[lines.index("") :]) + "\n"
    idle = run(folder, PYTHONPROFILEIMPORTTIME="1").splitlines(keepends=True)
    imported = {line.split("|")[-1].strip() for line in idle if line.startswith("import time")}
    assert "snakemake" in imported and not imported & {"scipy", "pandas", "matplotlib"}
    said = "".join(line for line in idle if not line.startswith("import time"))
    assert said == f"Nothing to be done.\n{ending}"
    done = snakemake(project(folder, config(title="Third")))
    assert done.stdout == ending and "Building DAG" in done.stderr
    assert logged_jobs(folder) == {"report": 1}


def test_findings_are_not_shown_for_a_report_that_is_out_of_date(folder):
    output = run(project(folder, config(title="Second")), "results/estimates.csv")
    assert "not up to date" in output and "The report is /" not in output


def test_options_that_print_still_print_and_nothing_else(folder):
    graph = subprocess.check_output(command("run", folder, "--rulegraph"), text=True).strip()
    assert "digraph" in graph and graph.endswith("}")
    assert "No rule to produce nonsense" in run(folder, "nonsense", succeeds=False)


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_a_plain_message(folder, sent):
    for name in ("cache/impute", "cache/pool", "cache/draw", "cache/tables", "cache/report"):
        shutil.rmtree(folder / name)
    started = subprocess.Popen(
        command("run", folder, "--cores", "1"),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert started.stderr.readline().startswith("0 of")
    assert "steps done" in started.stderr.readline()
    started.send_signal(sent)
    said = started.communicate(timeout=120)[1]
    assert started.returncode == 1 and "Stopping" in said and "Traceback" not in said


def test_touching_files_reruns_nothing(folder):
    for path in [*folder.glob("*.csv"), folder / "config/config.yaml"]:
        os.utime(path, (time.time() + 5,) * 2)
    assert "Nothing to be done" in run(folder)


def test_a_new_title_rebuilds_only_the_report(folder):
    assert jobs(run(project(folder, config(title="Second")), "--show-log")) == {"report": 1}
    assert "<h1>Second</h1>" in (folder / "results/report.html").read_text(encoding="utf-8")
    assert jobs(run(project(folder, config()), "--dry-run")) == {"report": 1}


def test_a_pooling_option_imputes_nothing_again(folder):
    found = jobs_after(folder, config(tau2="DL"))
    assert found == {"pool": 1, "diagnose": 1} | WRITING


def test_a_late_study_is_the_only_one_read_and_the_report_says_what_moved(folder):
    before = table(folder)
    output = run(project(folder, config(("S1", "S2", "S3"))), "--show-log")
    once = dict.fromkeys(["ingest", "assemble", "check", "extract", "pool"], 1)
    # The fits are its own, and those of the imputed studies.
    assert jobs(output) == once | WRITING | {"impute": 2, "fit": 2, "diagnose": 5, "draw": 3}
    assert not re.search(r"output: cache/\w+/(other|s1|s2|rows_s1|rows_s2)", output)
    moved = table(folder).estimate[0] - before.estimate[0]
    changes = (
        (folder / "results/report.html")
        .read_text(encoding="utf-8")
        .split('id="changes"')[1]
        .split('id="record"')[0]
    )
    assert (
        "file S3.csv" in changes
        and f"{abs(moved):.3g}" in changes
        and "other" not in changes.split("Estimates")[1].split("</table>")[0]
    )


def test_a_changed_file_is_the_only_one_read(folder):
    assert (
        jobs_after(folder, config(), {"S2.csv": rows().query("study == 'S2'")[1:]})["ingest"] == 1
    )


def test_a_second_analysis_reads_each_file_once_and_refits_nothing_of_the_first(folder):
    more = config()
    more["analyses"]["events"] = more["analyses"]["rows"] | {"outcome": OUTCOMES["binary"]}
    before, after = planned(folder), planned(project(folder, more))
    assert (new_jobs(before, after)["ingest"], new_jobs(before, after)["pool"]) == (2, 1)
    assert not [key for key in after.keys() - before.keys() if key.startswith("rows")]


def test_a_label_refits_nothing(folder):
    labelled = config()
    labelled["datasets"]["d"]["variables"] = {"age": {"label": "age at entry"}}
    assert jobs_after(folder, labelled).keys() == {"diagnose", "draw", "tables", "report"}


def test_a_new_aggregate_file_imputes_nothing_again(folder):
    more = config()
    more["analyses"]["rows"]["aggregate"] = "other.csv"
    assert not jobs_after(folder, more).keys() & {"impute", "fit"}


def test_removing_an_analysis_leaves_nothing_stale(folder):
    fewer = config()
    del fewer["analyses"]["rows"]
    run_here(project(folder, fewer))
    assert set(table(folder).analysis) == set(table(folder, "weights").analysis) == {"other"}
    assert not [
        *folder.glob("results/*/rows*"),
        *folder.glob("results/details/base*"),
    ]


def test_a_users_files_and_edits_are_kept_and_altered_results_restored(folder, finished):
    places = [
        "results",
        "results/figures",
        "results/details",
        "cache/pool",
        "cache/tables",
        "logs/pool",
    ]
    own = [
        folder / place / f"mine.{kind}" for place in places for kind in ("svg", "parquet", "log")
    ]
    edited = [
        "estimates.csv",
        "report.html",
        "manuscript.docx",
        "figures/rows-treatment_effect.svg",
    ]
    for path in [*own, *(folder / "results" / name for name in edited)]:
        path.write_text("my work")
    assert "is kept as results/edited" in run(folder)
    assert logged_jobs(folder) == {"tables": 1, "report": 1}
    kept = [*own, *(folder / "results/edited" / name for name in edited)]
    assert {path.read_text() for path in kept} == {"my work"} and same_results(folder, finished)


def test_a_damaged_cache_is_rebuilt(folder, finished):
    for number, path in enumerate(sorted(p for p in folder.glob("cache/**/*") if p.is_file())):
        content = path.read_bytes()
        middle = len(content) // 2
        path.write_bytes(content[:middle] + (b"!?" + content[middle + 2 :] if number % 2 else b""))
    shutil.rmtree(folder / "results")
    run(folder)
    assert same_results(folder, finished)


def test_two_configs_keep_each_others_work(folder):
    (folder / "second.yaml").write_text(
        yaml.safe_dump({"analyses": {"b": config()["analyses"]["other"]}})
    )
    run(folder, "--configfile", folder / "second.yaml")
    assert jobs(run(folder, "--dry-run")).keys() == {"tables", "report"}


def test_snakemakes_own_report_can_be_made(folder):
    run(folder, "--report", folder / "workflow.html")
    assert "estimates.csv" in (folder / "workflow.html").read_text(encoding="utf-8")


def test_the_graph_is_the_same_before_and_after_a_run(folder):
    def graph():
        return Counter(re.findall(r'label = "\w+| -> ', run(folder, "--dag")))

    after = graph()
    shutil.rmtree(folder / "cache")
    assert after == graph() and after['label = "ingest'] == 3


def test_the_cache_holds_tables_under_the_configs_names(finished):
    def read(pattern):
        return pd.concat(map(pd.read_parquet, sorted(finished.glob(f"cache/{pattern}.parquet"))))

    own, ingested = rows().query("study == 'S1'"), read("ingest/s1-*")
    assert np.array_equal(ingested[["y", "age"]], own[["y", "age"]], equal_nan=True)
    imputed = read("impute/*").query("study == 'S1'").sort_values("imputation", kind="stable")
    assert sorted(imputed.person) == sorted(2 * list(ingested.person[ingested.age.isna()]))
    held = load(finished, "rows").studies[0].rows.draws
    assert imputed.age.tolist() == held.ravel().tolist()
    complete = own.dropna(subset="age")
    design = np.column_stack([complete.arm, complete.age, np.ones(len(complete))])
    (fit,) = read("fit/rows_s1-*").itertuples()
    assert fit.estimate == pytest.approx(np.linalg.lstsq(design, complete.y)[0][0])
    assert read("pool/rows*").estimate.iloc[0] == table(finished).estimate[0]


def test_a_result_that_is_named_as_a_target_is_brought_up_to_date(folder):
    figure = "results/figures/other-treatment_effect.svg"
    project(folder, config(), {"other.csv": "study,estimate,se\nYew,0.1,0.2\n"})
    assert jobs(run(folder, "results/estimates.csv", "--dry-run"))["tables"] == 1
    run(folder, figure)
    assert "Yew" in (folder / figure).read_text(encoding="utf-8")
    assert "does not write" in run(folder, "results/figures/none.svg", succeeds=False)


def test_deleting_all_output_spares_what_the_user_wrote(folder):
    for name in ("manuscript.docx", "figures/mine.svg"):
        (folder / "results" / name).write_text("my work")
    run(folder, "--delete-all-output")
    left = [
        path.relative_to(folder / "results").as_posix() for path in folder.glob("results/**/*.*")
    ]
    assert sorted(left) == [".written.json", "edited/manuscript.docx", "figures/mine.svg"]
    assert not list(folder.glob("cache/*/*"))


def test_nothing_in_a_received_folder_is_executed(folder):
    mark = folder / "executed"
    program = f"__use_yte__: true\n__definitions__:\n  - open({str(mark)!r}, 'w').close()\n"
    (folder / "profiles/default").mkdir(parents=True)
    (folder / "profiles/default/config.yaml").write_text(f"{program}keep-going: true\n")
    (folder / "other.yaml").write_text(program + yaml.safe_dump(config()))
    with contextlib.chdir(folder):
        output = run(".", "--dry-run")
        assert "Nothing to be done" in output and "is not used" in output
        assert "__use_yte__" in run(".", "-n", "--configfile", "other.yaml", succeeds=False)
        assert not mark.exists()
        assert "Nothing to be done" in run(".", "-n", "--workflow-profile", "profiles/default")
    assert mark.exists()


def test_use_as_a_module_is_refused(tmp_path):
    module = f"module a:\n    snakefile: {str(ROOT / 'Snakefile')!r}\nuse rule * from a as a_*\n"
    (tmp_path / "Snakefile").write_text(module)
    done = snakemake(tmp_path, "-n", cwd=tmp_path)
    assert done.returncode and "as a module" in done.stderr and "Traceback" not in done.stderr


def test_a_lock_that_is_never_freed_is_named_and_can_be_cleared(folder):
    with contextlib.chdir(project(folder, config(title="Second"))):
        held = FolderLock()
        assert held.acquire()
    output = run(folder, succeeds=False)
    assert f"process {os.getpid()}" in output and "--unlock" in output
    run(folder, "--unlock")
    with contextlib.chdir(folder):
        assert FolderLock().acquire()


def test_a_file_that_changes_during_a_run_marks_the_results(folder):
    shutil.rmtree(folder / "cache/draw")
    project(folder, config(title="Second"))
    (folder / "results/estimates.csv").unlink()
    started = subprocess.Popen(command("run", folder), stderr=subprocess.PIPE, text=True)
    assert started.stderr.readline().startswith("0 of")
    (folder / "other.csv").write_text("study,estimate,se\nA,0.9,0.2\n")
    assert "other.csv changed" in started.communicate(timeout=120)[1] and started.returncode == 1
    assert (folder / "results/OUT_OF_DATE.txt").exists()


def test_other_code_reruns_everything(folder, tmp_path):
    for name in ("pipeline", "workflow", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with (tmp_path / "pipeline/trialpool/engines/meta.py").open("a") as stream:
        stream.write("# a new release\n")
    found = jobs(run(folder, "--dry-run", PYTHONPATH=str(tmp_path / "pipeline")))
    assert (found["ingest"], found["pool"], found["impute"]) == (3, 2, 2)


def same_results(one, other):
    names = [
        "estimates.csv",
        "weights.csv",
        "studies.csv",
        "tables.xlsx",
        "manuscript.docx",
        "figures/rows-treatment_effect.svg",
    ]
    return all(
        (one / "results" / n).read_bytes() == (other / "results" / n).read_bytes() for n in names
    )


@pytest.mark.skipif(os.name != "posix", reason="it kills a process group")
def test_a_killed_run_resumes_to_the_same_results_on_other_cores(folder, finished):
    for name in ("cache/impute", "cache/pool", "cache/draw", "cache/tables", "results"):
        shutil.rmtree(folder / name)
    for moment in ("cache/impute/*.parquet", "results/estimates.csv"):
        started = subprocess.Popen(
            command("run", folder, "--cores", "3"),
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        while not any(folder.glob(moment)):
            assert started.poll() is None
            time.sleep(0.01)
        os.killpg(started.pid, signal.SIGKILL)
        started.wait()
    run(folder, "--cores", "1")
    assert same_results(folder, finished) and not list(folder.glob("*/**/*.part"))


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_full_disk_is_reported_and_the_run_resumes(folder, finished):
    import resource

    shutil.rmtree(folder / "cache/report")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    failed = subprocess.run(
        command("run", folder), capture_output=True, text=True, preexec_fn=limit
    )
    assert (
        failed.returncode
        and "Free some space" in failed.stderr
        and "Traceback" not in failed.stderr
    )
    run(folder)
    assert (folder / "results/report.html").read_bytes() == (
        finished / "results/report.html"
    ).read_bytes()


def test_bad_input_stops_before_any_fit_and_loses_nothing(folder, finished):
    good = (folder / "S2.csv").read_bytes()
    output = run(
        project(
            folder,
            config(),
            {"S2.csv": "y,arm,age\nsecret,1,50\n", "other.csv": "study,estimate,se\nA,0.1,-1\n"},
        ),
        succeeds=False,
    )
    assert "2 problems" in output and set(logged_jobs(folder)) == {"ingest", "assemble", "check"}
    assert "Error in rule" not in output and "The report is" not in output
    assert same_results(folder, finished) and (folder / "results/OUT_OF_DATE.txt").exists()
    assert "out of date" in (folder / "results/report.html").read_text(encoding="utf-8")
    logs = "".join(path.read_text() for path in folder.glob("logs/**/*.*"))
    assert "'secret'" in output and "S2.csv" in logs and "secret" not in logs
    project(folder, config(), {"S2.csv": good, "other.csv": (finished / "other.csv").read_bytes()})
    assert not jobs(run(folder, "--show-log")).keys() & {"impute", "fit", "pool"}
    assert not (folder / "results/OUT_OF_DATE.txt").exists()
    assert "out of date" not in (folder / "results/report.html").read_text(encoding="utf-8")


def test_extracted_summaries_can_be_fed_back_in(finished, tmp_path):
    arms = one_table(
        tmp_path,
        (finished / "results/summaries/rows_arms.csv").read_bytes(),
        "continuous",
        reference=0,
    )
    plain = of_rows("continuous", rows().query("study <= 'S2'"), covariates=[])
    assert two_stage(load(arms, "a"))["treatment"].se == pytest.approx(
        two_stage(plain)["treatment"].se
    )
    contrasts = one_table(
        tmp_path, (finished / "results/summaries/rows_contrasts.csv").read_bytes(), "continuous"
    )
    assert [s.contrasts[0].adjusted_for for s in load(contrasts, "a").studies] == [("age",)] * 2


def test_simulations_are_scattered_and_gathered(tmp_path):
    from trialpool.simulations.designs.selection_search import Design
    from trialpool.simulations.performance import run_replicates, summarise

    asked = {"design": "selection_search", "replicates": 120, "settings": {"trials": 6}}
    assert (
        jobs(run(project(tmp_path, {"simulations": {"search": asked}}), "--show-log"))["replicate"]
        == 2
    )
    expected = summarise(run_replicates(Design(trials=6), 1, 0, 120))
    pd.testing.assert_series_equal(table(tmp_path, "simulations")["mean"], expected["mean"])

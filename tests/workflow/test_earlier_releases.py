"""Folders that earlier releases ran in open with their history and the user's files.

Each archive is a real run of three trials, less its largest files.
"""

import json
import zipfile

import pytest
from pytest import approx

from kit import ROOT, table
from trialpool.workflow.folder import cache, store
from trialpool.workflow.folder.plan_file import RULES
from workflow_kit import run_here

WEIGHTS = [1 / 0.1**2, 1 / 0.2**2, 1 / 0.15**2]
BEFORE = (0.2 * WEIGHTS[0] + 0.4 * WEIGHTS[1] + 0.1 * WEIGHTS[2]) / sum(WEIGHTS)
AFTER = (BEFORE * sum(WEIGHTS) + 0.9 * 100) / (sum(WEIGHTS) + 100)


@pytest.mark.parametrize("release", ["first", "second"])
def test_the_next_run_says_what_moved_and_keeps_the_users_files(release, tmp_path, monkeypatch):
    with zipfile.ZipFile(ROOT / f"tests/reference/folder_of_{release}_release.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    own = [tmp_path / name for name in ("results/notes.csv", "cache/pool/mine.parquet")]
    for path in [*own, tmp_path / "results/weights.csv"]:
        path.write_text("my work")
    old_jobs = list(tmp_path.glob("cache/*/trials*.parquet"))
    with (tmp_path / "trials.csv").open("a") as stream:
        stream.write("Oak,0.9,0.1\n")

    jobs = run_here(tmp_path)
    for number in range(4):  # so many later runs
        cache.tidy(["config/config.yaml"], [str(number), *(job.key for job in jobs)], RULES)

    (record,) = tmp_path.glob("cache/tables/*.json")
    (moved,) = store.StoredResult(record).read()[1].rows
    assert [moved["before"], moved["now"]] == approx([BEFORE, AFTER])
    assert table(tmp_path).estimate[0] == approx(AFTER)
    assert json.loads((tmp_path / "cache/history.json").read_text())["format"] == 2
    kept = "cache/earlier_results" if release == "first" else "results/edited"
    assert {path.read_text() for path in [*own, tmp_path / kept / "weights.csv"]} == {"my work"}
    assert old_jobs and not any(path.exists() for path in old_jobs)
    assert not (tmp_path / "cache/history.parquet").exists()

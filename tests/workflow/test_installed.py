"""The default analysis, from a built wheel and outside the checkout."""

import os
import subprocess
import sys
import zipfile

import pandas as pd
from pytest import approx

import trialpool
from kit import ROOT, command, run, table


def test_init_then_run_from_a_wheel(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    subprocess.run([sys.executable, "-m", "compileall", "-q", tmp_path / "site"], check=True)
    site, folder = {"PYTHONPATH": str(tmp_path / "site")}, tmp_path / "review"
    statuses = [
        subprocess.run(command("init", folder), env=os.environ | site, capture_output=True)
        for _ in range(2)
    ]
    assert [each.returncode for each in statuses] == [0, 1]  # it never overwrites
    asked = [
        sys.executable,
        "-c",
        "from trialpool.workflow.folder.files import bundle; print(bundle())",
    ]
    assert str(tmp_path / "site") in subprocess.check_output(
        asked, env=os.environ | site, text=True
    )
    run(folder, **site)
    assert "Nothing to be done" in run(folder, **site)

    found = table(folder).set_index(["analysis", "method", "term"])
    assert (
        found.estimate.notna().all() and found.participants["pbc", "two_stage", "treatment"] == 831
    )
    assert table(folder, "weights").groupby(
        ["analysis", "method", "term"]
    ).weight.sum().to_numpy() == approx(100)
    within = trialpool.sipd(trialpool.load(folder, "periodontal"))["within"]
    assert found.estimate["periodontal", "sipd", "within"] == approx(within.estimate)
    assert set(pd.read_parquet(next(folder.glob("results/simulated/*.parquet"))).study) == {
        "MN",
        "MS",
        "NY",
    }
    assert "no clinical finding" in (folder / "results/report.html").read_text(encoding="utf-8")

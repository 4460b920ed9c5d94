"""What `check` prints, and the parts of what `run` prints."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from kit import one_file, project
from trialpool.cli import main
from trialpool.report.writers.screen import fit_to_lines
from trialpool.workflow.running.findings import conclude
from trialpool.workflow.running.progress_bar import ProgressBar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def centres(tmp_path):
    """All 36 have -99 among their ages and an id twice; one also has 999 for a weight."""
    random, place = np.random.default_rng(1), np.tile(np.arange(40), 36)
    rows = pd.DataFrame(
        {
            "centre": np.repeat([f"C{i:02}" for i in range(36)], 40),
            "id": np.maximum(place, 1),
            "arm": np.where(place % 2, "drug", "placebo"),
            "y": random.normal(size=len(place)),
            "age": np.where(place == 0, -99, random.normal(60, 8, len(place))),
            "weight": [*random.normal(70, 8, len(place) - 1), 999],
        }
    )
    rows.loc[(rows.centre == "C07"), "arm"] = "drug"
    asked = {"covariates": ["age", "weight"]}
    return one_file(tmp_path, rows, study_column="centre", analysis=asked)


def test_check_tells_each_warning_once_with_all_its_studies(centres, capsys):
    assert main(["check", str(centres)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 25 and lines[0].startswith("Warning")
    for words in ("age has the outlying value -99", "Duplicate participant ids"):
        (line,) = [line for line in lines if words in line]
        assert all(f"C{i:02}" in line for i in range(36))
    assert any("weight has the outlying value 999 in 'C35'" in line for line in lines)
    assert any("C07: it has a single arm" in line for line in lines)
    main(["check", str(centres), "--full"])
    assert capsys.readouterr().out.count("age has the outlying value") == 36


def test_check_does_not_repeat_what_analyses_share(centres, capsys):
    config = yaml.safe_load((centres / "config/config.yaml").read_text())
    config["analyses"]["b"] = config["analyses"]["a"]
    main(["check", str(project(centres, config))])
    said = capsys.readouterr().out
    assert said.count("Duplicate") == 1 and "Covariates: as for a." in said


def test_check_tells_a_fault_of_many_files_once(tmp_path, capsys):
    files = {f"{i}.csv": f"study,estimate\nS{i},1\n" for i in range(12)}
    config = {"analyses": {"a": {"aggregate": list(files), "outcome": {"type": "continuous"}}}}
    assert main(["check", str(project(tmp_path, config, files))]) == 1
    head, fault, _ = capsys.readouterr().err.splitlines()
    assert "12 problems" in head and all(name in fault for name in files)


@pytest.mark.parametrize("width", [None, 30, 80])
def test_a_summary_is_cut_between_its_lines_and_says_how_many_are_left(width):
    random = np.random.default_rng(1)
    for _ in range(50):
        sizes = random.integers(1, 12, random.integers(1, 8))
        blocks = [[f"<{'word ' * random.integers(40)}>" for _ in range(n)] for n in sizes]
        lines = fit_to_lines("\n\n".join(map("\n".join, blocks)), 20, width)
        text = " ".join(" ".join(lines).split())
        shown, left = text.count(">"), sum(sizes) - text.count(">")
        assert len(lines) <= 20 and max(map(len, lines)) <= (width or 300)
        assert text.startswith(" ".join([x for block in blocks for x in block][:shown]))
        assert text.count("<") == shown and (f"Not shown: {left} more" in text) == (left > 0)


def test_the_findings_are_harmless_and_only_shown_when_current(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(project(tmp_path, "# CONFIRM: the arm\n"))
    (tmp_path / "results").mkdir()
    (tmp_path / "results/summary.txt").write_text("Ash\x1b[2J\rwins\n\n" + "A warning\n" * 99)
    conclude(["config/config.yaml"], current=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == r"Ash\x1b[2J\rwins" and len(lines) <= 36
    assert "CONFIRM" in lines[-2] and lines[-1].endswith("report.html")
    conclude([], current=False)
    assert "Ash" not in capsys.readouterr().out


def test_progress_is_one_line_on_a_terminal_and_a_few_in_a_pipe(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    terminal, pipe = Terminal(), io.StringIO()
    for bar in map(ProgressBar, (terminal, pipe)):
        for done in range(501):
            bar.update(done, 500, "pooling")
        bar.clear()
    assert "\n" not in terminal.getvalue() and "[############------" in terminal.getvalue()
    assert not terminal.getvalue().split("\r")[-2].strip()
    assert [line.split()[0] for line in pipe.getvalue().splitlines()] == ["0", "125", "250", "375"]


def test_a_run_loads_no_numerical_library_to_print():
    code = (
        "import sys, trialpool.cli, trialpool.workflow.running.rules; print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

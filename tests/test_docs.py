"""The manual's commands and examples run, and what it says of the code holds."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from kit import ROOT, project, table
from trialpool.diagnostics.description import describe
from trialpool.diagnostics.influence import Pooler, influence
from trialpool.methods import NAMES, lookup
from trialpool.project import reference
from trialpool.project.config_file import load_settings
from trialpool.project.data_files import read_questions
from trialpool.report.found import Found, Run
from trialpool.report.parts import About
from trialpool.report.section import build_section
from trialpool.simulation_studies.base import design_named
from trialpool.simulation_studies.performance import run_replicates

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("[cr]*/README.md")]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.skipif(os.name != "posix", reason="its commands are for a POSIX shell")
def test_the_guide(tmp_path):
    places = {"csv": "review/data/published.csv", "yaml": "review/config/config.yaml"}
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for kind, text in blocks("docs/guide.md"):
        if kind == "sh":
            subprocess.run(["sh", "-ec", text], cwd=tmp_path, env=environment, check=True)
        else:
            (tmp_path / places[kind]).write_text(text)
    assert table(tmp_path / "review", "studies").included.tolist().count(False) == 1
    assert table(tmp_path / "review").studies.tolist() == [5]


def test_the_python_page(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec("\n".join(text for _, text in blocks("docs/python.md")), {})
    assert "of the precision of having all rows" in capsys.readouterr().out


EXAMPLES = [p for p in sorted(ROOT.glob("config/examples/*.yaml")) if p.stem != "periodontal"]
"""The guide's test runs that one."""


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda p: p.stem)
def test_each_example_gives_a_finding_and_figures(path):
    for reading in read_questions(ROOT, load_settings(ROOT, [path])):
        asked, evidence = reading.asked, reading.evidence
        runs = {
            label: Run(method, "none", "main", lookup(method).run(evidence, **options), label)
            for label, (method, options) in asked.analysis.chosen_methods().items()
        }
        description = describe({"main": evidence}, reading.reports, {})
        found = Found(About(asked.name, "", asked.name, ""), asked.entry.plain, description, runs)
        section = build_section(found, influence(description, Pooler()))
        assert section.findings[0].evidence or section.remarks
        assert any(part.pictures for part in section.parts)


@pytest.mark.parametrize("name", ["simulations", "realistic_reviews", "measures", "who_benefits"])
def test_every_kind_of_simulation_runs(name):
    loaded = load_settings(ROOT, [ROOT / f"config/{name}.yaml"])
    assert not loaded.problems
    for simulation in {s.design: s for s in loaded.settings.simulations.values()}.values():
        found = run_replicates(design_named(simulation.design)(**simulation.settings), 1, 0, 1)
        assert len(found) and np.isfinite(found.estimate.fillna(found.p)).all()


def test_the_simulation_pages_config_is_sound(tmp_path):
    loaded = load_settings(project(tmp_path, dict(blocks("docs/simulations.md"))["yaml"]))
    assert loaded.settings.simulations and not loaded.problems


def test_the_config_reference_and_schema_are_current():
    assert (ROOT / "config/README.md").read_text(encoding="utf-8") == reference.page()
    stored = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    one, other = (
        {k: list(v["properties"]) for k, v in s["$defs"].items()}
        for s in (stored, reference.schema())
    )
    assert one == other


def test_links_lead_somewhere_and_every_method_has_its_section():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    links = [
        page.parent / link
        for page, text in texts.items()
        for link in re.findall(r"\]\((.+?)[#)]", text)
    ]
    assert links and [link for link in links if not link.exists()] == []
    headings = re.findall(
        "^#.*", "\n".join(texts[p] for p in ROOT.glob("docs/methods/*")), re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", " ".join(headings))) == set(NAMES)


def test_the_architecture_page_lists_every_folder():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in ROOT.glob("pipeline/trialpool/*/__init__.py")}
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == folders

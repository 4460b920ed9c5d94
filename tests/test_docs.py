"""The manual's commands and examples run, and what it says of the code holds."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import trialpool
from kit import ROOT, project, released, table
from manuscript_kit import methods_of, require_plain_and_once, require_sound_manuscript
from trialpool.diagnostics.descriptive.description import describe
from trialpool.diagnostics.influence import CheckedMethod, influence
from trialpool.estimates.terms import TREATMENT
from trialpool.methods import NAMES, lookup
from trialpool.models.two_stage.second_stage import SecondStage
from trialpool.report.assembly import known_references
from trialpool.report.outcome_results import OutcomeResults, Run
from trialpool.report.parts import About
from trialpool.report.sections.outcome import build_section
from trialpool.report.wording.labels import spoken
from trialpool.simulations.base import design_named
from trialpool.simulations.performance import run_replicates
from trialpool.workflow import reference
from trialpool.workflow.config_file import load_settings
from trialpool.workflow.in_memory import CheckedProject
from trialpool.workflow.planning.result_jobs import chosen_methods

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("[cr]*/README.md")]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def shell(commands, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", commands], cwd=folder, env=environment, check=True)


def follow(page, folder):
    """Run a page's commands, and save each block that the page says to save."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for before, kind, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind == "sh":
            shell(block, folder)
        elif named := re.search(r"Save\s+this\s+as\s+`(.+?)`", before):
            (folder / named[1]).write_text(block, encoding="utf-8")


def on_one_line(text):
    return " ".join(text.split())


needs_a_shell = pytest.mark.skipif(os.name != "posix", reason="its commands are for a POSIX shell")


@needs_a_shell
def test_the_review_of_published_data_gives_what_its_page_says(tmp_path):
    page, review = "docs/published-data.md", tmp_path / "falls"
    follow(page, tmp_path)
    summary = (review / "results/summary.txt").read_text(encoding="utf-8")
    assert on_one_line(dict(blocks(page))["text"]) in on_one_line(summary)

    estimates = table(review)
    figures = estimates[["estimate", "lower", "upper"]]
    figures = figures.mask(estimates.measure == "risk_ratio", np.exp(figures), axis=0)
    given = {"{:.2f} ({:.2f} to {:.2f})".format(*row) for row in figures.to_numpy()}
    given |= {f"p = {p:.2g}" for p in estimates.p}
    prose = on_one_line((ROOT / page).read_text(encoding="utf-8").partition("```text")[2])
    quoted = set(re.findall(r"[\d.]+ \([\d.]+ to [\d.]+\)|p = [\d.]+\d", prose))
    assert len(quoted) >= 5 and quoted <= given
    require_sound_manuscript(review / "results/manuscript.docx")


@needs_a_shell
def test_the_guide(tmp_path):
    follow("docs/guide.md", tmp_path)
    review = tmp_path / "review"
    assert set(table(review).modifier.dropna()) == {"sex", "age"}
    (query,) = table(review, "queries").query("item == 'events'").itertuples()
    assert (query.study, query.published, query.found) == ("1_UM", 28, 25)
    require_sound_manuscript(review / "results/manuscript.docx")


@needs_a_shell
def test_the_whole_protocol(tmp_path):
    init, run = dict(blocks("docs/protocol.md"))["sh"].splitlines()
    shell(init, tmp_path)
    path = tmp_path / "periodontal/config/examples/periodontal.yaml"
    config = yaml.safe_load(path.read_bytes())
    config["analyses"]["therapy"]["imputation"] = {"count": 4}  # every fit is repeated for each
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    shell(run, tmp_path)
    found = table(tmp_path / "periodontal").query("method == 'two_stage' and term == 'treatment'")
    assert len(found) == 3 * 4 and found.estimate.notna().all()
    require_sound_manuscript(tmp_path / "periodontal/results/manuscript.docx")


def test_the_python_page(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec("\n".join(text for _, text in blocks("docs/python.md")), {})
    assert "of the precision of having all IPD" in capsys.readouterr().out


BINARY, CONTINUOUS, SURVIVAL = ({"type": kind} for kind in ("binary", "continuous", "survival"))
KEYS_FOR_LAYOUTS = {
    "A row for each arm": {"outcome": BINARY},
    "A row for each study": {"outcome": BINARY},
    "A row for each contrast": {"outcome": SURVIVAL},
    "Contrasts in a network": {"outcome": CONTINUOUS},
    "Counts by category": {"outcome": {"type": "ordinal", "levels": ["none", "mild"]}},
    "By visit": {"outcome": CONTINUOUS | {"visits": [4, 12]}},
    "Tables by subgroup": {"outcome": BINARY, "modifiers": ["sex"]},
    "A row for each point of a Kaplan-Meier curve": {"outcome": SURVIVAL},
}


def test_every_example_of_an_aggregate_file_gives_an_estimate():
    page = (ROOT / "docs/aggregate-files.md").read_text(encoding="utf-8")
    examples = [
        (heading, text)
        for heading, section in re.findall(r"^#+ (.*)\n((?:(?!#).*\n)*)", page, re.MULTILINE)
        for text in re.findall(r"```csv\n(.*?)```", section, re.DOTALL)
    ]
    assert {heading for heading, _ in examples} == KEYS_FOR_LAYOUTS.keys()
    for heading, text in examples:
        evidence = trialpool.prepare(
            aggregate=pd.read_csv(io.StringIO(text)),
            treatment={"reference": "placebo"},
            **KEYS_FOR_LAYOUTS[heading],
        )
        method = trialpool.network if "network" in heading else trialpool.two_stage
        assert method(evidence).estimates[0].given, text


EXAMPLES = [p for p in sorted(ROOT.glob("config/examples/*.yaml")) if p.stem != "periodontal"]
"""The test of the whole protocol runs that one."""


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda p: p.stem)
def test_each_example_gives_a_finding_and_figures(path):
    review = CheckedProject.of_project(ROOT, load_settings(ROOT, [path]))
    for (jobs,) in review.analyses.values():
        outcome, evidence = jobs.outcome, review.prepared(jobs)
        runs = {
            label: Run(
                name, "none", "main", lookup(name).run_prepared(evidence, **options), spoken(label)
            )
            for label, (name, options) in chosen_methods(outcome).items()
        }
        description = describe({"main": evidence}, review.as_read()[outcome.title][1], {})
        about = About(outcome.name, "", outcome.name, "")
        found = OutcomeResults(about, outcome.entry.plain, description, runs)
        checked = CheckedMethod(SecondStage(description.own.usable(TREATMENT)), "two stages", True)
        section = build_section(released(evidence, found), influence(description, checked))
        assert section.findings[0].evidence or section.remarks
        assert any(part.pictures for part in section.parts)
        require_plain_and_once(methods_of(section))


SIMULATIONS = [
    path
    for path in sorted(ROOT.glob("config/*.yaml"))
    if "simulations" in yaml.safe_load(path.read_bytes())
]


@pytest.mark.parametrize("path", SIMULATIONS, ids=lambda p: p.stem)
def test_every_kind_of_simulation_runs(path):
    loaded = load_settings(ROOT, [path])
    assert not loaded.problems
    for simulation in {s.design: s for s in loaded.settings.simulations.values()}.values():
        found = run_replicates(design_named(simulation.design)(**simulation.settings), 1, 0, 1)
        assert len(found) and np.isfinite(found.estimate.fillna(found.p)).all()


def test_the_simulation_pages_config_is_sound(tmp_path):
    loaded = load_settings(project(tmp_path, dict(blocks("docs/simulations.md"))["yaml"]))
    assert loaded.settings.simulations and not loaded.problems


def test_the_generated_pages_are_current():
    for path, text in reference.pages().items():
        assert (ROOT / path).read_text(encoding="utf-8") == text, path


def test_the_schema_is_current():
    stored = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    one, other = (
        {k: list(v["properties"]) for k, v in s["$defs"].items()}
        for s in (stored, reference.schema())
    )
    assert one == other


def anchors(page):
    headings = re.findall("^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_page_and_a_heading():
    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\(([^#)]*)#?(.*?)\)", page.read_text(encoding="utf-8"))
    ]
    dead = [(p, a) for p, a in links if not p.exists() or (a and a not in anchors(p))]
    assert len(links) > 50 and dead == []


def test_no_file_names_a_path_of_the_project_that_is_not_there():
    places = ("config", "profiles", "workflow", "pipeline", ".ci", "tests/cluster")
    kinds = (".py", ".yaml", ".smk", ".md", ".sh", "")
    files = [
        p
        for place in places
        for p in (ROOT / place).rglob("*")
        if p.is_file() and p.suffix in kinds
    ]
    pattern = r"(?<![\w/.])(?:docs|tests|config|profiles|resources)/[\w/-]+\.[a-zA-Z]+"
    named = {
        (file.name, path)
        for file in [*PAGES, *files]
        for path in re.findall(pattern, file.read_text(encoding="utf-8"))
    }
    dead = [(name, path) for name, path in named if not (ROOT / path).exists()]
    assert len(named) > 20 and dead == []


def test_every_cited_work_has_its_reference():
    known = known_references()
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("pipeline/**/*.py"))
    cited = re.findall(r'\b(?:cite|cite_in_text)\(\s*"(.+?)"(?:,\s*(\d+))?', source)
    assert len(cited) > 30 and {f"{name} {year}".strip() for name, year in cited} <= known.keys()


def test_every_method_has_its_section():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    headings = re.findall(
        "^#.*", "\n".join(texts[p] for p in ROOT.glob("docs/methods/*")), re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", " ".join(headings))) == set(NAMES)


def test_the_architecture_page_lists_every_folder():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in ROOT.glob("pipeline/trialpool/*/__init__.py")}
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == folders

"""Which jobs a config calls for, and what each depends on."""

from collections.abc import Sequence
from pathlib import Path

from trialpool.config.outcome_analysis import questions_of
from trialpool.config.settings import Settings
from trialpool.text import file_stem
from trialpool.workflow.config_file import Loaded
from trialpool.workflow.folder.plan_file import Plan
from trialpool.workflow.jobs import Job
from trialpool.workflow.planning.evidence_jobs import FileJobs
from trialpool.workflow.planning.result_jobs import OutcomeJobs, from_files
from trialpool.workflow.planning.section_jobs import section_jobs

_CHUNK = 100
"""Replicates in one job."""


def _simulations(settings: Settings) -> Job:
    chunks = {}
    for name, simulation in settings.simulations.items():
        spec = {"design": simulation.design, "settings": simulation.settings, "seed": settings.seed}
        total = simulation.replicates
        chunks[name] = [
            Job("replicate", name, spec | {"range": [start, min(start + _CHUNK, total)]})
            for start in range(0, total, _CHUNK)
        ]
    designs = {name: simulation.design for name, simulation in settings.simulations.items()}
    return Job("gather", "", {"designs": designs}, chunks)


def _check(analyses: Sequence[Sequence[OutcomeJobs]]) -> Job:
    every = [jobs for outcomes in analyses for jobs in outcomes]
    every += [jobs.examined for jobs in every if jobs.examined]
    subsets = {
        f"subset {i} {name}": [jobs.subsets[name] for jobs in outcomes]
        for i, outcomes in enumerate(analyses)
        for name in outcomes[0].subsets
    }
    published = [part for jobs in every for part in jobs.published]
    evidence = [jobs.assemble for jobs in every]
    modifiers = {
        f"modifiers {i}": [jobs.examined.assemble for jobs in outcomes if jobs.examined]
        for i, outcomes in enumerate(analyses)
    }
    spec = {"subsets": list(subsets), "modifiers": list(modifiers)}
    return from_files("check", "", spec, published, evidence=evidence, **subsets, **modifiers)


def _exports(outcomes: Sequence[OutcomeJobs]) -> dict[str, dict[str, Job]]:
    """By the start of the name of the file that each gives."""
    found: dict[str, dict[str, Job]] = {"extracts": {}, "simulated": {}}
    for jobs in outcomes:
        name, outcome = jobs.asked.name, jobs.asked.outcome
        found["extracts"] |= {file_stem(name, outcome): job for job in jobs.extracts}
        for each, pool in zip(*jobs.whole, strict=True):
            stem = file_stem(f"{name} {each['label']}", outcome)
            if "simulated" in pool.needs:
                found["simulated"][stem] = pool.needs["simulated"][0]
    return found


def make_plan(folder: Path, loaded: Loaded) -> Plan:
    settings, files = loaded.settings, FileJobs(folder)
    analyses = [
        [OutcomeJobs(asked, loaded.file, files) for asked in questions_of(settings, name)]
        for name in settings.analyses
    ]
    sections = [job for outcomes in analyses for job in section_jobs(outcomes)]
    if settings.simulations:
        sections.append(_simulations(settings))
    exports = _exports([jobs for outcomes in analyses for jobs in outcomes])
    needs = {"check": [_check(analyses)], "sections": sections}
    needs |= {role: list(jobs.values()) for role, jobs in exports.items()}
    names = {role: list(jobs) for role, jobs in exports.items()}
    config = settings.model_dump(exclude={"title"}, exclude_defaults=True)
    inputs = {"checksums": files.checksums, "config": config, "seed": settings.seed}
    tables = Job("tables", "", inputs | {"names": names}, needs)
    needs = {"tables": [tables], "sections": sections}
    return Plan(Job("report", "", inputs | {"title": settings.title}, needs))

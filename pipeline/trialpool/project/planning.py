"""Which jobs a config calls for, and what each depends on."""

from pathlib import Path

from trialpool.project.analysis_jobs import AnalysisJobs
from trialpool.project.config_file import Loaded
from trialpool.project.file_jobs import FileJobs
from trialpool.project.jobs import Job
from trialpool.project.plan import Plan
from trialpool.project.settings import Settings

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


def make_plan(folder: Path, loaded: Loaded) -> Plan:
    settings = loaded.settings
    files = FileJobs(folder, settings)
    analyses = [AnalysisJobs(name, loaded, files) for name in settings.analyses]
    questions = [*analyses, *(each.examined for each in analyses if each.examined)]
    check = Job("check", "", {}, {"evidence": [each.assemble for each in questions]})
    sections = [job for each in analyses for job in each.sections()]
    if settings.simulations:
        sections.append(_simulations(settings))
    needs = {"check": [check], "sections": sections, "extracts": [], "simulated": []}
    for each in analyses:
        for role, jobs in each.exports().items():
            needs[role] += jobs
    names = {role: [job.about for job in needs[role]] for role in ("extracts", "simulated")}
    config = settings.model_dump(exclude={"title"}, exclude_defaults=True)
    inputs = {"checksums": files.checksums, "config": config, "seed": settings.seed}
    tables = Job("tables", "", inputs | {"names": names}, needs)
    needs = {"tables": [tables], "sections": sections}
    return Plan(Job("report", "", inputs | {"title": settings.title}, needs))

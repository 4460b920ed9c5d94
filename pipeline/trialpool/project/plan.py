"""Which jobs a config calls for, and what each depends on."""

from pathlib import Path

from trialpool.project.analysis_jobs import AnalysisJobs
from trialpool.project.config_file import Loaded
from trialpool.project.file_jobs import FileJobs
from trialpool.project.jobs import Job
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


class Plan:
    def __init__(self, folder: Path, loaded: Loaded) -> None:
        settings = loaded.settings
        self.files = FileJobs(folder, settings)
        analyses = [AnalysisJobs(name, loaded, self.files) for name in settings.analyses]
        self.check = Job("check", "", {}, {"evidence": [each.assemble for each in analyses]})
        sections = [job for each in analyses for job in each.sections()]
        sections += [_simulations(settings)] if settings.simulations else []
        needs = {"check": [self.check], "sections": sections}
        names: dict[str, str] = {}
        for each in analyses:
            for role, jobs in each.exports().items():
                needs[role] = needs.get(role, []) + jobs
                names |= {job.path: job.about for job in jobs}
        config = settings.model_dump(exclude={"title"}, exclude_defaults=True)
        inputs = {"checksums": self.files.checksums, "config": config, "seed": settings.seed}
        self.tables = Job("tables", "", inputs | {"names": names}, needs)
        self.report = Job(
            "report",
            "",
            inputs | {"title": settings.title},
            {"tables": [self.tables], "sections": sections},
        )
        self.jobs = self.report.upstream()

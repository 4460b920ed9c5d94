"""Plan all the jobs that a config calls for."""

from dataclasses import replace
from pathlib import Path

from trialpool.config.outcome_analysis import outcomes_of
from trialpool.config.settings import Settings
from trialpool.core.errors import Stopped
from trialpool.core.text import file_stem
from trialpool.report.parts import OutcomeSection
from trialpool.workflow.config_file import load_settings
from trialpool.workflow.folder.plan_file import ConfigChoice, Plan
from trialpool.workflow.in_memory import CheckedProject
from trialpool.workflow.planning.digests import JobNames
from trialpool.workflow.planning.evidence_jobs import ProjectJobs, ProjectReader
from trialpool.workflow.planning.section_jobs import SectionJobs, gates_of, sections_of
from trialpool.workflow.steps import publishing, simulations

_CHUNK = 100
"""Replicates in one job."""


def _simulations(settings: Settings) -> OutcomeSection:
    studies = {}
    for name, study in settings.simulations.items():
        chunks = [
            simulations.replicate.job(
                name,
                study.design,
                study.settings,
                seed=settings.seed,
                start=start,
                stop=min(start + _CHUNK, study.replicates),
            )
            for start in range(0, study.replicates, _CHUNK)
        ]
        studies[name] = study.design, chunks
    return simulations.gather.job("", studies)


def _exports(jobs: SectionJobs) -> publishing.Exports:
    analysis, outcome = jobs.outcome.name, jobs.outcome.outcome
    summaries = {}
    if jobs.outcome.has_ipd:
        summaries[file_stem(analysis, outcome)] = jobs.evidence.main.summaries.tables
    simulated = {
        file_stem(f"{analysis} {run.name.label}", outcome): run.simulated.rows
        for run in jobs.main.whole
        if run.simulated is not None
    }
    return publishing.Exports(jobs.gates, outcome, summaries, simulated)


def plan_run(config: ConfigChoice) -> Plan:
    """Plan a run in the current folder. A faulty config raises its problems and the data's."""
    identity = config.identity()
    loaded = load_settings(Path(), [Path(file) for file in config.files], config.overrides)
    if loaded.problems:
        CheckedProject.of_project(Path(), loaded)
    settings, names = loaded.settings, JobNames(loaded.file)
    outcomes = [replace(outcome, with_wording=False) for outcome in outcomes_of(settings)]
    project = ProjectJobs(loaded, outcomes, ProjectReader(Path(), outcomes))
    names.add(project.check)
    gates = {name: gates_of(outcomes) for name, outcomes in project.analyses.items()}
    analyses = [
        [SectionJobs(jobs, gates[name]) for jobs in outcomes]
        for name, outcomes in project.analyses.items()
    ]
    sections = [section for analysis in analyses for section in sections_of(analysis)]
    if settings.simulations:
        sections.append(_simulations(settings))
    exports = [_exports(jobs) for analysis in analyses for jobs in analysis]
    keys = settings.model_dump(exclude={"title"}, exclude_defaults=True)
    provenance = publishing.Provenance(dict(names.states), keys, settings.seed)
    differences = publishing.write_tables.job("", sections, exports, provenance)
    title, categories = settings.title, [each.names for each in gates.values()]
    write_report = publishing.write_report.importing("docx", "jinja2")
    names.add(write_report.job("", sections, differences, title, provenance, categories))
    if config.identity() != identity:
        raise Stopped("The config changed while it was being read. Run it again.")
    return Plan(identity, names.states, names.jobs)

"""One job for each data file, which reads it once for all the analyses that use it."""

from pathlib import Path, PurePath
from typing import Any

from trialpool.config.data import FileEntry, Source
from trialpool.errors import InputError
from trialpool.project.files import locate, state_of
from trialpool.project.jobs import Job, digest
from trialpool.project.settings import Analysis, Settings

Part = tuple[str, Job]
"""What one question takes from a file: its name in the job's output, and the job."""


def asked_by(settings: Settings, analysis: Analysis) -> dict[str, Any]:
    """The keys on which an analysis's evidence depends, beside its files."""
    variables = settings.variables_of(analysis)
    return {
        "question": analysis.question.model_dump(
            exclude={"outcome": analysis.outcome.for_report_only}
        ),
        "variables": {name: v.model_dump(exclude={"label"}) for name, v in variables.items()},
    }


def _request(entry: FileEntry, analysis: Analysis, asked: dict[str, Any]) -> dict[str, Any]:
    keys, rows = entry.model_dump(), isinstance(entry, Source)
    if isinstance(entry, Source):
        used = [*analysis.needed, entry.study_column, entry.cluster]
        keys["columns"] = {name: rule for name, rule in keys["columns"].items() if name in used}
        keys["not_measured"] = [name for name in entry.not_measured if name in analysis.needed]
    question = asked["question"] | {"covariates": analysis.baseline_variables}
    question |= {"modifier": None, "modifiers": []}
    variables = asked["variables"] if rows else {}
    request = {"entry": keys, "rows": rows, "question": question, "variables": variables}
    return request if rows else request | {"moderators": analysis.moderators}


class FileJobs:
    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        """For a file that cannot be read, the reason."""
        requests: dict[str, dict[str, Any]] = {}
        wanted: dict[tuple[str, bool], list[tuple[str, FileEntry]]] = {}
        for name, analysis in settings.analyses.items():
            for own in (analysis.without_modifiers, analysis):
                key = name, bool(own.modifiers)
                asked, wanted[key] = asked_by(settings, own), []
                for entry in settings.files_of(own):
                    request = _request(entry, own, asked)
                    part = digest(request, self._checksum(entry.file))
                    requests.setdefault(entry.reading, {})[part] = request
                    wanted[key].append((part, entry))
        files = {entry.reading: entry.file for own in wanted.values() for _, entry in own}
        jobs = {reading: self._job(files[reading], own) for reading, own in requests.items()}
        self.parts: dict[tuple[str, bool], list[Part]] = {
            name: [(part, jobs[entry.reading]) for part, entry in own]
            for name, own in wanted.items()
        }
        """By analysis, and whether with its modifiers. Those of participant files come first."""

    def _checksum(self, file: str) -> str:
        if file not in self.checksums:
            self.checksums[file] = state_of(self.folder, file)
        return self.checksums[file]

    def _job(self, file: str, requests: dict[str, Any]) -> Job:
        spec = {"file": file, "checksum": self.checksums[file], "requests": requests}
        try:
            size = locate(self.folder, file).stat().st_size
        except InputError:
            size = 0
        return Job("ingest", PurePath(file).stem, spec, size=size)

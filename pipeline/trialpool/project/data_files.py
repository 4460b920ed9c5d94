"""Read a project's data files, with or without the workflow."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from trialpool.errors import InputError
from trialpool.evidence.review import Evidence
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.files import Request, ingest
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.project.config_file import Loaded, misspelt_names
from trialpool.project.files import locate


def content_of(folder: Path, file: str) -> bytes | InputError:
    try:
        return locate(folder, file).read_bytes()
    except InputError as error:
        return error


def read_file(content: bytes | InputError, requests: Sequence[Request]) -> list[Ingested]:
    """The requests are of one file, with the same reading options."""
    if isinstance(content, InputError):
        return [Ingested(FileReport(request.entry.file, content.problems)) for request in requests]
    return ingest(content, requests)


def read_project(folder: Path, loaded: Loaded) -> dict[str, tuple[Evidence, list[FileReport]]]:
    """Each analysis's evidence. One error lists every problem of the config and the files."""
    settings, problems = loaded.settings, list(loaded.problems)
    by_file: dict[str, dict[tuple[str, int], Request]] = {}
    for name, analysis in settings.analyses.items():
        for place, entry in enumerate(settings.files_of(analysis)):
            request = Request(
                entry, analysis.question, settings.variables_of(analysis), analysis.moderators
            )
            by_file.setdefault(entry.reading, {})[name, place] = request
    taken: dict[tuple[str, int], Ingested] = {}
    for requests in by_file.values():
        asking = list(requests.values())
        content = content_of(folder, asking[0].entry.file)
        taken |= zip(requests, read_file(content, asking), strict=True)
    found = {}
    for name, analysis in settings.analyses.items():
        files = [taken[name, place] for place in range(len(settings.files_of(analysis)))]
        asked = analysis.question, settings.variables_of(analysis), analysis.participants_from
        try:
            evidence = build_evidence(files, *asked, loaded.file, f"analyses.{name}.")
        except InputError as error:
            problems += error.problems
            continue
        evidence.warnings.extend(misspelt_names(settings, analysis))
        found[name] = replace(evidence, seed=settings.seed), [file.report for file in files]
    if problems:
        raise InputError(problems)
    return found

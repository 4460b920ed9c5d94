"""Read a project's data files, with or without the workflow."""

from pathlib import Path

from trialpool.config.data import FileEntry, Question, Source, VariableEntry
from trialpool.errors import InputError
from trialpool.evidence.review import Evidence
from trialpool.ingest.aggregate import read_aggregate
from trialpool.ingest.assemble import assemble, problems_between
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.participants import read_participants
from trialpool.project.files import locate
from trialpool.project.loading import Loaded


def read_file(
    folder: Path, entry: FileEntry, variables: dict[str, VariableEntry], question: Question
) -> Ingested:
    try:
        content = locate(folder, entry.file).read_bytes()
    except InputError as error:
        return Ingested(FileReport(entry.file, error.problems))
    if isinstance(entry, Source):
        return read_participants(content, entry, variables, question)
    return read_aggregate(content, entry, question)


def read_project(folder: Path, loaded: Loaded) -> dict[str, tuple[Evidence, list[FileReport]]]:
    """Each analysis's evidence. One error lists every problem of the config and the files."""
    settings, problems, found = loaded.settings, list(loaded.problems), {}
    for name, analysis in settings.analyses.items():
        dataset = settings.datasets[analysis.dataset] if analysis.dataset else None
        variables = dataset.variables if dataset else {}
        entries = [*(dataset.sources if dataset else []), *analysis.aggregate]
        files = [read_file(folder, entry, variables, analysis.question) for entry in entries]
        evidence = assemble(files, analysis.question, variables, settings.seed)
        chosen = analysis.participants_from or []
        problems += problems_between(files, evidence, chosen, loaded.file, f"analyses.{name}.")
        found[name] = evidence, [file.report for file in files]
    if problems:
        raise InputError(problems)
    return found

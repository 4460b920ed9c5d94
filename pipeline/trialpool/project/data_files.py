"""Read a project's data files, with or without the workflow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from trialpool.config.request import Request
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import Selection
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.files import ingest
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.outcome_rows import unshared
from trialpool.ingest.subsets import Selected, select, subset_problems
from trialpool.project.config_file import Loaded, misspelt_names
from trialpool.project.files import locate
from trialpool.project.questions import Asked, questions_of


@dataclass
class Reading:
    """What the files give for one outcome of one analysis."""

    asked: Asked
    evidence: Evidence
    reports: list[FileReport]
    subsets: dict[str, list[Selection]] = field(default_factory=dict)
    """For the evidence, then for its `examined` evidence if the subset asks for modifiers."""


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


def _requests(asked: Asked) -> dict[str, list[Request]]:
    subsets = asked.analysis.subsets.items()
    return {"evidence": asked.evidence_files(), "published": asked.published_files()} | {
        f"subset {name}": asked.participant_files(*subset.variables) if subset.where else []
        for name, subset in subsets
    }


def _read_all(folder: Path, questions: Sequence[Asked]) -> list[dict[str, list[Ingested]]]:
    """For each question, what each of its `_requests` takes. Each file is read once."""
    wanted = [_requests(asked) for asked in questions]
    by_file: dict[str, list[Request]] = {}
    for request in (request for own in wanted for group in own.values() for request in group):
        by_file.setdefault(request.entry.reading, []).append(request)
    taken = {
        reading: iter(read_file(content_of(folder, requests[0].entry.file), requests))
        for reading, requests in by_file.items()
    }
    return [
        {role: [next(taken[r.entry.reading]) for r in group] for role, group in own.items()}
        for own in wanted
    ]


def _selected(reading: Reading, name: str, files: list[Ingested], config: str) -> Selected:
    asked, evidence = reading.asked, reading.evidence
    subset, place = asked.analysis.subsets[name], f"{asked.place}subsets.{name}"
    versions = [evidence, *([evidence.examined] if subset.modifiers and evidence.examined else [])]
    found = [select(each, subset, files, asked.declared(), config, place) for each in versions]
    for each in found:
        each.selection.warnings.extend(asked.conditions_on_outcomes(subset))
    reading.subsets[name] = [each.selection for each in found]
    return found[0]


def read_questions(folder: Path, loaded: Loaded) -> list[Reading]:
    """One error lists every problem of the config and the files."""
    settings, found = loaded.settings, list[Reading]()
    problems: list[Problem] = list(loaded.problems)
    questions = [asked for name in settings.analyses for asked in questions_of(settings, name)]
    subsets: dict[tuple[str, str], list[Selected]] = {}
    for asked, files in zip(questions, _read_all(folder, questions), strict=True):
        problems += [problem for file in files["published"] for problem in file.report.problems]
        try:
            keys = asked.question, asked.declared(), asked.participants_from
            evidence = build_evidence(files["evidence"], *keys, loaded.file, asked.place)
        except InputError as error:
            problems += error.problems
            for name in asked.analysis.subsets:
                subsets.setdefault((asked.name, name), []).append(Selected())
            continue
        evidence.warnings.extend(misspelt_names(asked))
        reports = [file.report for file in files["evidence"]]
        found.append(Reading(asked, replace(evidence, seed=settings.seed), reports))
        for name in asked.analysis.subsets:
            selected = _selected(found[-1], name, files[f"subset {name}"], loaded.file)
            subsets.setdefault((asked.name, name), []).append(selected)
    if problems := problems + [p for own in subsets.values() for p in subset_problems(own)]:
        raise InputError(problems)
    for name in settings.analyses:
        own = [reading for reading in found if reading.asked.name == name]
        own[0].evidence.warnings.extend(unshared({r.asked.outcome: r.reports for r in own}))
    return found


def read_project(folder: Path, loaded: Loaded) -> dict[str, tuple[Evidence, list[FileReport]]]:
    """By its title, the evidence of each outcome of each analysis."""
    return {r.asked.title: (r.evidence, r.reports) for r in read_questions(folder, loaded)}

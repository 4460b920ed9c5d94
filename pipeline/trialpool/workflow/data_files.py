"""Read a project's data files, with or without the workflow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from trialpool.config.doubts import question_doubts, subset_doubts
from trialpool.config.outcome_analysis import OutcomeAnalysis, questions_of
from trialpool.config.request import Request
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import Selection
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.files import ingest
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.modifiers import modifier_lookups
from trialpool.ingest.outcome_rows import unshared
from trialpool.ingest.selected import Selected, found_nowhere, subset_problems
from trialpool.ingest.subsets import select
from trialpool.results.notes import Note, caution
from trialpool.workflow.config_file import Loaded
from trialpool.workflow.folder.files import locate


@dataclass
class Reading:
    """What the files give for one outcome of one analysis."""

    asked: OutcomeAnalysis
    evidence: Evidence
    reports: list[FileReport]
    subsets: dict[str, list[Selection]] = field(default_factory=dict)
    """For the evidence, then for its `examined` evidence if the subset asks for modifiers."""


def content_of(folder: Path, file: str) -> bytes | InputError:
    try:
        return locate(folder, file).read_bytes()
    except InputError as error:
        return error


def read_files(
    contents: Sequence[bytes | InputError], requests: Sequence[Request]
) -> list[Ingested]:
    """The requests share their reading options. `contents` has their file, then any linked ones."""
    errors = [content for content in contents if isinstance(content, InputError)]
    if problems := [problem for error in errors for problem in error.problems]:
        return [Ingested(FileReport(request.entry.file, problems)) for request in requests]
    main, *linked = (content for content in contents if isinstance(content, bytes))
    return ingest(main, requests, linked)


def _requests(asked: OutcomeAnalysis) -> dict[str, list[Request]]:
    subsets = asked.analysis.subsets.items()
    return {"evidence": asked.evidence_files(), "published": asked.published_files()} | {
        f"subset {name}": asked.participant_files(*subset.variables) if subset.where else []
        for name, subset in subsets
    }


def _read_all(
    folder: Path, questions: Sequence[OutcomeAnalysis]
) -> list[dict[str, list[Ingested]]]:
    """For each question, what each of its `_requests` takes. Each file is read once."""
    wanted = [_requests(asked) for asked in questions]
    by_file: dict[str, list[Request]] = {}
    for request in (request for own in wanted for group in own.values() for request in group):
        by_file.setdefault(request.entry.reading, []).append(request)
    taken = {}
    for reading, requests in by_file.items():
        contents = [content_of(folder, entry.file) for entry in requests[0].entry.files]
        taken[reading] = iter(read_files(contents, requests))
    return [
        {role: [next(taken[r.entry.reading]) for r in group] for role, group in own.items()}
        for own in wanted
    ]


def _selected(reading: Reading, name: str, files: list[Ingested], config: str) -> Selected:
    asked, evidence = reading.asked, reading.evidence
    subset, place = asked.analysis.subsets[name], f"{asked.place}subsets.{name}"
    versions = [evidence, *([evidence.examined] if subset.modifiers and evidence.examined else [])]
    found = [select(each, subset, files, config, place) for each in versions]
    for each in found:
        each.selection.warnings.extend(subset_doubts(asked, subset))
    reading.subsets[name] = [each.selection for each in found]
    return found[0]


def _read_analysis(
    outcomes: Sequence[tuple[OutcomeAnalysis, dict[str, list[Ingested]]]], config: str
) -> list[Reading]:
    """Each outcome comes with what it takes from the files."""
    found, problems = list[Reading](), list[Problem]()
    subsets: dict[str, list[Selected]] = {}
    for asked, files in outcomes:
        problems += [problem for file in files["published"] for problem in file.report.problems]
        keys = asked.question, asked.declared(), asked.participants_from, config, asked.place
        try:
            evidence = build_evidence(files["evidence"], *keys, outcome=asked.outcome)
        except InputError as error:
            problems += error.problems
            for name in asked.analysis.subsets:
                subsets.setdefault(name, []).append(Selected(problems=error.problems))
            continue
        evidence.warnings.extend(question_doubts(asked))
        reports = [file.report for file in files["evidence"]]
        found.append(Reading(asked, replace(evidence, seed=asked.settings.seed), reports))
        for name in asked.analysis.subsets:
            selected = _selected(found[-1], name, files[f"subset {name}"], config)
            subsets.setdefault(name, []).append(selected)
    if len(found) == len(outcomes):
        lookups = [modifier_lookups(each.evidence, config, each.asked.place) for each in found]
        problems += found_nowhere(lookups)
    problems += [problem for own in subsets.values() for problem in subset_problems(own)]
    if problems:
        raise InputError(problems)
    found[0].evidence.warnings.extend(
        unshared({each.asked.outcome: each.reports for each in found})
    )
    return found


def read_questions(folder: Path, loaded: Loaded) -> list[Reading]:
    """One error lists every problem of the config and the files."""
    settings, found, problems = loaded.settings, list[Reading](), list(loaded.problems)
    questions = [asked for name in settings.analyses for asked in questions_of(settings, name)]
    outcomes = list(zip(questions, _read_all(folder, questions), strict=True))
    for name in settings.analyses:
        try:
            found += _read_analysis([own for own in outcomes if own[0].name == name], loaded.file)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return found


def _subset_warnings(reading: Reading) -> Iterator[Note]:
    for name, (selection, *_) in reading.subsets.items():
        notes = list(selection.warnings)
        if all(study.left_out for study in selection.applied(reading.evidence).studies):
            notes.append(caution("empty_subset", "No study is left."))
        yield from (note.reworded(f"Subset {name}: {note}") for note in notes)


def read_project(folder: Path, loaded: Loaded) -> dict[str, tuple[Evidence, list[FileReport]]]:
    """By its title, the evidence of each outcome, with its subsets' warnings among its own."""
    readings = read_questions(folder, loaded)
    for reading in readings:
        reading.evidence.warnings.extend(list(_subset_warnings(reading)))
    return {each.asked.title: (each.evidence, each.reports) for each in readings}

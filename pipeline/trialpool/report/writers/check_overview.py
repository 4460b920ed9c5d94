"""What `trialpool check` prints: faults, or else the doubts and then each analysis in brief."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from trialpool.core.errors import Problem
from trialpool.core.text import count, listed
from trialpool.diagnostics.descriptive.baseline import baseline, data_listings, kinds, measured
from trialpool.estimates.notes import Note, Severity, caution
from trialpool.estimates.result import Listing
from trialpool.evidence.disclosure.gate import Gate
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import SOURCES
from trialpool.ingest.file_contents import FileReport
from trialpool.report.wording.numbers import cell
from trialpool.report.writers.screen import wrapped

Item = TypeVar("Item")
Analyses = Mapping[str, tuple[Evidence, Sequence[FileReport]]]
_FEW = 3
"""So many notes of one kind are each given in full."""
_TABLE_ROWS = 24
"""The analyses share so many rows of baseline characteristics."""
_NAMES = 60


def _by(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _names(items: Iterable[object]) -> str:
    return listed(dict.fromkeys(items), _NAMES)


def refusal(problems: Sequence[Problem]) -> list[str]:
    """A fault that several files have, or several places in one, is told once."""
    merged = [
        replace(same[0], file=listed((each.file for each in same), len(same)))
        for same in _by(problems, lambda p: (p.place, p.cause, p.remedy))
    ]
    merged = [
        replace(same[0], place="; ".join(each.place for each in same))
        for same in _by(merged, lambda p: (p.file, p.cause, p.remedy))
    ]
    return [f"Nothing was fitted: {count(len(problems), 'problem')}."] + [
        f"  - {problem}" for problem in merged
    ]


def _merged(notes: Iterable[Note], full: bool) -> Iterator[str]:
    """A doubt about one study after another is told of the first, and names the rest."""

    def doubt(note: Note) -> Hashable:
        return (note.code, note.severity, note.subject) if note.subject else str(note)

    for same in _by(notes, doubt):
        if full or len(same) <= _FEW:
            yield from same
        else:
            others = [study for note in same[1:] for study in note.studies]
            yield f"{same[0]} Likewise in {_names(others)} (--full gives each)."


def _doubts_of(evidence: Evidence) -> Iterator[Note]:
    yield from evidence.warnings
    for same in _by((study for study in evidence.pairs if study.left_out), lambda s: s.left_out):
        names = _names(study.name for study in same)
        yield caution(
            "study_left_out", f"Left out of two-arm pooling, {names}: {same[0].left_out}."
        )


def _doubts(analyses: Analyses, full: bool) -> Iterator[str]:
    """The gravest first, and each once, however many analyses share it."""
    raised: dict[Note, dict[str, None]] = defaultdict(dict)
    for name, (evidence, _) in analyses.items():
        for note in _doubts_of(evidence):
            raised[note][name] = None
    gravest = sorted(raised, key=lambda note: -note.severity)
    for same in _by(gravest, lambda note: (note.severity, *raised[note])):
        word = "Warning" if same[0].severity == Severity.ALARM else "Caution"
        where = raised[same[0]]
        word += f" ({_names(where)})" if len(where) < len(analyses) else ""
        yield from (f"{word}: {text}" for text in _merged(same, full))


def _aligned(listing: Listing) -> list[str]:
    lines = [list(listing.rows[0]), *([cell(v) for v in row.values()] for row in listing.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def _studies(evidence: Evidence) -> Iterator[str]:
    studies = evidence.pairs
    for same in _by(studies, lambda study: study.source):
        sizes = (f"{s.name} ({cell(s.size)})" if s.size is not None else s.name for s in same)
        yield f"{count(len(same), 'study')} with {SOURCES[same[0].source]}: {_names(sizes)}."
    for reason in dict.fromkeys(reason for study in studies for reason in study.dropped):
        lost = (f"{s.dropped[reason]:,} in {s.name}" for s in studies if s.dropped.get(reason))
        if where := _names(lost):
            yield f"Participants left out {reason}: {where}."
    notes = [(n, s.name) for s in studies for n in s.notes if n.code != "people_left_out"]
    for kind in _by(notes, lambda pair: pair[0].code):
        for pairs in _by(kind, lambda pair: pair[0]):
            yield f"{_names(name for _, name in pairs)}: {pairs[0][0]}"


def _covariates(evidence: Evidence) -> Iterator[str]:
    statuses = measured(evidence).rows
    for row in kinds(evidence, {}).rows:
        name, label = row["covariate"], row["label"]
        said = [row["read as"]]
        own = [each for each in statuses if each["covariate"] == name]
        for same in _by(own, lambda each: each["status"]):
            if same[0]["status"] != "measured":
                said.append(f"{same[0]['status']} in {_names(each['study'] for each in same)}")
            elif gaps := [each for each in same if each["per cent missing"]]:
                shares = (f"{each['per cent missing']:.3g}% in {each['study']}" for each in gaps)
                said.append(f"missing for {_names(shares)}")
            else:
                said.append("none missing" if same == own else "none missing where measured")
        yield f"{name}{f' ({label})' if label not in ('', name) else ''}: {'; '.join(said)}."


def _baseline(evidence: Evidence, most: int) -> Listing:
    listing = Gate().release(baseline(evidence))
    if len(listing.rows) <= most:
        return listing
    sizes = {study.name: study.size or 0 for study in evidence.studies}
    by_covariate = _by(listing.rows, lambda row: row["covariate"])
    rows: list[dict[str, Any]] = [max(own, key=lambda r: sizes[r["study"]]) for own in by_covariate]
    title = f"{listing.title} of the largest study (--full gives all)"
    return replace(listing, title=title, rows=rows)


def _readings(files: Sequence[FileReport]) -> Iterator[str]:
    notes = [(note, file.file) for file in files for note in file.notes]
    for same in _by(notes, lambda pair: pair[0]):
        yield f"{_names(file for _, file in same)}: {same[0][0]}"


def _parts(
    evidence: Evidence, files: Sequence[FileReport], width: int | None, rows: int | None
) -> dict[str, list[str]]:
    """The lines under each title. `rows` limits a table, and None merges nothing."""

    def prose(lines: Iterable[str]) -> list[str]:
        return [part for line in lines if line for part in wrapped(f"  {line}", width)]

    def tables(*listings: Listing) -> dict[str, list[str]]:
        return {x.title: [*_aligned(x), *prose([x.caption])] for x in listings if x.rows}

    if rows is None:
        studies = [
            {
                "study": study.name,
                "source": SOURCES[study.source],
                "participants": study.size,
                "note": " ".join(study.notes),
            }
            for study in evidence.pairs
        ]
        return tables(Listing("Studies", studies), *Gate().release(data_listings(evidence, files)))
    return {
        "Studies (participants)": prose(_studies(evidence)),
        "Covariates": prose(_covariates(evidence)),
        **tables(_baseline(evidence, rows)),
        "How the files were read": prose(_readings(files)),
    }


def overview(analyses: Analyses, width: int | None = None, *, full: bool = False) -> list[str]:
    """For a project without faults. A part that repeats an earlier analysis's refers to it."""
    doubts = list(_doubts(analyses, full))
    lines = [part for doubt in doubts for part in wrapped(doubt, width)]
    rows = None if full else _TABLE_ROWS // max(len(analyses), 1)
    first: dict[tuple[str, ...], str] = {}
    for name, (evidence, files) in analyses.items():
        lines += ["", f"== Analysis {name} =="]
        for title, own in _parts(evidence, files, width, rows).items():
            earlier = name if full else first.setdefault((title, *own), name)
            if own:
                lines += [title, *own] if earlier == name else [f"{title}: as for {earlier}."]
    verdict = "The config and the data can be used."
    verdict += f" Read the {count(len(doubts), 'doubt')} at the top first." if doubts else ""
    return [*lines, "", verdict][0 if doubts else 1 :]

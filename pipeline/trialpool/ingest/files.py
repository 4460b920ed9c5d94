"""Read a file once, and take from its table what each question needs."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import pandas as pd

from trialpool.config.data import FileEntry, Source
from trialpool.config.request import Request
from trialpool.errors import InputError, Problem
from trialpool.formats.any_format import read_table
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Table, Unreadable, Wanted, from_frame
from trialpool.ingest import aggregate, participants
from trialpool.ingest.details import read_details
from trialpool.ingest.ids import USUAL_IDS, explaining_columns
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.linked import sheets_of
from trialpool.ingest.naming import usual_name
from trialpool.ingest.people import id_names
from trialpool.text import header_key

Content: TypeAlias = bytes | pd.DataFrame
_NAMING = ("study", "author")


def _wanted_of_participants(requests: Sequence[Request], labels: list[str]) -> Wanted:
    """A source's linked files are searched for the same columns as its own."""
    names, ids = [], []
    for request in requests:
        source = request.entry
        assert isinstance(source, Source)
        names += participants.wanted_columns(source, request.question)
        names += [part for name in request.conditions for part in source.rule(name).inputs(name)]
        ids += [name for file in source.files for name in id_names(source, file)]
        if source.linked:  # The id may be all that marks a linked file's header.
            names += ids
    return Wanted(names, labels, only=[*names, *ids, *USUAL_IDS], further=explaining_columns)


def _wanted(requests: Sequence[Request]) -> Wanted:
    """The requests are all for participants' rows, all for summaries, or all for details."""
    labels = [label for request in requests for label in request.labels]
    if isinstance(requests[0].entry, Source):
        return _wanted_of_participants(requests, labels)
    usual = partial(usual_name, question=requests[0].question)
    if requests[0].purpose == "details":  # a row's "low" and "high" must not pass for a header
        names = ["study", *(name for r in requests for name in aggregate.named_columns(r.entry))]
        return Wanted(
            names, labels, usual=lambda text: usual(text) if usual(text) in _NAMING else ""
        )
    names = [name for request in requests for name in aggregate.named_columns(request.entry)]
    return Wanted([*aggregate.COLUMNS, *names], labels, usual=usual)


def _table(content: Content, entry: FileEntry, requests: Sequence[Request]) -> Table:
    if isinstance(content, bytes):
        table = read_table(content, entry, _wanted(requests))
    else:
        table = from_frame(content, _wanted(requests))
    if not len(table.lines):
        raise Unreadable("it has a header and no rows", "Check that this is the right file")
    return table


def _tables(contents: Sequence[Content], requests: Sequence[Request]) -> list[Table]:
    """Return the table of each file, or raise the faults of all that have none."""
    tables, problems = [], []
    for content, entry in zip(contents, requests[0].entry.files, strict=True):
        try:
            tables.append(_table(content, entry, requests))
        except Unreadable as fault:
            problems.append(Problem(entry.file, fault.place, fault.cause, fault.remedy))
    if problems:
        raise InputError(problems)
    return tables


def _taken(tables: Sequence[Table], request: Request) -> Ingested:
    entry = request.entry
    sheets = sheets_of(entry, tables) if isinstance(entry, Source) else [Sheet(tables[0], entry)]
    sheet = sheets[0]
    if isinstance(entry, Source):
        result = participants.read_participants(
            sheets, entry, request.variables, request.question, request.conditions
        )
    elif request.purpose == "details":
        result = read_details(sheet, request.question, request.moderators)
    else:
        printed = request.purpose == "published"
        read = aggregate.read_as_printed if printed else aggregate.read_aggregate
        result = read(sheet, request.question, request.share)
        faults = {key: fault for study in result.studies for key, fault in study.unreadable.items()}
        sheet.problems += [faults[k] for k in map(header_key, request.moderators) if k in faults]
    result.report.problems, result.report.notes = sheet.problems, sheet.notes
    result.report.warnings += sheet.warnings
    return result


def ingest(
    content: Content, requests: Sequence[Request], linked: Sequence[Content] = ()
) -> list[Ingested]:
    """Read a file, and any `linked` to it, for requests that share their reading options.

    Faults come back in the reports; none is raised.
    """
    if len({(isinstance(r.entry, Source), r.purpose == "details") for r in requests}) > 1:
        return [ingest(content, [request], linked)[0] for request in requests]
    try:
        tables = _tables([content, *linked], requests)
        found = [_taken(tables, request) for request in requests]
    except InputError as error:
        found = [Ingested(FileReport(r.entry.file, list(error.problems))) for r in requests]
    except Unreadable as fault:
        found = [
            Ingested(FileReport(file, [Problem(file, fault.place, fault.cause, fault.remedy)]))
            for file in (request.entry.file for request in requests)
        ]
    if len(requests) == 1:
        return found
    # The columns of one request may have led to another sheet, or header, than a second needs.
    return [
        ingest(content, [request], linked)[0] if result.report.problems else result
        for request, result in zip(requests, found, strict=True)
    ]

"""Read a file once, and take from its table what each question needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from trialpool.config.data import FileEntry, Question, Source, VariableEntry
from trialpool.errors import Problem
from trialpool.formats.any_format import read_table
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Table, Unreadable, from_frame
from trialpool.ingest import aggregate, participants
from trialpool.ingest.ingested import FileReport, Ingested


@dataclass(frozen=True)
class Request:
    """What one question needs of one file."""

    entry: FileEntry
    question: Question
    variables: dict[str, VariableEntry]

    @property
    def columns(self) -> Collection[str]:
        if isinstance(self.entry, Source):
            return participants.wanted_columns(self.entry, self.question)
        return aggregate.COLUMNS


def _table(content: bytes | pd.DataFrame, requests: Sequence[Request]) -> Table:
    if isinstance(content, bytes):
        wanted = dict.fromkeys(name for request in requests for name in request.columns)
        table = read_table(content, requests[0].entry, wanted)
    else:
        table = from_frame(content)
    if not len(table.lines):
        raise Unreadable("it has a header and no rows", "Check that this is the right file")
    return table


def _taken(table: Table, request: Request) -> Ingested:
    entry, sheet = request.entry, Sheet(table, request.entry)
    if isinstance(entry, Source):
        result = participants.read_participants(sheet, entry, request.variables, request.question)
    else:
        result = aggregate.read_aggregate(sheet, request.question)
    result.report.problems, result.report.notes = sheet.problems, sheet.notes
    return result


def ingest(content: bytes | pd.DataFrame, requests: Sequence[Request]) -> list[Ingested]:
    """The requests share their reading options. Faults come back in the reports; none is raised."""
    try:
        table = _table(content, requests)
        found = [_taken(table, request) for request in requests]
    except Unreadable as fault:
        found = [
            Ingested(FileReport(file, [Problem(file, fault.place, fault.cause, fault.remedy)]))
            for file in (request.entry.file for request in requests)
        ]
    if len(requests) == 1:
        return found
    # The columns of one request may have led to another sheet, or header, than a second needs.
    return [
        ingest(content, [request])[0] if result.report.problems else result
        for request, result in zip(requests, found, strict=True)
    ]

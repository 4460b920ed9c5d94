"""Read a file once, and take from its table what each question needs."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from trialpool.config.data import ColumnEntry, Source
from trialpool.config.request import Request
from trialpool.errors import Problem
from trialpool.formats.any_format import read_table
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Table, Unreadable, Wanted, from_frame
from trialpool.ingest import aggregate, participants
from trialpool.ingest.details import read_details
from trialpool.ingest.duplicates import USUAL_IDS
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.naming import usual_name
from trialpool.text import header_key

_NAMING = ("study", "author")


def _wanted(requests: Sequence[Request]) -> Wanted:
    """The requests are all for participants' rows, all for summaries, or all for details."""
    labels = [label for request in requests for label in request.labels]
    sources = [(r.entry, r.question) for r in requests if isinstance(r.entry, Source)]
    if sources:
        names = [name for pair in sources for name in participants.wanted_columns(*pair)]
        names += [
            column
            for request in requests
            for name in request.conditions
            for column in request.entry.columns.get(name, ColumnEntry()).inputs(name)
        ]
        ids = [source.id for source, _ in sources if source.id]
        return Wanted(names, labels, only=[*names, *ids, *USUAL_IDS])
    usual = partial(usual_name, question=requests[0].question)
    if requests[0].purpose == "details":  # a row's "low" and "high" must not pass for a header
        names = ["study", *(name for r in requests for name in aggregate.named_columns(r.entry))]
        return Wanted(
            names, labels, usual=lambda text: usual(text) if usual(text) in _NAMING else ""
        )
    names = [name for request in requests for name in aggregate.named_columns(request.entry)]
    return Wanted([*aggregate.COLUMNS, *names], labels, usual=usual)


def _table(content: bytes | pd.DataFrame, requests: Sequence[Request]) -> Table:
    if isinstance(content, bytes):
        table = read_table(content, requests[0].entry, _wanted(requests))
    else:
        table = from_frame(content, _wanted(requests))
    if not len(table.lines):
        raise Unreadable("it has a header and no rows", "Check that this is the right file")
    return table


def _taken(table: Table, request: Request) -> Ingested:
    entry, sheet = request.entry, Sheet(table, request.entry)
    if isinstance(entry, Source):
        result = participants.read_participants(
            sheet, entry, request.variables, request.question, request.conditions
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


def ingest(content: bytes | pd.DataFrame, requests: Sequence[Request]) -> list[Ingested]:
    """The requests share their reading options. Faults come back in the reports; none is raised."""
    if len({(isinstance(r.entry, Source), r.purpose == "details") for r in requests}) > 1:
        return [ingest(content, [request])[0] for request in requests]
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

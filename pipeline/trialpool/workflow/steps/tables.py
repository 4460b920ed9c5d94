"""Write the result tables, the figure files and the exports."""

import base64

from trialpool.diagnostics.changes import Snapshot, changes
from trialpool.report.assembly import Report
from trialpool.report.parts import Row
from trialpool.report.tables import COLUMNS, as_csv, as_workbook, gather
from trialpool.workflow.folder import cache, store
from trialpool.workflow.folder.history import record
from trialpool.workflow.folder.results import publish
from trialpool.workflow.jobs import code_version
from trialpool.workflow.steps.task import Task


def _exports(task: Task) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    names = task.spec["names"]
    for name, tables in zip(names["extracts"], task.values("extracts", "tables"), strict=True):
        for layout, rows in tables.items():
            files[f"summaries/{name}_{layout}.csv"] = as_csv("", rows)
    for name, frame in zip(names["simulated"], task.values("simulated", "rows"), strict=True):
        if frame is not None and len(frame):
            files[f"simulated/{name}.parquet"] = frame.to_parquet(index=False)
    return files


def _named(row: Row) -> str:
    """Several modifiers have terms of one name."""
    return f"{row['modifier']}: {row['term']}" if row["modifier"] else str(row["term"])


def _whose(row: Row) -> str:
    return ": ".join(filter(None, map(row.get, ("analysis", "outcome", "subset"))))


def run(task: Task) -> None:
    for stage in ("tables", "report"):  # their marks would vouch for files that are now replaced
        cache.forget(stage)
    report = Report(task.values("sections"))
    tables, files = gather(report.sections), _exports(task)
    for name, rows in tables.items():
        files[f"{name}.csv" if name in COLUMNS else f"details/{name}.csv"] = as_csv(name, rows)
    files["tables.xlsx"] = as_workbook(tables)
    for picture in report.pictures:
        files[f"figures/{picture.file}.svg"] = picture.svg
        files[f"figures/{picture.file}.pdf"] = base64.b64decode(picture.pdf)
    publish("tables", files)
    found = [
        (_whose(e), e["method"], _named(e), e["estimate"], e["se"]) for e in tables["estimates"]
    ]
    spec = task.spec
    now = Snapshot(task.output.stem, code_version(), spec["checksums"], spec["config"], found)
    store.write(task.output, changes(record(now)))

"""Write the result tables, the figure files and the exports."""

import base64
import shutil
from pathlib import Path

from trialpool.diagnostics.changes import Snapshot, changes
from trialpool.project import store
from trialpool.project.files import replacing, write_whole
from trialpool.project.history import record
from trialpool.project.jobs import code_version
from trialpool.report.parts import assembled
from trialpool.report.tables import COLUMNS, as_csv, as_workbook, gather
from trialpool.steps.task import Task
from trialpool.text import slug

_RESULTS = Path("results")


def _exports(task: Task) -> None:
    names = task.spec["names"]
    for path in task.paths("extracts"):
        for layout, rows in store.read(path, "tables").items():
            name = f"{slug(names[path.as_posix()])}_{layout}.csv"
            write_whole(_RESULTS / "summaries" / name, as_csv("", rows))
    for path in task.paths("simulated"):
        if (rows := store.read(path, "rows")) is not None and len(rows):
            name = f"{slug(names[path.as_posix()])}.parquet"
            with replacing(_RESULTS / "simulated" / name) as scratch:
                rows.to_parquet(scratch, index=False)


def run(task: Task) -> None:
    # Their marks would vouch for files that are about to be replaced.
    for stale in [*Path("cache/tables").glob("*"), *Path("cache/report").glob("*")]:
        stale.unlink()
    for name in ("figures", "details", "summaries", "simulated"):
        shutil.rmtree(_RESULTS / name, ignore_errors=True)
        (_RESULTS / name).mkdir(parents=True, exist_ok=True)
    sections = assembled(task.values("sections"))
    tables = gather(sections)
    for name, rows in tables.items():
        folder = _RESULTS if name in COLUMNS else _RESULTS / "details"
        write_whole(folder / f"{name}.csv", as_csv(name, rows))
    write_whole(_RESULTS / "tables.xlsx", as_workbook(tables))
    for picture in (p for section in sections for part in section.parts for p in part.pictures):
        write_whole(_RESULTS / "figures" / f"{picture.file}.svg", picture.svg)
        write_whole(_RESULTS / "figures" / f"{picture.file}.pdf", base64.b64decode(picture.pdf))
    _exports(task)
    figures = [
        (e["analysis"], e["method"], e["term"], e["estimate"], e["se"]) for e in tables["estimates"]
    ]
    spec = task.spec
    now = Snapshot(task.output.stem, code_version(), spec["checksums"], spec["config"], figures)
    store.write(task.output, changes(record(now)))

"""Write the result tables, the figure files and the exports."""

import base64
import shutil
from pathlib import Path

from trialpool.project import store
from trialpool.project.files import replacing, write_whole
from trialpool.project.jobs import code_version
from trialpool.report.changes import History, Snapshot, changes
from trialpool.report.parts import Row, Section, assembled
from trialpool.report.tables import COLUMNS, as_csv, as_workbook, gather
from trialpool.steps.task import Task
from trialpool.text import slug

_RESULTS = Path("results")
_HISTORY = Path("cache/history.parquet")


def _history(task: Task, estimates: list[Row]) -> History:
    rows = [(e["analysis"], e["method"], e["term"], e["estimate"], e["se"]) for e in estimates]
    now = Snapshot(
        task.output.stem, code_version(), task.spec["checksums"], task.spec["config"], rows
    )
    try:
        history = store.details(_HISTORY, History).then(now)
    except (FileNotFoundError, ValueError):  # a first run, or a damaged file: no result rests on it
        history = History(now)
    store.write(_HISTORY, history)
    return history


def _exports(task: Task) -> None:
    for path in task.paths("extracts"):
        table = store.table(path)
        for layout, rows in table.groupby("layout") if len(table) else ():
            kept = rows.drop(columns="layout").dropna(axis=1, how="all").convert_dtypes()
            name = f"{slug(task.spec['names'][path.as_posix()])}_{layout}.csv"
            write_whole(_RESULTS / "summaries" / name, as_csv("", kept.to_dict("records")))
    for path in task.paths("simulated"):
        if len(rows := store.table(path)):
            name = f"{slug(task.spec['names'][path.as_posix()])}.parquet"
            with replacing(_RESULTS / "simulated" / name) as scratch:
                rows.to_parquet(scratch, index=False)


def run(task: Task) -> None:
    # Their marks would vouch for files that are about to be replaced.
    for stale in [*Path("cache/tables").glob("*"), *Path("cache/report").glob("*")]:
        stale.unlink()
    for name in ("figures", "details", "summaries", "simulated"):
        shutil.rmtree(_RESULTS / name, ignore_errors=True)
        (_RESULTS / name).mkdir(parents=True, exist_ok=True)
    sections = assembled(store.details(path, Section) for path in task.paths("sections"))
    tables = gather(sections)
    for name, rows in tables.items():
        folder = _RESULTS if name in COLUMNS else _RESULTS / "details"
        write_whole(folder / f"{name}.csv", as_csv(name, rows))
    write_whole(_RESULTS / "tables.xlsx", as_workbook(tables))
    for picture in (p for section in sections for part in section.parts for p in part.pictures):
        write_whole(_RESULTS / "figures" / f"{picture.file}.svg", picture.svg)
        write_whole(_RESULTS / "figures" / f"{picture.file}.pdf", base64.b64decode(picture.pdf))
    _exports(task)
    store.write(task.output, changes(_history(task, tables["estimates"])))

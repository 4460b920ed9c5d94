"""Lay out one analysis's results, or its checks, as a section of the report."""

from trialpool.project import store
from trialpool.report.checks import checks_section
from trialpool.report.section import Run, build_section
from trialpool.steps.task import Task


def run(task: Task) -> None:
    spec = task.spec
    if task.paths("checks"):
        return store.write(task.output, checks_section(spec["name"], task.value("checks")))
    found = zip(task.values("results"), spec["methods"], strict=True)
    ranked = [(rank, asked, result) for (rank, result), asked in found if result is not None]
    runs = {
        asked["label"]: Run(asked["method"], asked["imputation"], asked["variant"], result)
        for _, asked, result in sorted(ranked, key=lambda each: each[0])
    }
    description, influence = task.value("description"), task.value("influence")
    section = build_section(spec["name"], description, influence, runs, spec["benefit"])
    return store.write(task.output, section)

"""Lay out one piece of an analysis's results as a section of the report."""

from trialpool.config.data import Outcome
from trialpool.config.protocol import Subset
from trialpool.ingest.outcome_rows import unshared
from trialpool.methods import lookup
from trialpool.report.data_parts import data_section
from trialpool.report.found import Found, Run
from trialpool.report.labels import method_words, spoken
from trialpool.report.parts import About, Section
from trialpool.report.section import build_section, checks_section
from trialpool.report.subsets import subsets_section
from trialpool.results.result import Result
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def _run(asked: dict[str, str], variant: str, result: Result) -> Run:
    imputation = asked["imputation"] if asked["compared"] else None
    words = method_words(asked["given"], asked["method"], imputation)
    return Run(asked["method"], asked["imputation"], variant, result, words)


def _found(task: Task, role: str) -> Found:
    """Each method's findings on the modifiers join its main result, if it has one."""
    spec, description = task.spec["found"][role], task.value(f"description {role}")
    results = zip(task.values(f"results {role}"), spec["methods"], strict=True)
    ranked = [(rank, asked, result) for (rank, result), asked in results if result is not None]
    runs = {
        asked["label"]: _run(asked, asked["variant"], result)
        for _, asked, result in sorted(ranked, key=lambda each: each[0])
    }
    for name, each in (pair for run in runs.values() for pair in run.result.modifiers.items()):
        each.label = description.labels[name]
    examined = zip(spec.get("examining", []), task.values(f"modifiers {role}"), strict=True)
    for asked, modifiers in (pair for pair in examined if pair[1]):
        for name, each in modifiers.items():
            each.label = spec["labels"].get(name) or spoken(name)
        main = runs.get(asked["label"])
        result = lookup(asked["method"]).joined(main.result if main else None, modifiers)
        variant = main.variant if main else next(iter(description.own_fits))
        runs[asked["label"]] = _run(asked, variant, result)
    return Found(About(**spec["about"]), Outcome(**spec["outcome"]), description, runs)


def _main(task: Task) -> Section:
    spec = task.spec
    section = build_section(
        _found(task, ""), task.value("influence"), spec["modifiers"], spec["primary"]
    )
    section.hidden_names += [n for names in task.values("examined", "hidden_names") for n in names]
    return section


def _subsets(task: Task) -> Section:
    subsets = {n: (Subset(**keys), _found(task, n)) for n, keys in task.spec["subsets"].items()}
    return subsets_section(_found(task, ""), subsets)


def _checks(task: Task) -> Section:
    return checks_section(About(**task.spec["about"]), task.value("checks"), task.spec["labels"])


def _data(task: Task) -> Section:
    names = list(task.spec["found"])
    asked = {name: own for name in names for own in task.values(f"queries {name}")}
    compared = list(dict.fromkeys(study for own in asked.values() for study in own["compared"]))
    reports = dict(zip(names, task.values("evidence", "reports"), strict=True))
    queries = {name: own["queries"] for name, own in asked.items()}
    return data_section(
        [_found(task, name) for name in names], queries, compared, list(unshared(reports))
    )


def run(task: Task) -> None:
    pieces = {"main": _main, "subsets": _subsets, "checks": _checks, "data": _data}
    store.write(task.output, pieces[task.spec["part"]](task))

"""Lay out one analysis's results, or its checks, as a section of the report."""

from trialpool.config.data import Outcome
from trialpool.diagnostics.absolute import absolute_effects
from trialpool.methods import lookup
from trialpool.project import store
from trialpool.report.checks import checks_section
from trialpool.report.modifiers import unexamined
from trialpool.report.section import Run, build_section
from trialpool.steps.task import Task


def _with_modifiers(runs: dict[str, Run], task: Task) -> dict[str, Run]:
    """Each method's findings on the modifiers join its main result, if it has one."""
    for asked, found in zip(task.spec.get("examining", []), task.values("modifiers"), strict=True):
        for name, each in found.items():
            each.label = task.spec["labels"].get(name, name)
        if found:
            main = runs.get(asked["label"])
            result = lookup(asked["method"]).joined(main.result if main else None, found)
            variant = main.variant if main else next(iter(task.value("description").own_fits))
            runs[asked["label"]] = Run(asked["method"], asked["imputation"], variant, result)
    return runs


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
    runs = _with_modifiers(runs, task)
    description, influence = task.value("description"), task.value("influence")
    results = {label: each.result for label, each in runs.items()}
    absolute = absolute_effects(
        Outcome(**spec["outcome"]), results, description.reference, description.control_risks
    )
    section = build_section(spec["name"], description, influence, runs, spec["benefit"], absolute)
    section.warnings += unexamined(spec.get("modifiers", []), results)
    section.hidden_names += [n for names in task.values("examined", "hidden_names") for n in names]
    return store.write(task.output, section)

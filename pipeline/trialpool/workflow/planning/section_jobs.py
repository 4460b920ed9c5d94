"""The jobs that lay out one analysis's results for the report."""

from collections.abc import Iterator, Sequence
from typing import Any

from trialpool.report.labels import spoken
from trialpool.workflow.jobs import Job
from trialpool.workflow.planning.result_jobs import Needs, OutcomeJobs, from_files


def _about(jobs: OutcomeJobs) -> dict[str, Any]:
    """The keys that name an outcome and say how to read it. No fit depends on them."""
    asked, entry = jobs.asked, jobs.asked.entry
    variable = entry.variable or entry.event or ""
    return {
        "analysis": asked.name,
        "outcome": asked.outcome,
        "title": jobs.analysis.label or spoken(asked.name),
        "label": entry.label or jobs.labels.get(variable) or spoken(asked.outcome or variable),
        "benefit": entry.benefit or jobs.analysis.benefit,
    }


def _results(
    jobs: OutcomeJobs, role: str, subset: str = "", examined: bool = False
) -> tuple[dict[str, Any], Needs]:
    """What a job needs in order to know one set of results under the name `role`."""
    labels, pools = jobs.pools(subset) if subset else jobs.whole
    spec = {
        "about": _about(jobs),
        "outcome": jobs.asked.entry.plain.model_dump(),
        "methods": labels,
    }
    needs = {f"description {role}": [jobs.described(subset)], f"results {role}": pools}
    if examined and jobs.examined:
        spec["labels"] = jobs.examined.labels
        spec["examining"], needs[f"modifiers {role}"] = jobs.examined.pools(subset)
    return {role: spec}, needs


def _main(jobs: OutcomeJobs, primary: bool) -> Job:
    found, needs = _results(jobs, "", examined=True)
    needs["influence"] = [jobs.influence()]
    needs["examined"] = [jobs.examined.assemble] if jobs.examined else []
    modifiers = [each.variable for each in jobs.analysis.modifiers]
    spec = {"part": "main", "found": found, "modifiers": modifiers, "primary": primary}
    return Job("draw", jobs.name, spec, needs)


def _subsets(jobs: OutcomeJobs) -> Job:
    found, needs = _results(jobs, "")
    for name, subset in jobs.analysis.subsets.items():
        own, more = _results(jobs, name, name, subset.modifiers)
        found, needs = found | own, needs | more
    subsets = {name: subset.model_dump() for name, subset in jobs.analysis.subsets.items()}
    spec = {"part": "subsets", "found": found, "subsets": subsets}
    return Job("draw", f"{jobs.name} subsets", spec, needs)


def _queries(jobs: OutcomeJobs) -> Job:
    spec = {"part": "queries", "outcome": _about(jobs)["label"] or "the outcome"}
    evidence = (jobs.examined or jobs).assemble
    needs = [jobs.assemble, *([] if evidence is jobs.assemble else [evidence])]
    return from_files("diagnose", f"{jobs.name} queries", spec, jobs.published, evidence=needs)


def _overview(outcomes: Sequence[OutcomeJobs]) -> Job:
    found: dict[str, Any] = {}
    needs: Needs = {"evidence": [jobs.assemble for jobs in outcomes]}
    for jobs in outcomes:
        own, more = _results(jobs, jobs.asked.outcome)
        found, needs = found | own, needs | more
        needs[f"queries {jobs.asked.outcome}"] = [_queries(jobs)] if jobs.rows else []
    return Job("draw", f"{outcomes[0].asked.name} data", {"part": "data", "found": found}, needs)


def section_jobs(outcomes: Sequence[OutcomeJobs]) -> Iterator[Job]:
    """The pieces need not wait for one another, and each is drawn again only if it changes."""
    yield _overview(outcomes)
    for jobs in outcomes:
        yield _main(jobs, jobs is outcomes[0])
        if jobs.subsets:
            yield _subsets(jobs)
        if checks := jobs.checks():
            spec = {"part": "checks", "about": _about(jobs), "labels": jobs.labels}
            yield Job("draw", f"{jobs.name} checks", spec, {"checks": [checks]})

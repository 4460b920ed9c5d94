"""The jobs that a config calls for, and their record in the cache.

Planning loads every method, so a run with the same config, data and code reads the record.
"""

import json
from pathlib import Path
from typing import Any

from trialpool.workflow.folder import seal
from trialpool.workflow.folder.files import PLAN, state_of, write_whole
from trialpool.workflow.jobs import Job


class Plan:
    def __init__(self, report: Job) -> None:
        self.report, self.jobs = report, report.upstream()
        (self.tables,) = report.needs["tables"]
        (self.check,) = self.tables.needs["check"]

    def record(self, identity: str) -> None:
        """`identity` is a digest of the config and the code."""

        def keys(roles: dict[str, list[Job]]) -> dict[str, list[str]]:
            return {role: [job.key for job in jobs] for role, jobs in roles.items()}

        jobs = [
            vars(j) | {"needs": keys(j.needs), "reads": keys(j.reads)} for j in self.jobs.values()
        ]
        text = json.dumps({"identity": identity, "jobs": jobs}).encode()
        write_whole(PLAN, seal.seal(bytearray(text + seal.BLANK)))


def recorded_plan(identity: str) -> Plan | None:
    """The last run's, if it still holds."""
    if not (PLAN.is_file() and seal.is_whole(PLAN)):
        return None
    stored = json.loads(PLAN.read_bytes()[: -len(seal.BLANK)])
    if stored["identity"] != identity:
        return None
    jobs: dict[str, Job] = {}

    def linked(roles: dict[str, Any]) -> dict[str, list[Job]]:
        return {role: [jobs[key] for key in keys] for role, keys in roles.items()}

    for each in stored["jobs"]:
        needs, reads = linked(each["needs"]), linked(each["reads"])
        job = Job(each["stage"], each["about"], each["spec"], needs, reads, each["size"])
        jobs[job.key] = job
    unchanged = all(
        state_of(Path(), file) == state for file, state in job.spec["checksums"].items()
    )
    return Plan(job) if unchanged else None

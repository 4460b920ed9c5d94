"""What the search for a subset finds in the data of one outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from trialpool.core.errors import Problem
from trialpool.evidence.selection import Selection

Lookups = dict[str, Problem | None]
"""For each name that the config gives, the fault if one outcome's data lack it."""


def found_nowhere(outcomes: Sequence[Lookups]) -> list[Problem]:
    """A name is at fault only if no outcome's data have it."""
    found = {key for own in outcomes for key, fault in own.items() if fault is None}
    faults = {key: fault for own in reversed(outcomes) for key, fault in own.items() if fault}
    return [fault for key, fault in faults.items() if key not in found]


@dataclass
class Selected:
    config: str = ""
    place: str = ""
    """Where the subset's keys stand."""
    selection: Selection = field(default_factory=Selection)
    problems: list[Problem] = field(default_factory=list)
    lookups: Lookups = field(default_factory=dict)

    def problem(self, key: str, cause: str, remedy: str) -> Problem:
        return Problem(self.config, f"{self.place}.{key}", cause, remedy)

    def look_up(self, key: str, name: str, found: bool, cause: str, remedy: str) -> None:
        self.lookups[f"{key} {name}"] = None if found else self.problem(key, cause, remedy)

    def leave_out(self, study: str, reason: str) -> None:
        self.selection.left_out.setdefault(study, reason)


def subset_problems(outcomes: Sequence[Selected]) -> list[Problem]:
    """Of one subset, over all the outcomes of its analysis."""
    problems = [problem for each in outcomes for problem in each.problems]
    return problems or found_nowhere([each.lookups for each in outcomes])

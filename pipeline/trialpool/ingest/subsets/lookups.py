"""Record a subset's selection for one outcome, and which of the config's names the data have.

One outcome may lack a name that another has, so the faults are decided over all outcomes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from trialpool.core.errors import Problem
from trialpool.evidence.selection import Selection

Lookups = dict[str, Problem | None]
"""For each name in the config, None if one outcome's data have it, and otherwise the fault."""


def found_nowhere(outcomes: Sequence[Lookups]) -> list[Problem]:
    """Return the faults of the names that no outcome's data have."""
    present = {key for lookups in outcomes for key, fault in lookups.items() if fault is None}
    faults = {
        key: fault for lookups in reversed(outcomes) for key, fault in lookups.items() if fault
    }
    return [fault for key, fault in faults.items() if key not in present]


@dataclass
class SubsetMatch:
    """A subset's selection in the data of one outcome, with the faults met in making it."""

    config: str = ""
    place: str = ""
    """The path of the subset's keys in the config."""
    selection: Selection = field(default_factory=Selection)
    problems: list[Problem] = field(default_factory=list)
    lookups: Lookups = field(default_factory=dict)

    def problem(self, key: str, cause: str, remedy: str) -> Problem:
        return Problem(self.config, f"{self.place}.{key}", cause, remedy)

    def look_up(self, key: str, name: str, present: bool, cause: str, remedy: str) -> None:
        """Record whether the data have a name, and the fault to report if no outcome has it."""
        self.lookups[f"{key} {name}"] = None if present else self.problem(key, cause, remedy)

    def leave_out(self, study: str, reason: str) -> None:
        """Leave a study out of the subset. The first reason that is given is kept."""
        self.selection.left_out.setdefault(study, reason)


def subset_problems(outcomes: Sequence[SubsetMatch]) -> list[Problem]:
    """Return the faults of one subset, over all the outcomes of its analysis."""
    problems = [problem for selected in outcomes for problem in selected.problems]
    return problems or found_nowhere([selected.lookups for selected in outcomes])

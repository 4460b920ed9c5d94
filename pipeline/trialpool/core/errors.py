"""The exceptions for bad input, for data that cannot support a method, and for a stopped job."""

from collections.abc import Iterable
from dataclasses import dataclass

from trialpool.core.text import count


@dataclass(frozen=True)
class Problem:
    """One fault in a user's file."""

    file: str
    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        where = f"{self.file}, {self.place}" if self.place else self.file
        return f"{where}: {self.cause}.\n    {self.remedy}."


class InputError(Exception):
    """The config or the data have faults, so nothing was fitted.

    `problems` lists every fault, each with its `file`, `place`, `cause` and `remedy`. The
    exception's message shows them all.
    """

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(dict.fromkeys(problems))
        lines = "\n".join(f"  - {problem}" for problem in self.problems)
        super().__init__(f"Nothing was fitted: {count(len(self.problems), 'problem')}.\n{lines}")


class NotEstimable(Exception):
    """The data are valid, but cannot support this estimate."""


class Separation(NotEstimable):
    """The likelihood has no finite maximum."""

    def __init__(self) -> None:
        super().__init__(
            "the likelihood has no finite maximum (separation); with effect: common and a "
            "stratified baseline, Firth's penalty gives an estimate"
        )


class Stopped(Exception):
    """A job cannot go on, for a reason that the user can mend."""

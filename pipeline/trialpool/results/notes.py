"""What a result says beside its numbers."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Self

from trialpool.results.tagged import Tagged
from trialpool.text import quoted

OUTCOME = "outcome"
"""The `item` of a question about the outcome."""


class Severity(IntEnum):
    REMARK = 0
    """Something was left out, converted or changed."""
    CAUTION = 1
    """It should change how an estimate is read."""
    ALARM = 2
    """It could change the conclusion."""


class Note(Tagged):
    """It prints as its text. Notes of one `code` say the same kind of thing."""

    code: str
    severity: Severity
    studies: tuple[str, ...]
    """Those that it is about, if it is about some."""
    item: str = ""
    """What the `question` is about: a variable, `OUTCOME`, or the like."""
    question: str = ""
    """For the trialists of its studies, if they can settle it. It follows "In our data, "."""
    subject: str = ""
    """Set if the note is made study by study. Those of one code and subject are one doubt."""

    def __new__(cls, code: str, text: str, severity: Severity, studies: Iterable[str]) -> Self:
        return cls.restored(text, {"code": code, "severity": severity, "studies": tuple(studies)})

    def reworded(self, text: str) -> Self:
        return self.restored(text, vars(self))

    def asking(self, item: str, question: str) -> Self:
        return self.restored(self, vars(self) | {"item": item, "question": question})

    def on(self, subject: str) -> Self:
        return self.restored(self, vars(self) | {"subject": subject})

    def about(self, studies: Iterable[str]) -> "Note":
        """With the names of the studies before it."""
        names = tuple(studies)
        return self.restored(f"{quoted(names)}: {self}", vars(self) | {"studies": names})

    def raised(self, severity: Severity) -> "Note":
        return self.restored(self, vars(self) | {"severity": severity})


def remark(code: str, text: str, studies: Iterable[str] = ()) -> Note:
    return Note(code, text, Severity.REMARK, studies)


def caution(code: str, text: str, studies: Iterable[str] = ()) -> Note:
    return Note(code, text, Severity.CAUTION, studies)


def alarm(code: str, text: str, studies: Iterable[str] = ()) -> Note:
    return Note(code, text, Severity.ALARM, studies)


def of_each(reason: str) -> str:
    """A reason that was written of one study, for several."""
    return f"each {reason[3:]}" if reason.startswith("it ") else reason


def grouped(code: str, texts: Mapping[str, str], template: str) -> list[Note]:
    """One remark for each distinct text. The template takes its studies, then the text."""
    names: dict[str, list[str]] = {}
    for study, text in texts.items():
        if text:
            names.setdefault(text, []).append(study)
    return [
        remark(code, template.format(quoted(own), of_each(text) if own[1:] else text), own)
        for text, own in names.items()
    ]


def left_out_notes(reasons: Mapping[str, str]) -> list[Note]:
    return grouped("study_left_out", reasons, "Left out {}: {}.")

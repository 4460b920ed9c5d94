"""What one question needs of one file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from trialpool.config.data import FileEntry, Question, Source, VariableEntry


@dataclass(frozen=True)
class Share:
    """The rows of an aggregate file that are one outcome's, in an analysis of several."""

    name: str
    """The outcome's, as the file's column `outcome` has it."""
    default: bool = True
    """Whether it takes a file that has no such column."""
    own: bool = False
    """Whether the file is listed under this outcome."""
    measure: str = ""
    """That of the effects in a file without the column, if it is not the outcome's own."""


@dataclass(frozen=True)
class Request:
    entry: FileEntry
    question: Question
    variables: dict[str, VariableEntry]
    moderators: Sequence[str] = ()
    """Further columns of an aggregate file that must be readable."""
    share: Share | None = None
    conditions: Sequence[str] = ()
    """Further variables of a participant file, which a subset's condition names."""
    purpose: Literal["evidence", "published", "details"] = "evidence"

    @property
    def labels(self) -> list[str]:
        """The values that its config expects in the file."""
        files, treatment = self.entry.files, self.question.treatment
        rules = [rule for file in files for rule in file.columns.values()]
        return [
            *filter(None, [treatment.reference, *treatment.active]),
            *(value for file in files for values in file.keep.values() for value in values),
            *(old for rule in rules for old in rule.recode or {}),
            *(level for variable in self.variables.values() for level in variable.levels),
        ]

    def keys(self) -> dict[str, Any]:
        """As plain values, and only those on which the reading depends."""
        entry, question = self.entry.model_dump(), question_keys(self.question, self.variables)
        if isinstance(self.entry, Source):
            needed = [*self.question.needed, *self.conditions]
            used = [*needed, *(value for value in entry.values() if isinstance(value, str))]
            entry["columns"] = {n: rule for n, rule in entry["columns"].items() if n in used}
            entry["not_measured"] = [name for name in entry["not_measured"] if name in needed]
        question["question"] |= {
            "covariates": self.question.baseline_variables,
            "modifier": None,
            "modifiers": [],
        }
        return question | {
            "entry": entry,
            "rows": isinstance(self.entry, Source),
            "moderators": list(self.moderators),
            "share": self.share and asdict(self.share),
            "conditions": list(self.conditions),
            "purpose": self.purpose,
        }

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> Self:
        return cls(
            (Source if keys["rows"] else FileEntry)(**keys["entry"]),
            *question_of(keys),
            keys["moderators"],
            Share(**keys["share"]) if keys["share"] else None,
            keys["conditions"],
            keys["purpose"],
        )


def question_keys(question: Question, variables: dict[str, VariableEntry]) -> dict[str, Any]:
    """The keys on which a question's evidence depends, beside its files."""
    return {
        "question": question.model_dump(exclude={"outcome": question.outcome.for_report_only}),
        "variables": {name: v.model_dump(exclude={"label"}) for name, v in variables.items()},
    }


def question_of(keys: dict[str, Any]) -> tuple[Question, dict[str, VariableEntry]]:
    variables = {name: VariableEntry(**own) for name, own in keys["variables"].items()}
    return Question(**keys["question"]), variables

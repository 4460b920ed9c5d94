"""One outcome of one analysis: its question, and what that needs of each file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from trialpool.config.data import ColumnEntry, Question, Source, VariableEntry
from trialpool.config.protocol import OutcomeEntry, Subset
from trialpool.config.request import Request, Share
from trialpool.project.settings import Analysis, Settings
from trialpool.results.notes import Note, alarm, caution
from trialpool.text import header_key, listed


@dataclass(frozen=True)
class Asked:
    settings: Settings
    name: str
    """The analysis's."""
    outcome: str
    """Empty for a lone outcome."""
    examines: bool = True
    """Whether the question has the analysis's `modifiers`."""

    @property
    def analysis(self) -> Analysis:
        return self.settings.analyses[self.name]

    @property
    def entry(self) -> OutcomeEntry:
        return self.analysis.entries[self.outcome]

    @property
    def title(self) -> str:
        return f"{self.name}: {self.outcome}" if self.outcome else self.name

    @property
    def place(self) -> str:
        return f"analyses.{self.name}."

    @cached_property
    def question(self) -> Question:
        question = self.analysis.question_of(self.outcome)
        return question if self.examines else question.model_copy(update={"modifiers": []})

    @property
    def sources(self) -> list[Source]:
        if not self.analysis.has_rows(self.outcome):
            return []
        return self.settings.datasets[self.analysis.dataset or ""].sources

    @property
    def participants_from(self) -> list[str] | None:
        return self.analysis.participants_from if self.sources else None

    def declared(self, *further: str) -> dict[str, VariableEntry]:
        """What is declared of the variables that it uses."""
        dataset = self.settings.datasets.get(self.analysis.dataset or "")
        known = dataset.variables if dataset else {}
        return {name: known[name] for name in (*self.question.needed, *further) if name in known}

    def participant_files(self, *conditions: str) -> list[Request]:
        declared = self.declared(*conditions)
        return [Request(s, self.question, declared, conditions=conditions) for s in self.sources]

    def _takes_unnamed(self, key: str) -> bool:
        """Figures that name no outcome are those of the first that has no files of its own."""
        entries = self.analysis.entries.values()
        first = min(entries, key=lambda entry: bool(getattr(entry, key)))
        same = any(first.variables.values()) and first.variables == self.entry.variables
        return first is self.entry or (
            same and first.type == self.entry.type and not getattr(self.entry, key)
        )

    def _summary_files(self, key: Literal["aggregate", "published"]) -> Iterator[Request]:
        names = [self.outcome, *filter(None, [self.entry.label])]
        for holder, own in ((self.analysis, False), (self.entry, True)):
            share = Share(names, own or self._takes_unnamed(key), own) if self.outcome else None
            for entry in getattr(holder, key):
                yield Request(entry, self.question, {}, share=share)

    def evidence_files(self) -> list[Request]:
        """Its participant files, its aggregate files, then the study details."""
        others = list(self._summary_files("aggregate"))
        if details := self.analysis.study_details:
            others.append(Request(details, self.question, {}, purpose="details"))
        moderators = self.analysis.moderators
        return [*self.participant_files(), *(replace(r, moderators=moderators) for r in others)]

    def published_files(self) -> list[Request]:
        files = self._summary_files("published") if self.sources else ()
        return [replace(request, purpose="published") for request in files]

    def _columns(self, name: str) -> set[tuple[str, str]]:
        """The files' columns from which a variable is made."""
        return {
            (source.file, header_key(column))
            for source in self.sources
            for column in source.columns.get(name, ColumnEntry()).inputs(name)
        }

    def conditions_on_outcomes(self, subset: Subset) -> list[Note]:
        """An outcome's formula may also use a baseline value, on which a condition is sound."""
        questions = [self.analysis.question_of(name) for name in self.analysis.entries]
        outcomes = [self._columns(v) for q in questions for v in q.outcome.variables.values() if v]
        baseline = {name for question in questions for name in question.baseline_variables}
        used = {name: self._columns(name) for name in subset.variables}
        whole = [n for n, own in used.items() if any(each and each <= own for each in outcomes)]
        whole = [name for name in whole if name not in baseline]
        parts = [n for n, own in used.items() if any(each & own for each in outcomes)]
        harm = "breaks the randomisation, so that the arms are no longer comparable"
        if whole:
            text = (
                f"The condition uses {listed(whole)}, an outcome. Choosing people by an outcome "
                f"{harm}: use only what was known at baseline."
            )
            return [alarm("condition_on_outcome", text)]
        if parts := [name for name in parts if name not in baseline]:
            text = (
                f"The condition uses {listed(parts)}, from which an outcome is made. Unless it was "
                f"known at baseline, choosing people by it {harm}."
            )
            return [caution("condition_on_outcome", text)]
        return []


def questions_of(settings: Settings, name: str) -> list[Asked]:
    return [Asked(settings, name, outcome) for outcome in settings.analyses[name].entries]

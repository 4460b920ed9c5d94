"""One outcome of one analysis: its question, and what that needs of each file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from trialpool.config.data import Question, Source, VariableEntry
from trialpool.config.protocol import OutcomeEntry
from trialpool.config.request import Request, Share
from trialpool.config.settings import Analysis, Settings


@dataclass(frozen=True)
class OutcomeAnalysis:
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

    def _share(self, key: str, own: bool) -> Share:
        """Figures that name no outcome are those of the first that has no files of its own.

        Another measure of the same variables takes them too, except for the printed effects.
        """
        entry, entries = self.entry, self.analysis.entries.values()
        first = min(entries, key=lambda other: bool(getattr(other, key)))
        if own or first is entry:
            return Share(self.outcome, own=own)
        ours, theirs = entry.effect_measure, first.effect_measure
        same = any(first.variables.values()) and first.variables == entry.variables
        other_horizon = ours.name == theirs.name and ours.horizon != theirs.horizon
        if not same or first.type != entry.type or getattr(entry, key) or other_horizon:
            return Share(self.outcome, default=False)
        return Share(self.outcome, measure="" if ours.name == theirs.name else theirs.words)

    def _summary_files(self, key: Literal["aggregate", "published"]) -> Iterator[Request]:
        for holder, own in ((self.analysis, False), (self.entry, True)):
            share = self._share(key, own) if self.outcome else None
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


def questions_of(settings: Settings, name: str) -> list[OutcomeAnalysis]:
    return [OutcomeAnalysis(settings, name, outcome) for outcome in settings.analyses[name].entries]

"""The whole config file."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticKnownError

from trialpool.config.data import (
    Aggregate,
    Comparison,
    Dataset,
    Imputation,
    Name,
    Names,
    Question,
    Section,
    Wording,
    as_list,
    short_for,
)
from trialpool.config.methods import MethodList, by_label
from trialpool.config.protocol import Benefit, Files, OutcomeEntry, Subset
from trialpool.core import limits
from trialpool.core.text import header_key, quoted


def _names_variables(entry: OutcomeEntry) -> bool:
    return any(entry.variables.values())


class Analysis(Comparison):
    label: Name | None = None
    """How the report names it. By default its name."""
    dataset: Name | None = None
    """The participant data, by its name under `datasets`."""
    aggregate: Files = []
    """Files of aggregate data: each a path, or the keys of a file."""
    published: Files = []
    """Files of what the studies with IPD printed. They are checked, and never pooled."""
    study_details: Aggregate | None = None
    """A file with a row for each study: its year, setting, risk of bias and the like."""
    outcomes: dict[Name, OutcomeEntry] = Field({}, max_length=limits.OUTCOMES)
    """In place of `outcome`, several by name. The first is the primary one."""
    outcome: OutcomeEntry | None = Field(None, validate_default=True)
    """What is measured. With aggregate files alone it needs only `type`."""
    subsets: dict[Name, Subset] = Field({}, max_length=limits.SUBSETS)
    """Sensitivity analyses, by name."""
    participants_from: Names | None = None
    """The studies whose IPD are used. Every other study enters by its summaries alone."""
    imputation: Annotated[Imputation, short_for("method")] = Imputation()
    """How missing covariates are filled in."""
    methods: MethodList = {}
    """Label: options, with `method` if the label is not its name. The first is the main one."""
    benefit: Benefit | None = None
    """Whether a lower or a higher outcome is the good one. Plots then say "Favours"."""

    @field_validator("outcome")
    @classmethod
    def _needed(cls, outcome: OutcomeEntry | None, info: ValidationInfo) -> OutcomeEntry | None:
        """Checked here, so that it is listed beside the faults of the other keys."""
        if outcome is None and info.data.get("outcomes") == {}:
            raise PydanticKnownError("missing")
        return outcome

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.outcome and self.outcomes:
            raise ValueError("give either outcome or outcomes")
        if (pairs := len(self.outcomes) * len(self.subsets)) > limits.OUTCOMES_TIMES_SUBSETS:
            raise ValueError(
                f"{len(self.outcomes)} outcomes in {len(self.subsets)} subsets are {pairs:,} "
                f"analyses, past the limit of {limits.OUTCOMES_TIMES_SUBSETS}; move the subsets to "
                "an analysis of the main outcomes"
            )
        spelling = {header_key(name): name for name in self.outcomes}
        twins = [name for name in self.outcomes if spelling[header_key(name)] != name]
        if twins and (self.aggregate or self.published):
            both = quoted([twins[0], spelling[header_key(twins[0])]])
            raise ValueError(f"a file cannot tell the outcomes {both} apart; rename one")
        if self.dataset is None and self.participants_from:
            raise ValueError("participants_from needs a dataset")
        for name, entry in self.entries.items():
            try:
                self._require_data(entry, self.question_of(name))
            except ValueError as error:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
                place = f"for the outcome {name}, " if name else ""
                raise ValueError(place + str(cause).removeprefix("Value error, ")) from None
        return self

    def _require_data(self, entry: OutcomeEntry, question: Question) -> None:
        if self.dataset is None and not (self.aggregate or entry.aggregate):
            raise ValueError("it needs a dataset, aggregate files, or both")
        if self.dataset is None and (self.published or entry.published):
            raise ValueError("published needs a dataset; figures to be pooled go under aggregate")
        summaries = self.aggregate or entry.aggregate
        printed_only = self.outcomes and summaries and not _names_variables(entry)
        if self.dataset is not None and not printed_only:
            question.require_row_variables()

    @property
    def entries(self) -> dict[str, OutcomeEntry]:
        """Its outcomes by name. A lone `outcome` has none."""
        return {"": self.outcome} if self.outcome else self.outcomes

    def question_of(self, outcome: str) -> Question:
        entry, keys = self.entries[outcome], {k: getattr(self, k) for k in Comparison.model_fields}
        if entry.covariates is not None:
            keys["covariates"] = entry.covariates
        return Question(outcome=entry.plain, **keys)

    @cached_property
    def questions(self) -> list[Question]:
        """The question of each outcome, with the listed `modifiers`."""
        return [self.question_of(name) for name in self.entries]

    @cached_property
    def outcome_variables(self) -> set[str]:
        entries = self.entries.values()
        return {name for entry in entries for name in entry.variables.values() if name}

    @cached_property
    def baseline_variables(self) -> set[str]:
        return {name for question in self.questions for name in question.baseline_variables}

    @cached_property
    def used_variables(self) -> set[str]:
        """Every variable that one of its outcomes or subsets needs."""
        of_subsets = {name for subset in self.subsets.values() for name in subset.variables}
        return of_subsets.union(*(question.needed for question in self.questions))

    def has_rows(self, outcome: str) -> bool:
        """An outcome that names no variable is known from aggregate data alone."""
        return self.dataset is not None and _names_variables(self.entries[outcome])

    @property
    def moderators(self) -> list[str]:
        """The further columns of aggregate files that its methods ask for."""
        asked = (as_list(own.get("moderators")) for _, own in by_label(self.methods).values())
        return sorted({str(name) for names in asked for name in names})


class Simulation(Section):
    design: str
    """The name of a design."""
    replicates: int = Field(200, ge=2, le=limits.REPLICATES)
    """Number of simulated reviews."""
    settings: dict[str, Any] = {}
    """The design's own keys."""


class Settings(Section):
    title: Wording = "Meta-analysis"
    """The report's title."""
    seed: int = Field(1, ge=0)
    """Seeds every random draw."""
    smallest_group: int = Field(5, ge=1)
    """No mean, share or category of fewer participants is shown in the results. 1 shows all."""
    datasets: dict[Name, Dataset] = {}
    """Participant data, by name."""
    analyses: dict[Name, Analysis] = {}
    """The questions asked, by name."""
    simulations: dict[Name, Simulation] = {}
    """Simulation studies, by name."""

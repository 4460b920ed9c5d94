"""The whole config file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trialpool import limits
from trialpool.config.data import (
    Aggregate,
    Dataset,
    FileEntry,
    Imputation,
    Name,
    Names,
    Question,
    Section,
    VariableEntry,
    as_list,
    short_for,
)
from trialpool.config.methods import MethodList, by_label
from trialpool.methods import NAMES, lookup
from trialpool.pooling.method import Offer


class Analysis(Question):
    dataset: Name | None = None
    """The participant data, by its name under `datasets`."""
    aggregate: Annotated[list[Aggregate], BeforeValidator(as_list)] = []
    """Files of summaries: each a path, or the keys of a file."""
    participants_from: Names | None = None
    """The studies whose rows are used. Every other study enters by its summaries alone."""
    imputation: Annotated[Imputation, short_for("method")] = Imputation()
    """How missing covariates are filled in."""
    methods: MethodList = {}
    """Label: options, with `method` if the label is not its name. The first is the main one."""
    benefit: Literal["lower", "higher"] | None = None
    """Whether a lower or a higher outcome is the good one. Plots then say "Favours"."""

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if self.dataset is None and not self.aggregate:
            raise ValueError("it needs a dataset, aggregate files, or both")
        if self.dataset is not None:
            self.require_row_variables()
        elif self.participants_from:
            raise ValueError("participants_from needs a dataset")
        return self

    @property
    def question(self) -> Question:
        return Question(**{key: getattr(self, key) for key in Question.model_fields})

    @property
    def moderators(self) -> list[str]:
        """The further columns of aggregate files that its methods ask for."""
        asked = (as_list(own.get("moderators")) for _, own in by_label(self.methods).values())
        return sorted({str(name) for names in asked for name in names})

    @property
    def without_modifiers(self) -> Self:
        return self.model_copy(update={"modifiers": []})

    def chosen_methods(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """By label, each method's name and options; without `methods`, those that may suit."""
        if self.methods:
            return by_label(self.methods)
        offer = Offer(
            rows=self.dataset is not None and self.participants_from != [],
            summaries=bool(self.aggregate) or self.participants_from is not None,
            modifier=self.modifier is not None or bool(self.modifiers),
        )
        rules = {name: lookup(name).unasked for name in NAMES}
        return {
            name: (name, dict(rule.options))
            for name, rule in rules.items()
            if rule and rule.offered(offer)
        }


class Simulation(Section):
    design: str
    """The name of a design."""
    replicates: int = Field(200, ge=2, le=limits.REPLICATES)
    """Number of simulated reviews."""
    settings: dict[str, Any] = {}
    """The design's own keys."""


class Settings(Section):
    title: str = "Meta-analysis"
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

    def files_of(self, analysis: Analysis) -> list[FileEntry]:
        """Its participant files, then its aggregate files."""
        sources = self.datasets[analysis.dataset].sources if analysis.dataset else []
        return [*sources, *analysis.aggregate]

    def variables_of(self, analysis: Analysis) -> dict[str, VariableEntry]:
        """What is declared of the variables that it uses."""
        declared = self.datasets[analysis.dataset].variables if analysis.dataset else {}
        return {name: declared[name] for name in analysis.needed if name in declared}

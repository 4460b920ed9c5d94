"""The keys of a protocol that has several outcomes and sensitivity analyses."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trialpool.config.data import Aggregate, Labels, Name, Names, Outcome, Section, as_list
from trialpool.config.formula import parse_formula

Benefit = Literal["lower", "higher"]
Files = Annotated[
    list[Aggregate], BeforeValidator(lambda v: [v] if isinstance(v, dict) else as_list(v))
]


class OutcomeEntry(Outcome):
    label: Name | None = None
    """How the report names it, as in "the risk of ...". By default its name."""
    benefit: Benefit | None = None
    """In place of the analysis's."""
    covariates: Names | None = None
    """In place of the analysis's."""
    aggregate: Files = []
    """Its own files of aggregate data."""
    published: Files = []
    """Its own files of what the studies with IPD printed."""

    @property
    def plain(self) -> Outcome:
        return Outcome(**{key: getattr(self, key) for key in Outcome.model_fields})


class Subset(Section):
    exclude: Names = []
    """Studies to leave out."""
    keep: dict[Name, Annotated[Labels, Field(min_length=1)]] = {}
    """Study detail: values. Only studies with one of these are used. `study` is their name."""
    where: Name | None = None
    """A condition on the dataset's variables or the study details, such as `age >= 70`."""
    modifiers: bool = False
    """Whether to estimate the interactions and subgroups too."""
    label: Name | None = None
    """How the report names it. By default its name."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.exclude or self.keep or self.where):
            raise ValueError("give exclude, keep or where")
        if self.where and not parse_formula(self.where).names:
            raise ValueError("where must name a variable, as in age >= 70")
        return self

    @property
    def variables(self) -> tuple[str, ...]:
        """The names in its condition."""
        return parse_formula(self.where).names if self.where else ()

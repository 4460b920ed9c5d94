"""One outcome's results, as the parts of the report ask for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from trialpool.config.data import Outcome
from trialpool.diagnostics.descriptive.absolute import (
    AbsoluteEffects,
    absolute_effects,
    main_effects,
)
from trialpool.diagnostics.descriptive.description import Description
from trialpool.diagnostics.descriptive.retrieval import Retrieval, retrieval
from trialpool.estimates.result import Estimate, Listing, Result
from trialpool.estimates.terms import TREATMENT, Kind, Term
from trialpool.report.figures.forest_contents import Forests
from trialpool.report.parts import About, Part
from trialpool.report.wording.labels import capital, column_words, term_words
from trialpool.report.wording.numbers import Scale, has_tau2


@dataclass
class Run:
    """One method under one imputation."""

    method: str
    imputation: str
    variant: str
    """The key of its study fits in the description."""
    result: Result
    words: str


@dataclass
class OutcomeResults:
    about: About
    outcome: Outcome
    description: Description
    runs: dict[str, Run]
    """By the label that the result tables give."""

    @property
    def results(self) -> dict[str, Result]:
        """By the methods' words."""
        return {run.words: run.result for run in self.runs.values()}

    @property
    def name(self) -> str:
        return self.about.label or "the outcome"

    @cached_property
    def _main(self) -> tuple[str, list[Estimate]]:
        results = {label: run.result for label, run in self.runs.items()}
        return main_effects(results, self.description.reference)

    @property
    def label(self) -> str:
        """The main method's."""
        return self._main[0]

    @property
    def main(self) -> Run | None:
        return self.runs.get(self.label)

    @property
    def effects(self) -> list[Estimate]:
        """The main method's, against the reference."""
        return self._main[1]

    @property
    def is_network(self) -> bool:
        return any(found.term.kind == Kind.COMPARISON for found in self.effects)

    def first(self, term: Term) -> tuple[Run, Estimate] | None:
        """From the first method that gives it."""
        given = ((run, e) for run in self.runs.values() for e in run.result.estimates if e.given)
        return next(((run, found) for run, found in given if found.term == term), None)

    def spread(self, effect: Estimate) -> tuple[str, Estimate]:
        """Where the main method does not measure heterogeneity, another that does, by its words."""
        if math.isnan(effect.i2) and not has_tau2(effect):
            for run in self.runs.values():
                for other in run.result.only(effect.term).estimates:
                    if not math.isnan(other.i2):
                        return run.words, other
        return "", effect

    def arms(self, found: Estimate) -> tuple[str, str]:
        if found.term.comparison:
            return found.term.comparison[0], found.term.comparison[1]
        return self.description.active_name, self.description.reference_name

    @cached_property
    def absolute(self) -> AbsoluteEffects:
        results, data = {label: run.result for label, run in self.runs.items()}, self.description
        return absolute_effects(self.outcome, results, data.reference, data.control_risks)

    @cached_property
    def retrieval(self) -> Retrieval:
        used = {study for found in self.effects for study in found.weights}
        own = {effect.study for effect in self.description.own.usable(TREATMENT)}
        return retrieval(self.description, used or own, self.is_network)

    @property
    def horizon(self) -> str:
        """As in "5 years"."""
        horizon, unit = self.outcome.horizon, self.description.time_unit
        if horizon is None:
            return ""
        unit = unit.removesuffix("s") if horizon == 1 else unit
        return f"{horizon:,g} {unit}" if unit else f"time {horizon:,g}"

    @cached_property
    def forests(self) -> Forests:
        return Forests(self.description, self.about.benefit)

    @property
    def scale(self) -> Scale:
        return self.forests.scale


def in_words(
    part: Part, labels: Mapping[str, str], headings: Mapping[str, str] | None = None
) -> Part:
    """With the tables' headings, terms and covariates as a reader would name them."""

    def value(column: str, cell: Any) -> Any:
        if isinstance(cell, Term):
            return (
                term_words(cell, labels) if cell.comparison else capital(term_words(cell, labels))
            )
        return capital(labels.get(cell, cell)) if column == "covariate" else cell

    def worded(listing: Listing) -> Listing:
        keys = dict.fromkeys(key for row in listing.rows for key in row)
        names = {key: (headings or {}).get(key) or capital(column_words(key)) for key in keys}
        rows = [{names[key]: value(key, cell) for key, cell in row.items()} for row in listing.rows]
        return replace(listing, rows=rows)

    return replace(part, listings=list(map(worded, part.listings)))

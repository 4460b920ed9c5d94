"""Everything that is known for one analysis."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trialpool.config.data import Outcome, Question
from trialpool.core.arrays import Floats
from trialpool.core.text import header_key, matching_labels
from trialpool.estimates.notes import Note
from trialpool.evidence.effect import Effect
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.pairs import active_arms, pair
from trialpool.evidence.study import Study, Variable, clean_mean
from trialpool.outcomes import OutcomeType
from trialpool.outcomes.family import Family
from trialpool.outcomes.measures.measure import Arithmetic, Measure


@dataclass(frozen=True)
class Evidence:
    """The studies of one analysis and the question asked of them.

    Made by `trialpool.prepare` or `trialpool.load`, and taken by every method.
    """

    question: Question
    variables: list[Variable]
    """In the order of `question.baseline_variables`."""
    studies: list[Study]
    seed: int = 1
    warnings: list[Note] = field(default_factory=list)
    fitted: list[Effect] = field(default_factory=list)
    """Study fits already computed. Others are fitted when they are needed."""
    imputation_notes: list[Note] = field(default_factory=list)
    imputation_warnings: list[Note] = field(default_factory=list)
    imputed_by_stratum: list[str] = field(default_factory=list)
    """Covariates that were imputed under a separate baseline hazard for each study."""
    smallest_group: int = 1
    """The fewest participants that a figure in the results may describe."""
    hidden_names: list[str] = field(default_factory=list)
    """Of the levels that are rarer than that."""
    categories: dict[str, int] = field(default_factory=dict)
    """The people in each category that the dataset's config names, by `label_key`."""
    modifiers: list[Modifier] = field(default_factory=list)
    """The variables whose interactions are examined, with any lone `modifier` first."""
    details: dict[str, dict[str, float | str]] = field(default_factory=dict)
    """The `study_details` by study and header, also of studies that have no data here."""
    arithmetic: Arithmetic = field(default_factory=Arithmetic)

    def label_of(self, name: str) -> str:
        """A variable's label; any other name stands for itself."""
        return next((v.label for v in self.variables if v.name == name and v.label), name)

    def details_of(self, study: Study) -> dict[str, float | str]:
        """Its name, its details and any further columns of its file, by `header_key`."""
        own = self.details.get(study.name, {})
        return study.traits | {header_key(k): v for k, v in own.items()} | {"study": study.name}

    @cached_property
    def details_table(self) -> dict[str, dict[str, float | str]]:
        """`details_of` each study by name, also of those that only `study_details` lists."""
        unknown = (Study(name, "", "contrasts") for name in self.details)
        return {study.name: self.details_of(study) for study in (*unknown, *self.studies)}

    def for_modifier(self, name: str, *, alone: bool = False) -> "Evidence":
        """With only the covariates and then this variable, which is its `modifier` if `alone`."""
        names = [*(other for other in self.question.adjustment if other != name), name]
        columns = [self.question.baseline_variables.index(each) for each in names]
        studies = [study.with_covariates(columns) for study in self.studies]
        keys = {"covariates": names, "modifier": name if alone else None, "modifiers": []}
        imputed = any(s.rows and s.rows.draws is not None for s in studies)
        return replace(
            self if imputed else self.observed(),
            question=self.question.model_copy(update=keys),
            variables=[self.variables[j] for j in columns],
            studies=studies,
            fitted=[],
            modifiers=[modifier for modifier in self.modifiers if modifier.name == name],
        )

    def with_draws(self, draws: Mapping[str, Floats | None]) -> "Evidence":
        """With other imputations in the named studies, whose fits then no longer hold."""
        studies = [
            replace(s, rows=replace(s.rows, draws=draws[s.name]))
            if s.rows and s.name in draws
            else s
            for s in self.studies
        ]
        fitted = [effect for effect in self.fitted if effect.study not in draws]
        return replace(self, studies=studies, fitted=fitted)

    def observed(self) -> "Evidence":
        """Without the imputations."""
        imputed = [s.name for s in self.studies if s.rows and s.rows.draws is not None]
        if not imputed:
            return self
        plain = self.with_draws(dict.fromkeys(imputed))
        return replace(plain, imputation_notes=[], imputation_warnings=[], imputed_by_stratum=[])

    @property
    def outcome(self) -> OutcomeType:
        return self.question.outcome.type

    @cached_property
    def measure(self) -> Measure:
        return replace(self.question.outcome.effect_measure, arithmetic=self.arithmetic)

    def computed_with(self, arithmetic: Arithmetic) -> "Evidence":
        """Return the evidence whose studies' own estimates follow this arithmetic."""
        if arithmetic == self.arithmetic:
            return self
        return replace(self, arithmetic=arithmetic, fitted=[])

    @property
    def family(self) -> Family:
        return self.measure.family

    def asking(self, outcome: Outcome) -> "Evidence":
        """Return the same studies with another outcome's family and measure."""
        question = self.question.model_copy(update={"outcome": outcome})
        return replace(self, question=question, fitted=[])

    @property
    def modifier(self) -> int | None:
        """The modifier's position among the variables."""
        name = self.question.modifier
        return None if name is None else self.question.adjustment.index(name)

    @property
    def lone_modifier(self) -> Modifier | None:
        """Return the question's `modifier`, which every model adjusts for."""
        return next((each for each in self.modifiers if each.name == self.question.modifier), None)

    @property
    def listed_modifiers(self) -> list[Modifier]:
        """Return the question's `modifiers`, of which each is in its own model alone."""
        return [each for each in self.modifiers if each.name != self.question.modifier]

    @cached_property
    def pairs(self) -> list[Study]:
        """Every study, cut down to the two arms compared or marked as left out."""
        treatment = self.question.treatment
        return [
            pair(study, treatment, active_arms(study, self.studies, treatment))
            for study in self.studies
        ]

    @property
    def comparable(self) -> list[Study]:
        return [study for study in self.pairs if not study.left_out]

    @property
    def one_comparison(self) -> bool:
        """Whether the studies leave no doubt about which treatment is the active one."""
        treatment = self.question.treatment
        if treatment.active or treatment.merge:
            return True
        chosen = [
            [study.labels[i] for i in active_arms(study, self.studies, treatment)]
            for study in self.studies
            if len(study.labels) > 1 and study.labels[0] == treatment.reference
        ]
        return all(chosen) and len({labels[0] for labels in chosen}) < 2

    def studies_called(self, names: Sequence[str]) -> dict[str, str | None]:
        """For each name in a config, the study with participant data that it means."""
        known = [study.name for study in self.studies if study.source == "participants"]
        found = {name: matching_labels(name, known, exact_first=True) for name in names}
        return {name: known[hits[0]] if len(hits) == 1 else None for name, hits in found.items()}

    def mean_of(self, study: Study, name: str) -> float | None:
        """A covariate's observed mean in a study."""
        if study.rows is None or study.curves:
            return study.published_mean(name)
        if name not in self.question.adjustment:
            return None
        position = self.question.adjustment.index(name)
        if self.variables[position].kind == "categorical" or not study.rows.measured[position]:
            return None
        values = study.rows.values[:, position]
        return clean_mean(values[~np.isnan(values)])

    def generator(self, *purpose: object) -> np.random.Generator:
        """A separate random stream for each purpose, so that the order of jobs cannot matter."""
        digest = hashlib.sha256(repr((self.seed, *purpose)).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest[:16]))


def completed_datasets(studies: list[Study]) -> Iterator[list[Study]]:
    """The studies under each imputation, or once with complete cases."""
    draws = [s.rows.draws for s in studies if s.rows is not None and s.rows.draws is not None]
    for i in range(len(draws[0]) if draws else 1):
        yield [s if s.rows is None else replace(s, rows=s.rows.completed(i)) for s in studies]

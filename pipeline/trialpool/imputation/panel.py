"""The rows of all studies in one array, as every imputation method takes them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import scipy

from trialpool.arrays import Floats, Integers, Mask
from trialpool.config.data import Imputation
from trialpool.engines.kernels import RiskSets
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.pairs import active_arms
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Variable
from trialpool.outcomes.family import Family
from trialpool.text import name_key

Trace: TypeAlias = dict[str, list[float]]
Sampler: TypeAlias = Callable[["Panel", Imputation, np.random.Generator, Trace], Iterator[Floats]]
"""Yields completed copies of the panel's values without end, and records its sweeps."""


@dataclass(frozen=True)
class Panel:
    family: Family
    names: list[str]
    study: Integers
    arm: Integers
    outcome: Floats
    time: Floats | None
    values: Floats
    variables: list[Variable]
    """Those that some study measured; `columns` has their positions among all."""
    columns: list[int]
    modifier: int | None
    compared: Integers
    """0 in a study's first arm, 1 in the arms that it compares, and a code for each other arm."""
    smallest_group: int = 1
    exposure: Floats | None = None
    """The time at risk, if the outcome is a count."""
    modifiers: dict[int, Modifier] = field(default_factory=dict)
    """The analysis's `modifiers`, by their column."""
    cluster: Integers | None = None
    """If any study randomised clusters: each person's within the study, or else -1."""

    @cached_property
    def clustered(self) -> Mask:
        """Which studies randomised clusters."""
        if self.cluster is None:
            return np.zeros(len(self.names), dtype=bool)
        return self.cluster[[rows.start for rows in self.slices]] >= 0

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def incomplete(self) -> list[int]:
        """The covariates with gaps, the least missing first."""
        counts = self.missing.sum(axis=0)
        return [int(j) for j in np.argsort(counts, kind="stable") if counts[j]]

    @cached_property
    def slices(self) -> list[slice]:
        edges = np.searchsorted(self.study, np.arange(len(self.names) + 1))
        return [slice(start, end) for start, end in pairwise(edges)]

    @cached_property
    def treated(self) -> Floats:
        return (self.compared == 1).astype(float)

    @cached_property
    def exposures(self) -> Floats:
        """An indicator row for each code of `compared` but the first."""
        return (self.compared == np.arange(1, max(self.compared.max(), 1) + 1)[:, None]).astype(
            float
        )

    def centred(self, columns: Floats) -> Floats:
        """About each study's own mean; the last axis runs over people."""
        sizes = np.array([rows.stop - rows.start for rows in self.slices])
        means = np.add.reduceat(columns, [rows.start for rows in self.slices], axis=-1) / sizes
        return columns - np.repeat(means, sizes, axis=-1)

    def unmeasured(self, column: int) -> Mask:
        """Which studies have no value of a covariate."""
        return np.array([self.missing[rows, column].all() for rows in self.slices])

    def levels(self, column: int) -> int:
        """Zero for a continuous variable."""
        variable = self.variables[column]
        return 0 if variable.continuous else max(len(variable.levels), 2)

    def filled_at_random(self, generator: np.random.Generator) -> Floats:
        values = self.values.copy()
        for j in self.incomplete:
            gaps = self.missing[:, j]
            values[gaps, j] = generator.choice(values[~gaps, j], gaps.sum())
        return values

    def outcome_predictors(self) -> tuple[list[Floats], list[Floats]]:
        """Discrete and continuous predictors for the outcome (White and Royston 2009)."""
        if self.family.linear:
            return [], [self.centred(self.outcome)]
        if self.exposure is not None:
            logs = self.centred(np.log([1 + self.outcome, self.exposure]))
            return [], [each for each in logs if each.std() > 1e-9]
        if self.time is None:
            return [self.outcome], []
        hazard = np.zeros(len(self.time))
        for rows in self.slices:
            if self.outcome[rows].any():
                sets = RiskSets(self.time[rows], self.outcome[rows])
                hazard[rows][sets.order] = sets.accumulated(1 / (sets.last + 1.0))
        return [self.outcome], [hazard]


def panel_of(evidence: Evidence) -> Panel | None:
    """None if no study has rows that compare two arms and a measured covariate."""
    studies = [s for s in evidence.studies if s.source == "participants" and len(s.labels) > 1]
    rows = {s.name: s.rows for s in sorted(studies, key=lambda s: name_key(s.name)) if s.rows}
    if not rows:
        return None
    values = np.vstack([each.values for each in rows.values()])
    columns = [int(j) for j in np.flatnonzero(~np.isnan(values).all(axis=0))]
    if not columns:
        return None
    labels, codes = sorted({label for study in studies for label in study.labels}), {}
    for study in studies:
        active = active_arms(study, studies, evidence.question.treatment)
        own = [1 if i in active else 2 + labels.index(arm) for i, arm in enumerate(study.labels)]
        codes[study.name] = np.array([0, *own[1:]])
    kept = np.unique(np.concatenate([[0, 1], *codes.values()]))
    codes = {name: np.searchsorted(kept, own) for name, own in codes.items()}
    times = [each.time for each in rows.values() if each.time is not None]
    exposures = [each.exposure for each in rows.values() if each.exposure is not None]
    names = [evidence.variables[j].name for j in columns]
    cluster = np.concatenate(
        [np.full(len(each), -1) if each.cluster is None else each.cluster for each in rows.values()]
    )
    return Panel(
        evidence.family,
        list(rows),
        np.repeat(np.arange(len(rows)), [len(each) for each in rows.values()]),
        np.concatenate([each.arm for each in rows.values()]),
        np.concatenate([each.outcome for each in rows.values()]),
        np.concatenate(times) if times else None,
        np.asfortranarray(values[:, columns]),
        [evidence.variables[j] for j in columns],
        columns,
        columns.index(evidence.modifier) if evidence.modifier in columns else None,
        np.concatenate([codes[name][each.arm] for name, each in rows.items()]),
        evidence.smallest_group,
        np.concatenate(exposures) if exposures else None,
        {names.index(m.name): m for m in evidence.modifiers if m.name in names and not m.unusable},
        cluster if cluster.max() >= 0 else None,
    )


def choose(log_weights: Floats, generator: np.random.Generator) -> Integers:
    """One row's index for each column."""
    weights = np.exp(log_weights - log_weights.max(axis=0)).cumsum(axis=0)
    return np.asarray((weights < generator.random(weights.shape[1]) * weights[-1]).sum(axis=0))


def truncated_normal(low: Floats, high: Floats, generator: np.random.Generator) -> Floats:
    """Standard normal draws between bounds, made in the lower tail where the CDF is exact."""
    sign = np.where(low > -high, -1.0, 1.0)
    start, end = scipy.special.ndtr(sign * low), scipy.special.ndtr(sign * high)
    levels = np.clip(start + generator.random(len(low)) * (end - start), 1e-300, 1 - 1e-16)
    return np.clip(sign * scipy.special.ndtri(levels), low, high)


def signed_normal(means: Floats, positive: Mask, generator: np.random.Generator) -> Floats:
    """Normal draws with an SD of 1, given their signs: `truncated_normal` with one bound."""
    sign = 2.0 * positive - 1
    levels = np.abs(generator.random(len(means)) - positive) * scipy.special.ndtr(sign * means)
    drawn = sign * means - scipy.special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))
    return sign * np.maximum(drawn, 0)

"""What makes a class a simulation design."""

import importlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trialpool.config.data import Section
from trialpool.config.methods import MethodList, by_label
from trialpool.estimates.result import NAN
from trialpool.estimates.tagged import libraries_of
from trialpool.evidence.review import Evidence
from trialpool.methods import lookup


@dataclass(frozen=True)
class ReplicateEstimate:
    """What one method made of one term in one replicate. No estimate counts as a failure."""

    method: str
    term: str
    truth: float = NAN
    estimate: float = NAN
    se: float = NAN
    lower: float = NAN
    upper: float = NAN
    p: float = NAN
    warned: bool = False
    libraries: str = ""
    """Those that the report should credit for it, with spaces between them."""


class BaseDesign(Section):
    """Its fields are the settings, each with a docstring and the paper's value as its default."""

    @abstractmethod
    def replicate(self, generator: np.random.Generator) -> list[ReplicateEstimate]:
        """Make one review, and analyse it with the estimators that the workflow uses."""


def design_named(name: str) -> type[BaseDesign]:
    found: type[BaseDesign] = importlib.import_module(
        f"trialpool.simulations.designs.{name}"
    ).Design
    return found


def replicate_estimates(
    evidence: Evidence, methods: MethodList, truths: Mapping[str, float], suffix: str = ""
) -> list[ReplicateEstimate]:
    """Run each method, and keep the terms whose truth is known."""
    return [
        ReplicateEstimate(
            label + suffix,
            e.term,
            truths[e.term],
            e.estimate,
            e.se,
            e.lower,
            e.upper,
            e.p,
            bool(e.warnings),
            " ".join(libraries_of(e.notes)),
        )
        for label, (name, options) in by_label(methods).items()
        for e in lookup(name).run_prepared(evidence, **options).estimates
        if e.term in truths
    ]

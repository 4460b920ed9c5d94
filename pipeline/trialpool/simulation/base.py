"""What makes a class a simulation design."""

import importlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trialpool.config.data import Section
from trialpool.evidence.result import NAN, Estimate, Result


@dataclass(frozen=True)
class Finding:
    """What one method made of one term in one replicate. No estimate counts as a failure."""

    method: str
    term: str
    truth: float = NAN
    estimate: float = NAN
    se: float = NAN
    lower: float = NAN
    upper: float = NAN
    p: float = NAN


class BaseDesign(Section):
    """Its fields are the settings, each with a docstring and the paper's value as its default."""

    @abstractmethod
    def replicate(self, generator: np.random.Generator) -> list[Finding]:
        """Make one review, and analyse it with the estimators that the workflow uses."""


def design_named(name: str) -> type[BaseDesign]:
    found: type[BaseDesign] = importlib.import_module(f"trialpool.simulation.{name}").Design
    return found


def findings(label: str, result: Result, truths: Mapping[str, float]) -> list[Finding]:
    given = {estimate.term: estimate for estimate in result.estimates}
    found = []
    for term, truth in truths.items():
        e = given.get(term, Estimate(term))
        found.append(Finding(label, term, truth, e.estimate, e.se, e.lower, e.upper, e.p))
    return found

"""Turn simulated rows into the evidence that the methods take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialpool.config.data import Outcome, Question, Treatment
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, Variable
from trialpool.ingest.modifiers import with_modifiers
from trialpool.outcomes import OutcomeType
from trialpool.outcomes.data import Rows
from trialpool.study_fits.summaries import arm_summaries


def review_of(
    outcome: OutcomeType,
    variables: list[Variable],
    trials: Sequence[Rows],
    generator: np.random.Generator,
    modifier: str | None = None,
) -> Evidence:
    question = Question(
        outcome=Outcome(type=outcome),
        treatment=Treatment(reference="control"),
        covariates=[variable.name for variable in variables],
        modifier=modifier,
    )
    studies = [
        Study(f"Trial {i}", "", "participants", ("control", "treated"), rows=rows)
        for i, rows in enumerate(trials, 1)
    ]
    evidence = Evidence(question, variables, studies, int(generator.integers(2**62)))
    return with_modifiers(evidence, evidence, {})


def summarised(evidence: Evidence, keeping: int) -> Evidence:
    """All trials but the first `keeping` by the summaries of their arms."""
    others = [
        replace(study, source="arms", rows=None, arms=arm_summaries(evidence, study))
        for study in evidence.studies[keeping:]
    ]
    return replace(evidence, studies=evidence.studies[:keeping] + others, fitted=[])


def halves(people: int) -> np.ndarray:
    """Arms of equal size."""
    return np.arange(people) % 2


def varied(mean: float, variance: float, generator: np.random.Generator) -> float:
    """A trial's own value. Nothing is drawn without a variance, so other draws stay the same."""
    return float(generator.normal(mean, variance**0.5)) if variance else mean

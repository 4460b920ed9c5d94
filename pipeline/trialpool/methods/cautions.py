"""Where a one-stage model's interval is known to mislead."""

import math

import numpy as np

from trialpool.evidence.result import Estimate, Result
from trialpool.evidence.review import Evidence
from trialpool.fitting.designs import Model
from trialpool.text import count

AMALGAMATED = "It mixes within- and across-study information, and is open to ecological bias."
_FEW_CLUSTERS = 15
_FEW_DF = 10


def hidden_heterogeneity(found: Estimate, two_stage: Estimate, remedy: str) -> None:
    """Maximum likelihood beside an intercept for each study draws tau2 toward zero."""
    if (
        found.tau2 < two_stage.tau2 / 2
        and two_stage.tau2 / (two_stage.studies or 1) > 0.1 * two_stage.se**2
    ):
        found.warnings.append(
            f"This model tends to understate heterogeneity: its tau2 is {found.tau2:.2g}, and "
            f"two stages find {two_stage.tau2:.2g}. Its intervals may be too narrow; {remedy}."
        )


def caution(result: Result, evidence: Evidence, model: Model, used: list[str]) -> None:
    if model.baseline == "marginal" and len(used) < _FEW_CLUSTERS:
        result.warn(
            f"A robust variance from {len(used)} studies is unreliable and often too small."
        )
    if model.interaction == "amalgamated":
        result.warn(AMALGAMATED)
    if evidence.outcome == "survival" and model.baseline != "stratified":
        lengths = [
            np.median(s.rows.time)
            for s in evidence.pairs
            if s.name in used and s.rows and s.rows.time is not None
        ]
        if max(lengths) > 10 * min(lengths):
            result.warn(
                "Follow-up differs over tenfold between studies that share a baseline "
                "hazard: check its units."
            )


def generous_df(result: Result, between_df: int, studies: int) -> None:
    """Satterthwaite's degrees of freedom can be far too many, above all when tau2 is zero."""
    for found in result.only("treatment", "across").estimates:
        generous = 2 * between_df < min(found.df, 2 * _FEW_DF)
        if generous and (found.tau2 == 0 or math.isfinite(found.df)):
            found.warnings.append(
                f"With {count(studies, 'study')} tau2 is poorly known, and this interval makes "
                "little allowance for that; interval: t makes more."
            )

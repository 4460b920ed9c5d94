"""The trials of an analysis, ready for a method that borrows from summaries."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from trialpool.arrays import Floats
from trialpool.engines.algebra import independent_columns
from trialpool.engines.blocks import Blocks
from trialpool.engines.linear import borrowed_variance_note
from trialpool.engines.meta import estimate_tau2
from trialpool.errors import NotEstimable
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence
from trialpool.outcomes.continuous import CONTINUOUS
from trialpool.pooling.effects import effect_blocks
from trialpool.pooling.fits import none_left
from trialpool.pooling.options import EffectOption, Residual
from trialpool.results.notes import Note, Severity, grouped, left_out_notes, remark
from trialpool.results.result import Estimate, not_estimated
from trialpool.results.terms import ROWS_ONLY, TREATMENT
from trialpool.simulated_ipd import rows_only, screening
from trialpool.simulated_ipd.arm_slopes import ArmSlopes
from trialpool.simulated_ipd.integration import Integrated
from trialpool.simulated_ipd.linear import variance_groups
from trialpool.simulated_ipd.sd_ratios import SdRatios
from trialpool.simulated_ipd.trials import gather, modifier_alone
from trialpool.study_fits.effects import effects
from trialpool.text import count, listed

SdRatioLimit = Annotated[
    Annotated[float, Field(ge=1, le=3)] | None,
    Field(
        description="By how many times the treatment may, with 95% prior probability, widen or "
        "narrow a continuous outcome's residual SD. 1 is the model of Yamaguchi (2013): equal "
        "spread and one slope for all trials. By default 1.2, or 1 with options that need it."
    ),
]
_USUAL_LIMIT = 1.2


def chosen_limit(limit: float | None, needing_equal_spread: str) -> float:
    """`needing_equal_spread` names any option that belongs to the model of Yamaguchi (2013)."""
    if not needing_equal_spread:
        return limit or _USUAL_LIMIT
    if limit not in (None, 1):
        raise NotEstimable(f"{needing_equal_spread} needs sd_ratio_limit to be 1")
    return 1


def can_borrow(evidence: Evidence) -> bool:
    """Whether there are both rows and summaries that the family can use."""
    try:
        trials = Borrowing(evidence, "common", "common").trials
    except NotEstimable:
        return False
    return bool(trials.has_rows.any() and not trials.has_rows.all())


class Borrowing:
    """The usable trials, what was left out, and the model. The defaults are Yamaguchi's (2013)."""

    def __init__(
        self,
        evidence: Evidence,
        residual: Residual,
        effect: EffectOption,
        sd_ratio_limit: float = 1,
        own_intercepts: bool = False,
        varying_interaction: bool = False,
    ) -> None:
        self.evidence, self.residual, self.effect = modifier_alone(evidence), residual, effect
        self.continuous, self.own_intercepts = evidence.family is CONTINUOUS, own_intercepts
        self.limit, self.varying_interaction = sd_ratio_limit, varying_interaction
        self.spread_may_differ = self.continuous and sd_ratio_limit > 1
        if not self.continuous and not self.evidence.variables[0].binary:
            raise NotEstimable("a binary outcome needs a study with IPD and a binary modifier")
        trials, reasons = gather(self.evidence)
        if trials is None:
            raise none_left(reasons)
        self.trials, self.notes = trials, left_out_notes(reasons)
        self.warnings: list[Note] = []
        """For every term."""
        used = {study.name: study.rows for study in self.evidence.pairs}
        self.rows = [rows.completed(0) for name in trials.names if (rows := used[name])]
        if self.continuous:
            self.kurtosis = screening.residual_kurtosis(self.rows)
            self._screen()
        if others := [v.name for v in evidence.variables if v.name != evidence.question.modifier]:
            text = f"Not adjusted for {listed(others)}: only the modifier is used."
            self.notes.append(remark("not_adjusted", text))
        sizes = {study.name: study.size or 0 for study in evidence.pairs}
        people = self.trials.n.sum(axis=1)
        self.sizes = {name: round(n) for name, n in zip(self.trials.names, people, strict=True)}
        lost = {
            k: count(sizes[k] - n, "participant") for k, n in self.sizes.items() if n < sizes[k]
        }
        self.notes += grouped("incomplete_cases", lost, "{}: left out {} without the modifier.")
        if self.continuous:
            self.members, small = variance_groups(self.trials, residual == "per_study")
            self.notes += borrowed_variance_note(small)

    def _screen(self) -> None:
        """A wrong SD would spoil a trial's weight as well as its slopes, so the trial goes."""
        modifier = self.evidence.variables[0]
        doubts = screening.doubtful_sds(
            self.trials, self.kurtosis, None if modifier.binary else modifier.name
        )
        advice = "Check for a standard error or a variance given as an SD, or for other units."
        said = (
            "Left out {}: {}. " if self.spread_may_differ else "{}: {}, and was used as it stands. "
        )
        notes = grouped("doubtful_sd", doubts, said + advice)
        self.warnings += [note.raised(Severity.ALARM) for note in notes]
        if not self.spread_may_differ:
            return
        if len(doubts) == len(self.trials.names):
            raise none_left(doubts)
        self.trials = self.trials.take(np.array([name not in doubts for name in self.trials.names]))

    @cached_property
    def own_effects(self) -> tuple[list[Effect], Floats]:
        """The trials' own treatment effects, and their means of the modifier."""
        centres = dict(zip(self.trials.names, self.trials.centres, strict=True))
        own = [
            e for e in effects(self.evidence, TREATMENT) if e.study in centres and not e.left_out
        ]
        if not own:
            raise NotEstimable("no trial gives a treatment effect of its own")
        return own, np.array([centres[effect.study] for effect in own])

    @cached_property
    def treatment_effects(self) -> Blocks:
        """The trials' own estimates, about a line in their means of the modifier."""
        own, means = self.own_effects
        design = np.column_stack([np.ones(len(own)), means - means.mean()])
        varies = independent_columns(np.column_stack([np.ones(len(own)), means]))
        return effect_blocks(own, design[:, varies])

    @cached_property
    def tau2(self) -> float:
        """Of the treatment effect. It matters little to the drawing, and is held there."""
        return estimate_tau2(self.treatment_effects) if self.effect == "random" else 0.0

    @cached_property
    def arm_slopes(self) -> ArmSlopes:
        return ArmSlopes(self.trials, self.members, self.varying_interaction)

    @cached_property
    def sd_ratios(self) -> SdRatios:
        return SdRatios(self.trials, self.arm_slopes, self.limit, self.kurtosis)

    def integrated(self, amalgamated: bool = False) -> Integrated | None:
        """The model in which spread may differ, if it is asked for and there are summaries."""
        if not self.spread_may_differ or self.trials.has_rows.all():
            return None
        return Integrated(self.sd_ratios, amalgamated, self.tau2)

    def rows_only(self) -> Estimate:
        trials, random = self.trials, self.effect == "random"
        try:
            if self.spread_may_differ:
                found = rows_only.linear_own_slopes(self.arm_slopes)
            elif self.continuous:
                found = rows_only.linear_common_slope(trials, self.residual == "per_study", random)
            elif self.own_intercepts:
                found = rows_only.logistic_own_slopes(trials)
            else:
                found = rows_only.logistic_common_slope(trials, self.tau2)
        except NotEstimable as reason:
            return not_estimated(ROWS_ONLY, reason)
        except np.linalg.LinAlgError:
            return not_estimated(ROWS_ONLY, "the data do not determine the model")
        given = [name for name, rows in zip(trials.names, trials.has_rows, strict=True) if rows]
        silent = {name: "its IPD say nothing of it" for name in given if name not in found.weights}
        found.notes += left_out_notes(silent)
        return found

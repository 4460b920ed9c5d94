"""Fit a network's studies in two stages or in one, for any columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.design import Spread
from trialpool.engines.fit import Fit
from trialpool.engines.graph import shared_heterogeneity
from trialpool.engines.meta import Tau2Method, estimate_tau2
from trialpool.engines.stratified import fit_independent
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study
from trialpool.pooling.effects import effect_blocks, pool_effects
from trialpool.pooling.fits import none_left, result_of
from trialpool.pooling.options import Interval
from trialpool.results.departures import NO_HETEROGENEITY
from trialpool.results.notes import Note, grouped, left_out_notes
from trialpool.results.result import Result
from trialpool.results.rubin import combine
from trialpool.results.terms import Kind, Term
from trialpool.study_fits.arms import arm_design, arm_effect, every_pair


class NetworkStudies:
    """The studies that compare two or more arms, each with its own contrasts."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.reasons: dict[str, str] = {}
        self.used: list[Study] = []
        self.effects: list[Effect] = []
        for study in evidence.studies:
            try:
                self.effects.append(arm_effect(evidence, study))
                self.used.append(study)
            except NotEstimable as reason:
                self.reasons[study.name] = str(reason)
        if not self.used:
            raise none_left(self.reasons)

    def notes(self, *, own_fits: bool) -> list[Note]:
        """With `own_fits`, also what happened in each study's own regression."""
        texts = {}
        for study, effect in zip(self.used, self.effects, strict=True):
            said: list[str] = list(effect.notes) if own_fits else []
            if study.rows is not None and not study.rows.completed(0).measured.all():
                said.append("It is adjusted only for the covariates that it measured.")
            if lost := (study.size or 0) - (effect.participants or 0):
                said.append(f"Left out {lost:,} with a missing covariate.")
            texts[study.name] = " ".join(said)
        return [*left_out_notes(self.reasons), *grouped("study_in_model", texts, "{}: {}")]

    def direct(self) -> dict[str, dict[str, tuple[float, float]]]:
        """By comparison and study, the study's own estimate and standard error."""
        found: dict[str, dict[str, tuple[float, float]]] = {}
        for study, effect in zip(self.used, self.effects, strict=True):
            for (first, second), (estimate, variance) in every_pair(study, effect).items():
                term = Term(Kind.COMPARISON, comparison=(study.labels[second], study.labels[first]))
                found.setdefault(term, {})[study.name] = estimate, math.sqrt(variance)
        return found


@dataclass
class NetworkModel:
    studies: NetworkStudies
    stages: int
    tau2: Tau2Method | float
    interval: Interval
    centred: bool = False

    def __post_init__(self) -> None:
        used = self.studies.used
        linear = self.studies.evidence.family.linear or all(study.contrasts for study in used)
        self.own_estimator: Tau2Method = "REML" if linear else "ML"
        """The one-stage fit's. Any other is taken from the contrasts, and held."""
        if self.stages == 1 and self.tau2 == "REML":
            self.tau2 = self.own_estimator

    def _one_stage(
        self, studies: Sequence[Study], imputation: int, columns: list[Floats], terms: Floats
    ) -> Fit:
        evidence, tau2 = self.studies.evidence, self.tau2
        blocks = effect_blocks(self.studies.effects, columns, imputation)
        if isinstance(tau2, str) and (tau2 != self.own_estimator or blocks.residual_df < 1):
            tau2 = estimate_tau2(blocks, tau2)
        held = None if isinstance(tau2, str) else np.sqrt([tau2])
        spread = Spread(np.eye(blocks.random.shape[-1])[None], held)
        designs = [
            arm_design(evidence, study, own, shared_heterogeneity(len(own)), centred=self.centred)
            for study, own in zip(studies, columns, strict=True)
        ]
        names, linear = [study.name for study in studies], evidence.family.linear
        try:
            fit, between = fit_independent(designs, names, spread, terms, linear=linear)
        except Separation:
            raise NotEstimable(
                "the likelihood has no finite maximum, as when a treatment has no events; use "
                "stages: 2, or tau2: none for Firth's estimate"
            ) from None
        fit.heterogeneity["tau2"] = float(between[0, 0])
        normal = self.interval == "normal" or (self.interval is None and self.tau2 == "none")
        fit.df = math.inf if normal or blocks.residual_df < 1 else blocks.residual_df
        if blocks.residual_df < 1 and self.tau2 != "none":
            fit.notes.append(NO_HETEROGENEITY)
        return fit

    def fit(self, columns: list[Floats], terms: dict[Term, Floats], *, predict: bool) -> Result:
        """`columns` has, for each study, a row for each of its later arms."""
        spare = sum(map(len, columns)) > columns[0].shape[1]
        predicted = terms if predict and spare and self.tau2 != "none" else {}
        effects = self.studies.effects
        if self.stages == 2:
            return pool_effects(effects, columns, terms, self.tau2, self.interval, predicted)
        sizes, results = {effect.study: effect.participants for effect in effects}, []
        for imputation, studies in enumerate(versions(self.studies.used)):
            fit = self._one_stage(studies, imputation, columns, np.array(list(terms.values())))
            results.append(result_of(fit, list(terms), sizes, predicted))
        return combine(results)

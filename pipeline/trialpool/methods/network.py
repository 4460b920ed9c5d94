"""Network meta-analysis."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import BeforeValidator, Field

from trialpool.arrays import Floats
from trialpool.departures import NO_HETEROGENEITY
from trialpool.errors import NotEstimable, Separation
from trialpool.evidence.result import Chart, Estimate, Listing, Result, Series, not_estimated
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.rubin import combine
from trialpool.evidence.study import Study, total_size
from trialpool.fitting.arms import arm_contrasts, arm_design
from trialpool.methods.base import attempt, method
from trialpool.methods.cautions import hidden_heterogeneity
from trialpool.methods.options import Coding, Interval, pooling_words
from trialpool.methods.pooling import grouped, left_out_notes, none_left, result_of
from trialpool.methods.single_model import is_centred
from trialpool.methods.sparseness import is_sparse, sparse_warning
from trialpool.models.blocks import known_block, stack
from trialpool.models.design import Spread
from trialpool.models.fit import Fit
from trialpool.models.graph import Network, shared_heterogeneity
from trialpool.models.meta import Tau2Method, estimate_tau2, fit_meta
from trialpool.models.stratified import fit_independent
from trialpool.text import quoted

Stages = Annotated[
    Literal[2, 1, "auto"],
    BeforeValidator(lambda value: {"1": 1, "2": 2}.get(str(value), value)),
    Field(
        description="2 pools each study's contrasts; 1 models its arms or rows; "
        "`auto` is 1 for sparse data."
    ),
]
HeldTau2 = Annotated[
    Tau2Method | Annotated[float, Field(ge=0)],
    Field(
        description="Estimator of the variance between studies, or a number at which it is held."
    ),
]
Inconsistency = Annotated[
    bool, Field(description="Also fit and test the design-by-treatment inconsistency model.")
]


@dataclass
class _Fitter:
    evidence: Evidence
    stages: int
    tau2: Tau2Method | float
    interval: Interval
    centred: bool = False

    def __post_init__(self) -> None:
        self.reasons: dict[str, str] = {}
        self.remarks: dict[str, str] = {}
        self.own: list[dict[str, tuple[Study, Floats, Floats]]] = []
        """Under each imputation, each study with its contrasts and their covariance."""
        for studies in versions(self.evidence.studies):
            self.own.append({})
            for study in studies:
                try:
                    self.own[-1][study.name] = study, *self._contrasts(study)
                except NotEstimable as reason:
                    self.reasons[study.name] = str(reason)
        self.used = [s for s in self.evidence.studies if s.name not in self.reasons]
        if not self.used:
            raise none_left(self.reasons)
        linear = self.evidence.outcome == "continuous" or all(s.contrasts for s in self.used)
        self.own_estimator: Tau2Method = "REML" if linear else "ML"
        """The one-stage fit's. Any other is taken from the contrasts, and held."""
        if self.stages == 1 and self.tau2 == "REML":
            self.tau2 = self.own_estimator

    def _contrasts(self, study: Study) -> tuple[Floats, Floats]:
        if not study.labels:
            raise NotEstimable(study.left_out or "it has no columns treatment and comparator")
        if len(study.labels) < 2 or study.left_out:
            raise NotEstimable(study.left_out or "it has a single arm")
        estimates, covariance, notes = arm_contrasts(self.evidence, study)
        notes *= self.stages == 2
        if study.rows is not None and not study.rows.measured.all():
            notes.append("It is adjusted only for the covariates that it measured.")
        whole = next(other for other in self.evidence.studies if other.name == study.name)
        if lost := (whole.size or 0) - (study.size or 0):
            notes.append(f"Left out {lost:,} with a missing covariate.")
        self.remarks[study.name] = " ".join(notes)
        return estimates, covariance

    def _fit(
        self, own: list[tuple[Study, Floats, Floats]], columns: list[Floats], terms: Floats
    ) -> Fit:
        random = [shared_heterogeneity(len(rows)) for rows in columns]
        parts = list(zip(own, columns, random, strict=True))
        blocks = stack([known_block(y, covariance, x, z) for (_, y, covariance), x, z in parts])
        tau2 = self.tau2
        if self.stages == 2:
            return fit_meta(blocks, terms, tau2, self.interval)
        if isinstance(tau2, str) and (tau2 != self.own_estimator or blocks.residual_df < 1):
            tau2 = estimate_tau2(blocks, tau2)
        held = None if isinstance(tau2, str) else np.sqrt([tau2])
        spread = Spread(np.eye(blocks.random.shape[-1])[None], held)
        designs = [
            arm_design(self.evidence, study, x, z, centred=self.centred)
            for (study, _, _), x, z in parts
        ]
        names, linear = [study.name for study in self.used], self.evidence.outcome == "continuous"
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

    def result(self, columns: list[Floats], terms: dict[str, Floats], *, predict: bool) -> Result:
        results = []
        for version in self.own:
            own = [version[study.name] for study in self.used]
            fit = self._fit(own, columns, np.array(list(terms.values())))
            spare = sum(map(len, columns)) > columns[0].shape[1]
            predicted = terms if predict and spare and self.tau2 != "none" else ()
            results.append(
                result_of(fit, list(terms), {s.name: s.size for s, _, _ in own}, predicted)
            )
        return combine(results)

    def direct(self) -> dict[str, dict[str, tuple[float, float]]]:
        found: dict[str, dict[str, tuple[float, float]]] = {}
        for study in self.used:
            estimates = np.mean([version[study.name][1] for version in self.own], axis=0)
            covariance = np.mean([version[study.name][2] for version in self.own], axis=0)
            rows = np.eye(len(study.labels))[:, 1:]
            for (i, a), (j, b) in itertools.combinations(enumerate(study.labels), 2):
                row = rows[j] - rows[i]
                effect = float(row @ estimates), math.sqrt(row @ covariance @ row)
                found.setdefault(f"{b} vs {a}", {})[study.name] = effect
        return found


def _inconsistency(fitter: _Fitter, graph: Network) -> Result:
    cells = graph.inconsistencies()
    if not cells:
        raise NotEstimable("no comparison is informed by more than one design")
    columns = [
        np.hstack([graph.columns(d), [[cell == (d, arm) for cell in cells] for arm in d[1:]]])
        for d in graph.designs
    ]
    names = [f"inconsistency {arm} vs {d[0]} in {':'.join(d)}" for d, arm in cells]
    rows = np.eye(columns[0].shape[1])[-len(cells) :]
    result = fitter.result(columns, dict(zip(names, rows, strict=True)), predict=False)
    if len(result.covariance) < len(names):
        return result.note("There are too many terms for a joint test.")
    values = np.array([estimate.estimate for estimate in result.estimates])
    matrix = np.array([[result.covariance[a][b] for b in names] for a in names])
    wald, df = float(values @ np.linalg.solve(matrix, values)), result.estimates[0].df
    size = len(names)
    p = (
        scipy.special.chdtrc(size, wald)
        if math.isinf(df)
        else scipy.special.fdtrc(size, df, wald / size)
    )
    note = f"The joint Wald test of the {size} inconsistency terms, with its statistic under q."
    result.estimates.append(Estimate("inconsistency", p=float(p), df=size, q=wald, notes=[note]))
    return result


def _p_scores(result: Result, graph: Network) -> Listing:
    found, rows = {estimate.term: estimate for estimate in result.estimates}, []
    for number, part in enumerate(graph.parts, 1):
        for arm in part:
            lower = [
                scipy.special.ndtr(sign * found[term].estimate / found[term].se)
                for other in part
                for term, sign in ((f"{arm} vs {other}", -1), (f"{other} vs {arm}", 1))
                if term in found
            ]
            score = float(np.mean(lower))
            rows.append(
                {
                    "part": number,
                    "treatment": arm,
                    "p_score_lower_is_better": score,
                    "p_score_higher_is_better": 1 - score,
                }
            )
    caption = (
        "The mean certainty of beating each rival in its own part of the network "
        "(Rücker and Schwarzer 2015)."
    )
    return Listing("P-scores", rows, caption=caption)


def _count_by_part(result: Result, graph: Network, studies: list[Study]) -> None:
    """The other parts tell a comparison nothing but tau2."""
    for part in graph.parts:
        own = [study for study in studies if study.labels[0] in part]
        terms = {f"{b} vs {a}" for a, b in itertools.combinations(part, 2)}
        for found in (e for e in result.estimates if e.term in terms and e.given):
            found.studies, found.participants = len(own), total_size([s.size for s in own])
            found.weights = {study.name: found.weights[study.name] for study in own}


def _comparisons(evidence: Evidence) -> list[str]:
    designs = [study.labels for study in evidence.studies if len(study.labels) > 1]
    return list(Network(designs, evidence.question.treatment.reference).comparisons()) or [
        "treatment"
    ]


def _chart(graph: Network) -> Chart:
    arms = [arm for part in graph.parts for arm in part]
    angles = 2 * np.pi * np.arange(len(arms)) / len(arms)
    x, y = (dict(zip(arms, map(float, f(angles)), strict=True)) for f in (np.sin, np.cos))
    series = [
        Series([x[a], x[b]], [y[a], y[b]], "line", sizes=[math.sqrt(n)], colour=7)
        for (a, b), n in graph.edges().items()
    ]
    sizes = [float(sum(arm in design for design in graph.designs)) for arm in arms]
    series.append(Series(list(x.values()), list(y.values()), sizes=sizes, names=arms))
    caption = "Circles and lines grow with the number of studies."
    return Chart("The network of comparisons", "", "", series, caption, axes=False)


def _suits(evidence: Evidence) -> bool:
    return len(_comparisons(evidence)) > 1 and not evidence.question.treatment.active


def _fitted(fitter: _Fitter, inconsistency: bool) -> Result:
    evidence, stages, interval = fitter.evidence, fitter.stages, fitter.interval
    graph = Network([study.labels for study in fitter.used], evidence.question.treatment.reference)
    pairs = graph.comparisons()
    joined = {term: row for term, row in pairs.items() if row is not None}
    columns = [graph.columns(design) for design in graph.designs]
    result = fitter.result(columns, joined, predict=True)
    if all(estimate.given for estimate in result.estimates):
        result.listings.append(_p_scores(result, graph))
    if len(graph.parts) > 1:
        _count_by_part(result, graph, fitter.used)
        parts = "; ".join(quoted(part, 100) for part in graph.parts)
        apart = f"the network is disconnected, in {len(graph.parts)} parts: {parts}"
        result.warn(f"Only treatments of one part are compared, since {apart}.")
        result.estimates += [not_estimated(term, apart) for term in pairs if term not in joined]
    words = pooling_words(fitter.tau2, interval, plain_t=stages == 1)
    if fitter.stages == 1 and fitter.tau2 == fitter.own_estimator == "ML":
        staged = _Fitter(evidence, 2, "REML", interval).result(columns, joined, predict=False)
        for found, other in zip(result.estimates, staged.estimates, strict=False):
            hidden_heterogeneity(found, other, "prefer stages: 2")
    kind = "two-stage, contrast-based" if stages == 2 else "one-stage, arm-based"
    result.description = f"A {kind} network meta-analysis was fitted, with {words}."
    if inconsistency:
        tested = attempt(["inconsistency"], partial(_inconsistency, fitter, graph))
        if tested.estimates[-1].term == "inconsistency" and (p := tested.estimates[-1].p) < 0.05:
            result.warn(f"Direct and indirect evidence disagree (p = {p:.2g}).")
        result.extend(tested)
        result.description += " Inconsistency was tested by design (White et al. 2012)."
    result.direct = fitter.direct()
    result.charts.append(_chart(graph))
    return result.note(*left_out_notes(fitter.reasons), *grouped(fitter.remarks, "{}: {}"))


@method(
    terms=_comparisons,
    offered=lambda _: True,
    suits=_suits,
    leads=_suits,
    pairwise=False,
    unasked={"stages": "auto"},
)
def network(
    evidence: Evidence,
    *,
    stages: Stages = 2,
    tau2: HeldTau2 = "REML",
    interval: Interval = None,
    inconsistency: Inconsistency = False,
    coding: Coding = None,
) -> Result:
    """Compare all arms at once. Gives every pair as `B vs A`, and P-scores."""
    sparse = is_sparse(evidence, evidence.studies)
    result = None
    if stages == 1 or (stages == "auto" and sparse):
        try:
            fitter = _Fitter(evidence, 1, tau2, interval, is_centred(evidence, coding))
            result = _fitted(fitter, inconsistency)
        except NotEstimable:
            if stages == 1:
                raise
    if result is None:
        result = _fitted(_Fitter(evidence, 2, tau2, interval), inconsistency)
        if sparse:
            result.warn(sparse_warning(evidence, "stages: 1, if that model has a finite maximum"))
    if not evidence.one_comparison:
        result.note("To pool several treatments as one, list them under treatment.active.")
    return result

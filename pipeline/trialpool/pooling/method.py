"""What makes a function a method."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate, ParamSpec, get_type_hints

import numpy as np
from pydantic import create_model

from trialpool.config.data import Section
from trialpool.errors import NotEstimable
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import for_shared_baseline
from trialpool.outcomes import OutcomeType
from trialpool.pooling.cautions import no_effect_anywhere
from trialpool.pooling.clusters import Clusters, allow_for_clusters, as_taken, say_what_was_withheld
from trialpool.results.result import ModifierResult, Result, not_estimated
from trialpool.results.terms import ACROSS, INTERACTIONS, JOINT_TEST, TREATMENT, WITHIN, Kind, Term

P = ParamSpec("P")


@dataclass(frozen=True)
class Offer:
    """What an analysis's config promises, before any file is read."""

    rows: bool
    summaries: bool
    modifier: bool


@dataclass(frozen=True)
class Unasked:
    """How a method joins an analysis that lists no methods."""

    offered: Callable[[Offer], bool]
    """Whether to plan a job for it."""
    suits: Callable[[Evidence], bool] = lambda _: True
    """Whether to run it, in view of the data."""
    leads: Callable[[Evidence], bool] = lambda _: False
    """Whether it is the main method, since the usual one is unsound for these data."""
    options: Mapping[str, Any] = field(default_factory=dict)
    pairwise: bool = True
    """Whether it compares one treatment with the reference."""


@dataclass(frozen=True)
class Method:
    function: Callable[..., Result]
    terms: Callable[[Evidence], list[Term]] = lambda _: [TREATMENT]
    """The rows that say why, when nothing can be estimated."""
    outcomes: tuple[OutcomeType, ...] = ()
    """The types of outcome that it takes, if not all."""
    native: bool = False
    """Whether it gives only the measure that is a coefficient of the outcome's model."""
    modelled: bool = False
    """Whether it gives only the measures that have a route from a one-stage model."""
    unasked: Unasked | None = None
    imputed: bool = True
    """Whether it uses the imputations."""
    shares_baseline: Callable[[Mapping[str, Any]], bool] = lambda _: False
    """Whether, with these options, its studies share one baseline hazard."""
    simulate: Callable[..., Any] | None = None
    """A stage of its own that runs first; the function gets its result as `simulated`."""
    examine: Callable[[Evidence, Modifier, Mapping[str, Any]], ModifierResult] | None = None
    """How it examines each of an analysis's `modifiers`, given its options."""
    one_modifier: bool = False
    """Whether it was made for one binary or linear modifier, and so takes `modifiers` in turn."""
    pools: bool = True
    """Whether it estimates effects at all."""
    clusters: Clusters = "left_out"
    """What it is given of cluster-randomised trials. Their data only if it allows for them."""

    @property
    def examines(self) -> bool:
        return self.one_modifier or self.examine is not None

    @property
    def name(self) -> str:
        return self.function.__name__

    @functools.cached_property
    def options(self) -> type[Section]:
        """The function's keyword-only parameters, as config keys."""
        hints = get_type_hints(self.function, include_extras=True)
        fields: dict[str, Any] = {
            name: (hints[name], parameter.default)
            for name, parameter in inspect.signature(self.function).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }
        return create_model(self.name, __base__=Section, **fields)

    def taken(self, evidence: Evidence) -> Evidence:
        """As its function may see it."""
        return as_taken(evidence, self.clusters)

    def _with_clusters(self, result: Result, evidence: Evidence, options: dict[str, Any]) -> None:
        if self.clusters != "left_out":
            allow_for_clusters(result, evidence, normal=options.get("interval") == "normal")
        say_what_was_withheld(result, evidence, self.clusters)

    def objection(self, evidence: Evidence) -> str:
        """Why it cannot give this outcome's measure, if it cannot."""
        if self.outcomes and evidence.outcome not in self.outcomes:
            return f"it is for a {' or a '.join(self.outcomes)} outcome"
        measure = evidence.measure
        if (self.native and not measure.native) or (self.modelled and not measure.route):
            return f"it cannot give a {measure.words}; two_stage can"
        return ""

    def rank(self, evidence: Evidence) -> int | None:
        """Its place when the config lists no methods: 0 leads, 1 follows, and None is not run."""
        rule = self.unasked
        if not rule or self.objection(evidence) or (rule.pairwise and not evidence.one_comparison):
            return None
        evidence = self.taken(evidence)
        if rule.leads(evidence):
            return 0
        return 1 if rule.suits(evidence) else None

    def run(self, evidence: Evidence, *stages: Any, **options: Any) -> Result:
        result = self._main(evidence, *stages, **options)
        if evidence.examined is None or not self.examines:
            return result
        return self.joined(result, self.of_modifiers(evidence.examined, **options))

    def joined(self, main: Result | None, modifiers: dict[str, ModifierResult]) -> Result:
        """One result, without the complaint that there is no modifier."""
        measure = next(iter(modifiers.values())).measure
        idle = main is None or not any(e.given or e.term.modifier for e in main.estimates)
        if main is None or (idle and self.one_modifier):
            main = Result([], measure=measure)
        return replace(main, modifiers=modifiers)

    def of_modifiers_unasked(self, examined: Evidence, **options: Any) -> dict[str, ModifierResult]:
        """When the config lists no methods. Only one that borrows says what it cannot serve."""
        found = self.of_modifiers(examined, **options) if self._suits_modifiers(examined) else {}
        for each in found.values():
            each.gives_way = any(w.code == "sparse" for e in each.estimates for w in e.warnings)
        if self.one_modifier and self.simulate is None:
            return {name: own for name, own in found.items() if any(e.given for e in own.estimates)}
        return found

    def _suits_modifiers(self, examined: Evidence) -> bool:
        if not self.one_modifier:
            return self.rank(examined) is not None
        simple = [modifier.name for modifier in examined.modifiers if modifier.is_simple]
        return any(self.rank(examined.for_modifier(n, alone=True)) is not None for n in simple)

    def of_modifiers(self, examined: Evidence, **options: Any) -> dict[str, ModifierResult]:
        checked = dict(self.options(**options))
        evidence = examined if self.imputed else examined.observed()
        return {m.name: self._of_modifier(evidence, m, checked) for m in evidence.modifiers}

    def _examined(
        self, evidence: Evidence, modifier: Modifier, options: dict[str, Any]
    ) -> ModifierResult:
        if reason := self.objection(evidence):
            raise NotEstimable(reason)
        if self.examine is not None:
            result = self.examine(self.taken(evidence), modifier, options)
            say_what_was_withheld(result, evidence, self.clusters)
            return result
        if not modifier.is_simple:
            raise NotEstimable("it takes only a binary or a linear modifier; two_stage takes any")
        found = self.function(self.taken(evidence), **options)
        self._with_clusters(found, evidence, options)
        kept = [each for each in found.estimates if each.term.kind in INTERACTIONS]
        return ModifierResult(kept, found.description)

    def _of_modifier(
        self, examined: Evidence, modifier: Modifier, options: dict[str, Any]
    ) -> ModifierResult:
        evidence = examined.for_modifier(modifier.name, alone=self.one_modifier)
        term = WITHIN if modifier.is_simple else JOINT_TEST
        term = term if WITHIN in self.terms(evidence) or not self.one_modifier else ACROSS
        found = attempt([term], lambda: self._examined(evidence, modifier, options))
        result = found if isinstance(found, ModifierResult) else ModifierResult(found.estimates)
        result.measure, result.label = evidence.measure.name, modifier.label
        result.numeric = not modifier.levels
        result.compared = modifier.levels or tuple(map(modifier.name_of, modifier.knots))
        for estimate in result.estimates:
            estimate.term = estimate.term.concerning(modifier.name)
            estimate.warnings += modifier.warnings
            if not math.isnan(estimate.p):
                estimate.warnings += [*evidence.warnings, *evidence.imputation_warnings]
                estimate.notes += evidence.imputation_notes
        return result

    def _main(self, evidence: Evidence, *stages: Any, **options: Any) -> Result:
        checked = dict(self.options(**options))
        if reason := self.objection(evidence):
            refused = [not_estimated(term, reason) for term in self.terms(evidence)]
            return Result(refused, measure=evidence.measure.name)
        if not self.imputed:
            evidence = evidence.observed()
        elif self.shares_baseline(checked):
            evidence = for_shared_baseline(evidence)
        taken = self.taken(evidence)
        result = attempt(self.terms(evidence), lambda: self.function(taken, *stages, **checked))
        self._with_clusters(result, evidence, checked)
        result.measure = evidence.measure.name
        for estimate in result.estimates:
            if estimate.term.kind in INTERACTIONS:
                estimate.term = estimate.term.concerning(evidence.question.modifier or "")
            if estimate.term.kind in (Kind.TREATMENT, Kind.COMPARISON):
                estimate.warnings += no_effect_anywhere(evidence, estimate)
            if estimate.given:
                estimate.warnings += [*evidence.warnings, *evidence.imputation_warnings]
                estimate.notes += evidence.imputation_notes
        return result


def attempt(terms: list[Term], fit: Callable[[], Result]) -> Result:
    """The result, or for each term the reason why there is none."""
    try:
        return fit()
    except NotEstimable as error:
        reason = str(error)
    except np.linalg.LinAlgError:
        reason = "the data do not determine the model"
    return Result([not_estimated(term, reason) for term in terms])


def method(
    **properties: Any,
) -> Callable[
    [Callable[Concatenate[Evidence, P], Result]], Callable[Concatenate[Evidence, P], Result]
]:
    """Check the function's options on each call, and turn `NotEstimable` into a result.

    The properties are the fields of `Method`.
    """

    def decorate(function: Callable[Concatenate[Evidence, P], Result]) -> Callable[..., Result]:
        described = Method(function, **properties)

        @functools.wraps(function)
        def public(evidence: Evidence, *stages: Any, **options: Any) -> Result:
            return described.run(evidence, *stages, **options)

        vars(public)["method"] = described
        return public

    return decorate

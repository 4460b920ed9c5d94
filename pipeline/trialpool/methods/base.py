"""What makes a function a method."""

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, get_type_hints

import numpy as np
from pydantic import create_model

from trialpool.config.data import OutcomeType, Section
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result, not_estimated
from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import for_shared_baseline

P = ParamSpec("P")


@dataclass(frozen=True)
class Offer:
    """What an analysis's config promises, before any file is read."""

    outcome: OutcomeType
    rows: bool
    summaries: bool
    covariates: bool
    modifier: bool


@dataclass(frozen=True)
class Method:
    function: Callable[..., Result]
    terms: Callable[[Evidence], list[str]]
    """The rows that say why, when nothing can be estimated."""
    offered: Callable[[Offer], bool]
    """Whether to try it when the config lists no methods."""
    suits: Callable[[Evidence], bool]
    """Whether to run it then, in view of the data."""
    leads: Callable[[Evidence], bool]
    """Whether it is then the main method, since the usual one is unsound for these data."""
    pairwise: bool
    """Whether it compares one treatment with the reference."""
    unasked: Mapping[str, Any]
    """Its options when the config lists no methods."""
    imputed: bool
    """Whether it uses the imputations."""
    shares_baseline: Callable[[Mapping[str, Any]], bool]
    """Whether, with these options, its studies share one baseline hazard."""
    simulate: Callable[..., Any] | None
    """A stage of its own that runs first; the function gets its result as `simulated`."""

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

    def rank(self, evidence: Evidence) -> int | None:
        """Its place when the config lists no methods: 0 leads, 1 follows, and None is not run."""
        if self.pairwise and not evidence.one_comparison:
            return None
        if self.leads(evidence):
            return 0
        return 1 if self.suits(evidence) else None

    def run(self, evidence: Evidence, *stages: Any, **options: Any) -> Result:
        checked = dict(self.options(**options))
        if not self.imputed:
            evidence = evidence.observed()
        elif self.shares_baseline(checked):
            evidence = for_shared_baseline(evidence)
        result = attempt(self.terms(evidence), lambda: self.function(evidence, *stages, **checked))
        for estimate in result.estimates:
            if estimate.given:
                estimate.warnings += [*evidence.warnings, *evidence.imputation_warnings]
                estimate.notes += evidence.imputation_notes
        return result


def lookup(name: str) -> Method:
    found: Method = getattr(importlib.import_module(f"trialpool.methods.{name}"), name).method
    return found


def attempt(terms: list[str], fit: Callable[[], Result]) -> Result:
    """The result, or for each term the reason why there is none."""
    try:
        return fit()
    except NotEstimable as reason:
        return Result([not_estimated(term, reason) for term in terms])
    except np.linalg.LinAlgError:
        return Result(
            [not_estimated(term, "the data do not determine the model") for term in terms]
        )


def method(
    *,
    terms: Callable[[Evidence], list[str]] = lambda _: ["treatment"],
    offered: Callable[[Offer], bool] = lambda _: False,
    suits: Callable[[Evidence], bool] = lambda _: True,
    leads: Callable[[Evidence], bool] = lambda _: False,
    pairwise: bool = True,
    unasked: Mapping[str, Any] | None = None,
    imputed: bool = True,
    shares_baseline: Callable[[Mapping[str, Any]], bool] = lambda _: False,
    simulate: Callable[..., Any] | None = None,
) -> Callable[
    [Callable[Concatenate[Evidence, P], Result]], Callable[Concatenate[Evidence, P], Result]
]:
    """Check the function's options on each call, and turn `NotEstimable` into a result."""

    def decorate(function: Callable[Concatenate[Evidence, P], Result]) -> Callable[..., Result]:
        described = Method(
            function,
            terms,
            offered,
            suits,
            leads,
            pairwise,
            unasked or {},
            imputed,
            shares_baseline,
            simulate,
        )

        @functools.wraps(function)
        def public(evidence: Evidence, *stages: Any, **options: Any) -> Result:
            return described.run(evidence, *stages, **options)

        vars(public)["method"] = described
        return public

    return decorate

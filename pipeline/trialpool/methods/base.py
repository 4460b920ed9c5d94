"""What makes a function a method."""

import functools
import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, get_type_hints

import numpy as np
from pydantic import create_model

from trialpool.config.data import OutcomeType, Section
from trialpool.errors import NotEstimable
from trialpool.evidence.result import Result, not_estimated
from trialpool.evidence.review import Evidence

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
    imputed: bool
    """Whether it uses the imputations."""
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

    def run(self, evidence: Evidence, *stages: Any, **options: Any) -> Result:
        checked = dict(self.options(**options))
        evidence = evidence if self.imputed else evidence.observed()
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
    imputed: bool = True,
    simulate: Callable[..., Any] | None = None,
) -> Callable[
    [Callable[Concatenate[Evidence, P], Result]], Callable[Concatenate[Evidence, P], Result]
]:
    """Check the function's options on each call, and turn `NotEstimable` into a result."""

    def decorate(function: Callable[Concatenate[Evidence, P], Result]) -> Callable[..., Result]:
        described = Method(function, terms, offered, suits, imputed, simulate)

        @functools.wraps(function)
        def public(evidence: Evidence, *stages: Any, **options: Any) -> Result:
            return described.run(evidence, *stages, **options)

        vars(public)["method"] = described
        return public

    return decorate

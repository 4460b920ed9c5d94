"""Meta-analysis of participant data and published summaries.

`prepare` and `load` give the evidence of one analysis, and each method is a function of it.
"""

import importlib
from typing import Any

from trialpool.methods import NAMES as _METHODS

__version__ = "0.3.0"

# Imported on first use, so that a workflow job loads only what it needs.
_HOMES = {
    "prepare": "api",
    "load": "api",
    "multivariate": "models.two_stage.multivariate",
    "absolute": "diagnostics.descriptive.absolute",
    "InputError": "core.errors",
    "Evidence": "evidence.review",
    "Estimate": "estimates.result",
    "Result": "estimates.result",
} | {name: f"methods.{name}" for name in _METHODS}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'trialpool' has no attribute '{name}'")
    return getattr(importlib.import_module(f"trialpool.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)

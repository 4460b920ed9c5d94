"""The pooling methods. Each is the function of its name in the module of its name."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # importing trialpool must not wait for NumPy
    from trialpool.pooling.method import Method

NAMES = (
    "network",  # by default it runs only with more than two treatments, and then comes first
    "two_stage",
    "one_stage",
    "meta_regression",
    "meta_anova",
    "meta_polynomial",
    "adjustment_correction",
    "weighted_equations",
    "combined",
    "marginal_likelihood",
    "sipd",
    "efficient",
    "ipd_selection",
)


def lookup(name: str) -> "Method":
    found: Method = getattr(importlib.import_module(f"{__name__}.{name}"), name).method
    return found

"""The effect measures. Each is the one subclass of `Measure` in a module of this folder."""

import functools
import importlib
import pkgutil

from trialpool.outcomes.measures.measure import Measure


@functools.cache
def all_measures() -> dict[str, type[Measure]]:
    """Return the class of every measure in this folder, by the measure's name."""
    measures = {}
    for entry in pkgutil.iter_modules(__path__):
        for value in vars(importlib.import_module(f"{__name__}.{entry.name}")).values():
            if isinstance(value, type) and issubclass(value, Measure) and "name" in vars(value):
                measures[value.name] = value
    return measures


def measures_of(outcome: str) -> list[str]:
    """Return the names of the measures for a type of outcome, with the default first."""
    measures = [measure for measure in all_measures().values() if measure.family.name == outcome]
    return [m.name for m in sorted(measures, key=lambda m: m.name != m.family.default_measure)]

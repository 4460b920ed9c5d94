"""The effect measures. Each is the one subclass of `Measure` in a module of this folder."""

import functools
import importlib
import pkgutil

from trialpool.measures.measure import Measure


@functools.cache
def all_measures() -> dict[str, type[Measure]]:
    found = {}
    for entry in pkgutil.iter_modules(__path__):
        for value in vars(importlib.import_module(f"{__name__}.{entry.name}")).values():
            if isinstance(value, type) and issubclass(value, Measure) and "name" in vars(value):
                found[value.name] = value
    return found


def measures_of(outcome: str) -> list[str]:
    """The default first."""
    own = [measure for measure in all_measures().values() if measure.family.name == outcome]
    return [m.name for m in sorted(own, key=lambda m: m.name != m.family.default_measure)]

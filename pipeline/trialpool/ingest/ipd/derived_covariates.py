"""Find the covariates that a source's `formula` or `cut` makes from other covariates alone."""

from collections.abc import Sequence

from trialpool.config.data import ColumnEntry, Source
from trialpool.core.text import header_key
from trialpool.evidence.derivation import Derivation, Parent


def _parent(name: str, entry: ColumnEntry) -> Parent:
    """Describe a covariate as an input of a derived one, with its rescaling and recode."""
    recode = tuple((old, new) for old, new in (entry.recode or {}).items() if new is not None)
    return Parent(name, entry.multiply or 1.0, entry.transform, recode)


def _origin(name: str, entry: ColumnEntry) -> tuple[str, ...]:
    """Return a key that is equal for two entries if they start from the same values."""
    if entry.formula:
        return "formula", entry.visit or "", "".join(entry.formula.split())
    return "columns", entry.visit or "", *map(header_key, entry.inputs(name))


def derivations(source: Source, covariates: Sequence[str]) -> dict[str, Derivation]:
    """Return how each derived covariate is made from the others, by the covariate's name."""
    entries = {name: source.columns.get(name, ColumnEntry()) for name in covariates}
    parents: dict[tuple[str, ...], Parent] = {}
    for name, entry in sorted(entries.items(), key=lambda pair: pair[1].transform is not None):
        if not entry.cut and name not in source.not_measured:
            parents.setdefault(_origin(name, entry), _parent(name, entry))
    derived = {}
    for name, entry in entries.items():
        if not (entry.formula or entry.cut):
            continue
        inputs: dict[str, tuple[str, ...]] = {
            column: ("columns", entry.visit or "", header_key(column))
            for column in entry.inputs(name)
        }
        formula = entry.formula
        if not formula or not set(inputs.values()) <= set(parents):  # then bands of one covariate
            formula, inputs = "value", {"value": _origin(name, entry)}
        used_parents = {
            column: parents[origin] for column, origin in inputs.items() if origin in parents
        }
        if used_parents and all(parent.variable != name for parent in used_parents.values()):
            scale = entry.multiply or 1.0, entry.transform
            derived[name] = Derivation(
                formula, used_parents, *scale, tuple(entry.cut), tuple(entry.bands)
            )
    return derived

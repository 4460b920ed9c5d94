"""A modifier's levels and terms as a reader sees them."""

import math

from trialpool.estimates.result import ModifierResult
from trialpool.estimates.terms import Kind, Term
from trialpool.formats.cells.numerals import is_number
from trialpool.report.wording.labels import capital, term_words

COMPARES_STUDIES = (
    "This compares studies, not people: it is open to confounding and to ecological bias."
)
_ANSWERS = {"0": "no (0)", "1": "yes (1)"}
"""A file's yes and no are read as these codes."""


def level_words(found: ModifierResult, level: str) -> str:
    """A knot at a centile has more digits than tell it from its neighbours."""
    if found.compared == ("0", "1") and not found.numeric:
        return _ANSWERS.get(level, level)
    if not (found.numeric and found.compared and is_number(level)):
        return level
    knots = [float(knot) for knot in found.compared if is_number(knot)]
    span = knots[-1] - knots[0]
    return f"{round(float(level), max(2 - math.floor(math.log10(span or 1)), 0)) + 0.0:g}"


def against(found: ModifierResult) -> str:
    """What an interaction compares, in short."""
    return f"against {level_words(found, found.compared[0])}" if found.compared else "for each unit"


def step(found: ModifierResult) -> str:
    """The same, in a sentence."""
    if not found.compared:
        return f"for each unit of {found.label}"
    first, *later = (level_words(found, level) for level in found.compared)
    if len(later) == 1:
        return f"where {found.label} is {later[0]} and not {first}"
    return f"from where {found.label} is {first}"


def row_heading(found: ModifierResult, term: Term) -> str:
    """Return the name of one of a modifier's terms, with the levels that it compares."""
    if term.kind == Kind.TREATMENT:
        level = level_words(found, term.level)
        return f"Effect at {level}" if found.numeric else f"Effect in the subgroup “{level}”"
    if term.kind != Kind.WITHIN:
        return capital(term_words(term))
    level = term.level or "".join(found.compared[-1:])
    if not level:
        return "Interaction, for each unit"
    return f"Interaction, {level_words(found, level)} {against(found)}"

"""Write an effect modifier's levels and terms in words for the reader."""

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


def level_words(modifier: ModifierResult, level: str) -> str:
    """Return a modifier's level for display.

    A spline's knots are rounded, since a centile has more digits than are needed to tell it from
    its neighbours.
    """
    if modifier.compared == ("0", "1") and not modifier.numeric:
        return _ANSWERS.get(level, level)
    if not (modifier.numeric and modifier.compared and is_number(level)):
        return level
    knots = [float(knot) for knot in modifier.compared if is_number(knot)]
    span = knots[-1] - knots[0]
    return f"{round(float(level), max(2 - math.floor(math.log10(span or 1)), 0)) + 0.0:g}"


def against(modifier: ModifierResult) -> str:
    """Return what an interaction compares, for a heading: "against a" or "for each unit"."""
    return (
        f"against {level_words(modifier, modifier.compared[0])}"
        if modifier.compared
        else "for each unit"
    )


def step(modifier: ModifierResult) -> str:
    """Return what an interaction compares, for a sentence, such as "for each unit of age"."""
    if not modifier.compared:
        return f"for each unit of {modifier.label}"
    first, *later = (level_words(modifier, level) for level in modifier.compared)
    if len(later) == 1:
        return f"where {modifier.label} is {later[0]} and not {first}"
    return f"from where {modifier.label} is {first}"


def row_heading(modifier: ModifierResult, term: Term) -> str:
    """Return the name of one of a modifier's terms, with the levels that it compares."""
    if term.kind == Kind.TREATMENT:
        level = level_words(modifier, term.level)
        return f"Effect at {level}" if modifier.numeric else f"Effect in the subgroup “{level}”"
    if term.kind != Kind.WITHIN:
        return capital(term_words(term))
    level = term.level or "".join(modifier.compared[-1:])
    if not level:
        return "Interaction, for each unit"
    return f"Interaction, {level_words(modifier, level)} {against(modifier)}"

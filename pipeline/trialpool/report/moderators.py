"""How the effect goes with the studies' characteristics, by meta-regression."""

from collections.abc import Iterator

from trialpool.report.found import Found
from trialpool.report.method_parts import term_listing
from trialpool.report.modifier_words import COMPARES_STUDIES
from trialpool.report.parts import Part, Topic
from trialpool.results.terms import Kind


def moderator_parts(found: Found) -> Iterator[Part]:
    """Yield a table for each method that regressed the effect on study characteristics."""
    for run in found.runs.values():
        terms = [e.term for e in run.result.estimates if e.term.kind == Kind.MODERATOR and e.given]
        if terms:
            listing = term_listing(run.result.only(*terms), found.scale)
            listing.title = f"Study characteristics and the effect, by {run.words}"
            yield Part("", [COMPARES_STUDIES], [listing], topic=Topic.SUBGROUPS, prisma=("21",))

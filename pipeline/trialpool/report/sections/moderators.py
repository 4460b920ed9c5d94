"""Show how the effect varies with the studies' characteristics, by meta-regression."""

from collections.abc import Iterator

from trialpool.estimates.terms import Kind
from trialpool.report.outcome_results import OutcomeResults
from trialpool.report.parts import Part, Topic
from trialpool.report.sections.appendix import term_listing
from trialpool.report.wording.modifiers import COMPARES_STUDIES


def moderator_parts(outcome: OutcomeResults) -> Iterator[Part]:
    """Yield a table for each method that regressed the effect on study characteristics."""
    for run in outcome.runs.values():
        terms = [e.term for e in run.result.estimates if e.term.kind == Kind.MODERATOR and e.given]
        if terms:
            listing = term_listing(run.result.only(*terms), outcome.scale)
            listing.title = f"Study characteristics and the effect, by {run.words}"
            yield Part("", [COMPARES_STUDIES], [listing], topic=Topic.SUBGROUPS, prisma=("21",))

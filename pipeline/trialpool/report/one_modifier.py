"""Who benefits, by an analysis's lone `modifier` and by its studies' characteristics."""

from collections.abc import Iterator

from trialpool.report.forest_drawing import draw_forest
from trialpool.report.found import Found, Run
from trialpool.report.method_parts import term_listing
from trialpool.report.parts import Part, Topic
from trialpool.results.result import Estimate
from trialpool.results.terms import ACROSS, INTERACTIONS, WITHIN, Kind

_ACROSS = "This compares studies, not people: it is open to confounding and to ecological bias."


def _change(found: Found, estimate: Estimate) -> str:
    scale = found.scale
    verb = "was multiplied by" if scale.measure.ratio else "changed by"
    step = found.description.modifier_step
    return f"{step}, the {scale.measure.words} {verb} {scale.statement(estimate)}."


def leading_interaction(found: Found) -> tuple[Run, Estimate] | None:
    return found.first(WITHIN) or found.first(ACROSS)


def interaction_sentence(found: Found) -> list[str]:
    """For the summary."""
    if (first := leading_interaction(found)) is None:
        return []
    if first[1].term == WITHIN:
        return [f"Within studies, {_change(found, first[1])}"]
    return [f"Across studies, {_change(found, first[1])} {_ACROSS}"]


def _of_modifier(found: Found) -> Iterator[Part]:
    within, across, text = found.first(WITHIN), found.first(ACROSS), []
    if within:
        text.append(f"Within studies, by the {within[0].words}, {_change(found, within[1])}")
    text += [
        run.result.finding
        for run in found.runs.values()
        if run.result.finding and any(e.term.kind in INTERACTIONS for e in run.result.estimates)
    ]
    if across:
        text.append(
            f"Across studies, by the {across[0].words}, {_change(found, across[1])} {_ACROSS}"
        )
    if not (within or across):
        return
    forests = list(found.forests.interactions_by_method(found.results))
    if within and within[1].weights:
        fits = found.description.own_fits[within[0].variant]
        forests.insert(0, found.forests.of_interaction(within[1], fits))
    pictures = [draw_forest(forest, printed=True) for forest in forests]
    yield Part("", text, pictures=pictures, topic=Topic.SUBGROUPS, prisma=("21",))


def _of_moderators(found: Found) -> Iterator[Part]:
    for run in found.runs.values():
        terms = [e.term for e in run.result.estimates if e.term.kind == Kind.MODERATOR and e.given]
        if terms:
            listing = term_listing(run.result.only(*terms), found.scale)
            listing.title = f"Study characteristics and the effect, by {run.words}"
            yield Part("", [_ACROSS], [listing], topic=Topic.SUBGROUPS, prisma=("21",))


def one_modifier_parts(found: Found) -> list[Part]:
    return [*_of_modifier(found), *_of_moderators(found)]

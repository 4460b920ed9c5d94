"""Does it work: the main method's effect, in words, in a forest plot and in absolute terms."""

from collections.abc import Iterator
from dataclasses import replace

from trialpool.estimates.result import Estimate, Listing
from trialpool.estimates.terms import RANDOMISED, Kind
from trialpool.report.figures.charts import draw_charts
from trialpool.report.figures.forest_drawing import draw_forest
from trialpool.report.outcome_results import OutcomeResults, Run
from trialpool.report.parts import Part, Topic
from trialpool.report.sections.appendix import term_listing
from trialpool.report.sections.summary import MOST_COMPARISONS
from trialpool.report.wording.absolute import MOST_SENTENCES, absolute_listing, absolute_sentences
from trialpool.report.wording.numbers import size_words


def _sentence(found: OutcomeResults, effect: Estimate, *, sizes: bool = True) -> str:
    scale, (active, reference) = found.scale, found.arms(effect)
    outcome = f" for {found.about.label}" if found.about.label else ""
    if scale.measure.needs_horizon:
        outcome = f" (the time gained before {found.name}, up to {found.horizon})"
    text = (
        f"The {scale.measure.words}{outcome}, {active} against {reference}, was "
        f"{scale.statement(effect, sizes=sizes)}."
    )
    if prediction := scale.prediction(effect):
        text += f" The 95% prediction interval, for a new study, was {prediction}."
    return text


def _text(found: OutcomeResults, run: Run) -> Iterator[str]:
    if found.is_network:
        shown = found.effects[:MOST_COMPARISONS]
        yield f"The {run.words} drew on {size_words(shown[0])}."
        yield " ".join(_sentence(found, effect, sizes=False) for effect in shown)
    else:
        sentence = _sentence(found, found.effects[0])
        yield f"By the {run.words}, t{sentence[1:]}"
    yield from absolute_sentences(found.absolute, found.about.benefit, found.horizon)
    for everyone in (e for e in run.result.only(RANDOMISED).estimates if e.given):
        interval = found.scale.interval(everyone.estimate, everyone.lower, everyone.upper)
        yield (
            "Participants without an outcome were left out. In everyone randomised, with outcomes "
            f"taken as missing at random, the {found.scale.measure.words} was {interval}."
        )


def _ranking(listing: Listing, benefit: str | None) -> Listing:
    """Of the P-scores, only what applies."""
    unwanted = {
        f"p_score_{side}_is_better" for side in ("lower", "higher") if benefit not in (None, side)
    }
    if len({row.get("part") for row in listing.rows}) == 1:
        unwanted.add("part")
    rows = [{key: cell for key, cell in row.items() if key not in unwanted} for row in listing.rows]
    return replace(listing, rows=rows)


def effect_parts(found: OutcomeResults) -> Iterator[Part]:
    run = found.main
    if run is None:
        return
    part = Part("", list(_text(found, run)), topic=Topic.EFFECT, prisma=("20", "21"))
    part.notes = [note for note in found.absolute.notes if not note.severity]
    if len(found.absolute.effects) > (1 if found.is_network else MOST_SENTENCES):
        part.listings.append(absolute_listing(found.absolute, found.about.benefit, found.horizon))
    if not found.is_network:
        fits = found.description.own_fits[run.variant]
        part.pictures.append(draw_forest(found.forests.of_effect(run.result, fits), printed=True))
        yield part
        return
    whole, *details = found.forests.of_network(run.result)
    part.pictures = [
        *draw_charts(run.result.charts, printed=True),
        draw_forest(whole, printed=True),
    ]
    part.listings += [_ranking(each, found.forests.benefit) for each in run.result.listings]
    yield part
    compared = [e.term for e in run.result.estimates if e.term.kind == Kind.COMPARISON]
    yield Part(
        "Each comparison, with its studies",
        listings=[term_listing(run.result.only(*compared), found.scale)],
        pictures=list(map(draw_forest, details)),
        topic=Topic.EFFECT,
        folded=True,
    )

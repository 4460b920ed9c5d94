"""How sure are we: the facts that a GRADE rating needs. The rating is the authors' to make."""

import math
from collections.abc import Iterator

from trialpool.core.number_formats import p_phrase
from trialpool.core.text import count, listed
from trialpool.diagnostics.descriptive.risk_of_bias import risk_of_bias
from trialpool.diagnostics.influence import FEWEST_FOR_EGGER, Influence
from trialpool.estimates.result import Estimate, Listing
from trialpool.estimates.terms import INCONSISTENCY, TREATMENT
from trialpool.report.figures.risk_of_bias import risk_words
from trialpool.report.outcome_results import OutcomeResults
from trialpool.report.parts import Part, Topic
from trialpool.report.sections.influence import funnel_pictures, groups_listing
from trialpool.report.wording.labels import capital
from trialpool.report.wording.numbers import has_tau2, heterogeneity, size_words

_FEW_STUDIES = 5


def _bias(found: OutcomeResults, effect: Estimate) -> Iterator[str]:
    assessed = risk_of_bias(found.description.details)
    if assessed is None:
        yield "No judgements were given; they go in the study details."
    elif effect.weights:
        weights = dict.fromkeys(found.retrieval.ipd.used + found.retrieval.aggregate.used, 1.0)
        shares = assessed.shares(weights if found.is_network else effect.weights)
        parts = [
            f"{risk_words(risk, assessed).lower()} in {count(studies, 'study')}"
            + ("" if found.is_network else f" ({share:.0%} of the weight)")
            for risk, (studies, share) in shares.items()
        ]
        yield f"{'Overall' if assessed.has_overall else 'By the worst domain'}: {listed(parts)}."
    studies = [s for s in found.description.studies if s.name in found.retrieval.ipd.used]
    if lost := sum(study.without_outcome for study in studies):
        share = lost / (lost + found.retrieval.ipd.participants.known)
        shown = f"{share:.0%}" if share >= 0.01 else "under 1%"
        yield f"In the IPD, the outcome is missing for {count(lost, 'participant')} ({shown})."


def _crossing(crosses: bool) -> str:
    return f"{'crosses' if crosses else 'does not cross'} the line of no effect"


def _inconsistency(found: OutcomeResults, effect: Estimate) -> Iterator[str]:
    if effect.studies == 1:
        yield "There is only one study."
        return
    method, measured = found.spread(effect)
    spread = (f"By the {method}, " if method else "") + heterogeneity(measured)
    yield f"{spread}." if spread else "This model gives no measure of heterogeneity."
    if effect.tau2 == 0 and not has_tau2(effect):
        yield "The main analysis assumes a common effect, so its CI allows for no heterogeneity."
    if not found.is_network and (prediction := found.scale.prediction(effect)):
        spans = effect.prediction_lower < 0 < effect.prediction_upper
        yield f"The prediction interval, {prediction}, {_crossing(spans)}."
    if spread and (effect.studies or 0) < _FEW_STUDIES:
        yield "So few studies tell little about heterogeneity."
    for test in found.main.result.only(INCONSISTENCY).estimates if found.main else ():
        if not math.isnan(test.p):
            yield f"The test of direct against indirect evidence gives {p_phrase(test.p)}."


def _imprecision(found: OutcomeResults, effect: Estimate) -> Iterator[str]:
    if found.is_network:
        open_ = sum(e.lower <= 0 <= e.upper for e in found.effects)
        compared = f"{count(len(found.effects), 'comparison')} with {found.description.reference}"
        yield f"The 95% CI {_crossing(True)} in {open_} of the {compared}."
    else:
        _, low, high = found.scale.texts(effect.estimate, effect.lower, effect.upper)
        yield f"The 95% CI, {low} to {high}, {_crossing(effect.lower <= 0 <= effect.upper)}."
    sizes = [count(effect.participants, "participant")] if effect.participants else []
    sizes += [count(events, "event")] if (events := found.retrieval.events) else []
    if sizes:
        yield f"It rests on {listed(sizes)}."
    if trials := sum(
        bool(s.clustering) for s in found.description.studies if s.name in effect.weights
    ):
        yield f"Clusters were randomised in {count(trials, 'study')}, so these counts tell less."


def _small_studies(found: OutcomeResults, influence: Influence | None) -> Iterator[str]:
    if found.is_network:
        yield "Not tested in a network."
    elif influence is None or influence.egger_p is None:
        yield f"Not tested: it takes {FEWEST_FOR_EGGER} studies with estimates of their own."
    elif math.isnan(influence.egger_p):
        yield "The studies are too alike in precision for a test."
    else:
        yield f"Egger's test of funnel-plot asymmetry gives {p_phrase(influence.egger_p)}."
        if not math.isnan(influence.size_p):
            yield (
                "With sample size in place of the standard error, which can be tied to the "
                f"estimate itself, it gives {p_phrase(influence.size_p)}."
            )


def retrieval_sentence(found: OutcomeResults) -> str:
    counts = found.retrieval
    ipd, others = len(counts.ipd.used), len(counts.aggregate.used)
    if not (ipd and others):
        return f"{'All' if ipd else 'None of the'} studies analysed gave IPD."
    shares = {"participants": counts.participants_share, "events": counts.events_share}
    held = [f"{share:.0%} of the {noun}" for noun, share in shares.items() if share is not None]
    text = f"IPD came from {ipd} of {count(ipd + others, 'study')}"
    text += f", with {listed(held)}." if held else "."
    sums = {"participants": counts.aggregate.participants, "events": counts.aggregate.events}
    counted = [noun for noun in sums if noun == "participants" or shares[noun] is not None]
    gaps = [f"the {n} of {count(sums[n].lacking, 'study')}" for n in counted if sums[n].lacking]
    return f"{text} The counts lack {listed(gaps)} with aggregate data." if gaps else text


def _availability(found: OutcomeResults, influence: Influence | None) -> Iterator[str]:
    yield retrieval_sentence(found)
    if influence and influence.groups:
        p = p_phrase(influence.groups_p)
        yield f"A test of whether the effect differs without IPD gives {p}."


def _one_study(found: OutcomeResults, influence: Influence | None) -> Iterator[str]:
    if influence and influence.omitted:
        ordered = sorted(influence.omitted.values(), key=lambda each: each.estimate)
        decimals = found.scale.decimals(influence.whole.lower, influence.whole.upper)
        low, high, _ = found.scale.texts(ordered[0].estimate, ordered[-1].estimate, 0, decimals)
        yield f"With any one study left out, the two-stage estimate lies from {low} to {high}."


def _other_methods(found: OutcomeResults, effect: Estimate) -> Iterator[str]:
    if found.is_network:
        return
    for run in (run for run in found.runs.values() if run is not found.main):
        for e in run.result.only(TREATMENT).estimates:
            if e.given:
                fewer = "" if e.studies == effect.studies else f", from {size_words(e)}"
                interval = found.scale.interval(e.estimate, e.lower, e.upper)
                yield f"{capital(run.words)}: {interval}{fewer}."


def certainty_parts(found: OutcomeResults, influence: Influence | None) -> Iterator[Part]:
    if not found.effects:
        return
    effect = found.effects[0]
    facts = {
        "Risk of bias": _bias(found, effect),
        "Inconsistency": _inconsistency(found, effect),
        "Imprecision": _imprecision(found, effect),
        "Small-study effects": _small_studies(found, influence),
        "Availability of IPD": _availability(found, influence),
        "Influence of one study": _one_study(found, influence),
        "Other methods": _other_methods(found, effect),
    }
    texts = {domain: " ".join(filter(None, own)) for domain, own in facts.items()}
    rows = [{"domain": domain, "facts": text} for domain, text in texts.items() if text]
    caption = (
        "The rating of certainty, and the judgement of indirectness, are the authors' to make."
    )
    listing = Listing("Facts for a GRADE rating", rows, caption=caption)
    part = Part("", listings=[listing], topic=Topic.CERTAINTY, prisma=("22",))
    if influence:
        part.listings.append(groups_listing(found, influence))
        part.pictures += funnel_pictures(found.description, influence)
    yield part

"""One outcome's part of the report and of the result tables, from the same numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from trialpool.diagnostics.assumptions.checks import Checks
from trialpool.diagnostics.influence import Influence
from trialpool.estimates.result import Listing
from trialpool.estimates.tagged import libraries_of
from trialpool.evidence.study import SOURCES
from trialpool.methods import lookup
from trialpool.report.figures.canvas import styled
from trialpool.report.figures.charts import draw_charts
from trialpool.report.outcome_results import OutcomeResults, in_words
from trialpool.report.parts import About, Concern, OutcomeSection, Part, Row, Topic
from trialpool.report.sections.appendix import method_parts
from trialpool.report.sections.certainty import certainty_parts
from trialpool.report.sections.influence import influence_tables, omissions_part
from trialpool.report.sections.main_effect import effect_parts
from trialpool.report.sections.methods_text import methods_parts
from trialpool.report.sections.moderators import moderator_parts
from trialpool.report.sections.modifiers import modifier_parts, modifier_remarks, tests, unexamined
from trialpool.report.sections.result_rows import further_tables, keyed, main_tables
from trialpool.report.sections.summary import findings
from trialpool.report.wording.labels import capital
from trialpool.report.wording.warnings import concerns

_LONG_TABLE = 24


def _data_parts(found: OutcomeResults, own: Sequence[Row], primary: bool) -> Iterator[Part]:
    description = found.description
    baseline = [each for each in description.listings if each.name == "baseline_characteristics"]
    for listing in baseline:
        folded = not primary or len(listing.rows) > _LONG_TABLE
        topic = Topic.DATA if primary else Topic.APPENDIX
        heading, items = listing.title if folded else "", () if folded else ("18",)
        yield Part(heading, listings=[listing], topic=topic, folded=folded, prisma=items)
    studies = [
        {key: row[key] for key in ("study", "term", "participants", "included", "note")}
        | {"source": SOURCES[row["source"]]}
        for row in own
        if not row["modifier"]
    ]
    others = [  # a covariate is shown by its label already
        replace(each, rows=[{k: v for k, v in row.items() if k != "label"} for row in each.rows])
        for each in description.listings
        if each not in baseline
    ]
    yield Part("Notes on the data", listings=[Listing("Studies", studies), *others])


def build_section(
    found: OutcomeResults,
    influence: Influence | None,
    modifiers: Sequence[str] = (),
    primary: bool = True,
) -> OutcomeSection:
    """`modifiers` are those that the config lists."""
    description, tables = found.description, main_tables(found) | further_tables(found)
    runs = found.runs.values()
    if not any(lookup(run.method).pools and run.method != "network" for run in runs):
        influence = None
    pairwise = None if found.is_network else influence
    section = OutcomeSection(
        found.about, findings=list(findings(found)), concerns=list(concerns(found))
    )
    section.libraries = libraries_of(
        note for run in runs for estimate in run.result.all_estimates for note in estimate.notes
    )
    if found.effects and not found.is_network:
        section.comparison = " against ".join(found.arms(found.effects[0]))
    section.remarks = list(modifier_remarks(found.results, found.forests))
    section.interactions = len(tests(found.results))
    section.remarks += [run.result.finding for run in runs if not lookup(run.method).pools]
    section.remarks = list(filter(None, section.remarks))
    section.concerns += map(Concern, unexamined(list(modifiers), found.results))
    with styled():
        parts = [
            *effect_parts(found),
            *modifier_parts(found.results, found.forests),
            *moderator_parts(found),
            *certainty_parts(found, pairwise),
            *methods_parts(found, pairwise),
            *method_parts(found),
        ]
        if influence:
            parts.append(omissions_part(found, influence))
            tables |= influence_tables(influence)
            section.concerns += [Concern(note, pairwise is not None) for note in influence.warnings]
    parts += _data_parts(found, tables["studies"], primary)
    arms = {
        "reference arm": capital(description.reference_name),
        "active arm": capital(description.active_name),
    }
    section.parts = [in_words(part, description.labels, arms) for part in parts]
    section.tables = keyed(tables, found.about)
    return section


def checks_section(about: About, checks: Checks, labels: Mapping[str, str]) -> OutcomeSection:
    with styled():
        part = Part("Checks of assumptions", [], checks.listings, draw_charts(checks.charts))
    return OutcomeSection(
        about,
        [in_words(part, labels)],
        concerns=list(map(Concern, checks.warnings)),
        tables=keyed({each.name: each.rows for each in checks.listings}, about),
        libraries=checks.libraries,
    )

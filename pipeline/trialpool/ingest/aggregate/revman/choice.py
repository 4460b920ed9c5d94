"""Cut a RevMan file down to the one analysis, and the subgroups, that a question is about."""

import json

import numpy as np

from trialpool.core.text import header_key, listed, quoted
from trialpool.formats.revman import columns as columns
from trialpool.formats.sheet import Sheet
from trialpool.ingest.aggregate.headers.usual_headers import is_measure
from trialpool.ingest.aggregate.revman.analyses import Export, RevManAnalysis
from trialpool.ingest.aggregate.revman.cells import texts
from trialpool.ingest.aggregate.revman.data_types import ARM_MEASURES, Calculation, DataType
from trialpool.outcomes.measures.measure import Measure


def _titled(analysis: RevManAnalysis) -> str:
    return f"{analysis.number} '{analysis.title[:60]}'"


def _contents(analysis: RevManAnalysis) -> str:
    """Say in a few words, for a message, what kind of data an analysis has."""
    if analysis.data_type is None:
        return "no figures"
    if analysis.data_type in ARM_MEASURES:
        return f"{analysis.data_type} data"
    if stated := analysis.settings.get(columns.MEASURE):
        return f"{analysis.data_type} data that RevMan calls {quoted([stated])}"
    if analysis.data_type is DataType.O_E:
        return f"{analysis.data_type} data"
    return "ratios" if analysis.ratio else "differences"


def _gives(sheet: Sheet, analysis: RevManAnalysis, data_type: DataType, measure: Measure) -> bool:
    """Return True if a RevMan analysis with this type of data can give the effect measure.

    Figures by arm give any measure of their type of outcome. Effects give only the one entered.
    """
    if data_type is DataType.DICHOTOMOUS:
        return measure.family.arm_figures == ("events",)
    if data_type is DataType.CONTINUOUS:
        return "mean" in measure.family.arm_figures
    stated = is_measure(analysis.settings.get(columns.MEASURE, ""), measure)
    if stated is False and "measure" not in sheet.entry.columns:
        return False
    if data_type is DataType.O_E:
        return measure.ratio and measure.native
    # The logarithms of ratios can be entered as differences, and are then printed as such.
    logarithms = measure.ratio and bool(stated or "estimate" in sheet.entry.columns)
    return analysis.ratio in (None, measure.ratio) or logarithms


def _usable(sheet: Sheet, analysis: RevManAnalysis, measure: Measure) -> Calculation | None:
    """Return the analysis's likeliest calculation that can give the measure, or None."""
    suited = (c for c in analysis.calculations if _gives(sheet, analysis, c.data_type, measure))
    return next(suited, None)


def choose_analysis(
    sheet: Sheet, export: Export, measure: Measure
) -> tuple[RevManAnalysis, Calculation] | None:
    """Cut the sheet down to the one analysis that can give the measure.

    Return that analysis and its calculation. If none or several can give the measure, record a
    fault and return None.
    """
    analyses = export.analyses(sheet.table.lines)
    usable = [(a, reading) for a in analyses if (reading := _usable(sheet, a, measure))]
    if not usable:
        contents = listed((f"{_titled(a)} has {_contents(a)}" for a in analyses), 20)
        cause = f"none of its analyses has data for the {measure.words}: {contents}"
        sheet.problem("", cause, "Correct outcome.type, outcome.measure or keep")
        return None
    analysis = usable[0][0]
    if len(usable) > 1:
        titles = listed((_titled(candidate) for candidate, _ in usable), 20)
        keep = ", ".join(f"{header}: [{number}]" for header, (number,) in analysis.keep.items())
        remedy = f"Choose one, as in keep: {{{keep}}}"
        sheet.problem("", f"this RevMan export holds several outcomes, {titles}", remedy)
        return None
    others = f", the only one of {len(analyses)} with data of this type" if analyses[1:] else ""
    sheet.note("revman", f"Of this RevMan export, {_titled(analysis)} was read{others}.")
    sheet.take(np.isin(sheet.table.lines, export.lines[analysis.rows]))
    return usable[0]


def keeps_subgroups(sheet: Sheet) -> bool:
    """Return True if the config chooses among the subgroups."""
    return bool({"subgroup", "subgroup_number"} & set(map(header_key, sheet.entry.keep)))


def refuse_subgroups(sheet: Sheet, subgroups: list[str], reason: str) -> None:
    """Record a fault that asks the user to choose among these subgroups, for this reason."""
    example = json.dumps(subgroups[0], ensure_ascii=False)
    sheet.problem(
        f"column '{columns.SUBGROUP}'",
        f"the outcome has several subgroups, {quoted(subgroups)}, {reason}",
        f"Choose among them, as in keep: {{{columns.SUBGROUP}: [{example}]}}",
    )


def choose_subgroups(sheet: Sheet, analysis: RevManAnalysis) -> None:
    """Cut the sheet to the rows that RevMan uses for the chosen subgroups, or else the total.

    A fault is recorded for several subgroups, unless the config lists them or RevMan pooled them.
    """
    chosen = keeps_subgroups(sheet)
    elsewhere = texts(sheet, columns.APPLICABILITY) == (
        "OVERALL_ONLY" if chosen else "SUBGROUP_ONLY"
    )
    if elsewhere.any() and not elsewhere.all():
        lines, where = sheet.table.lines[elsewhere], "the total" if chosen else "a subgroup"
        sheet.note("revman", f"Left out row {listed(lines)}, which RevMan uses only in {where}.")
        sheet.take(~elsewhere)
    subgroups = list(filter(None, dict.fromkeys(texts(sheet, columns.SUBGROUP))))
    if chosen:
        return
    if len(subgroups) < 2:
        if analysis.has_total is False and not subgroups:
            sheet.note("revman", "RevMan gave no total for these studies.")
    elif analysis.has_total is False or elsewhere.all():
        refuse_subgroups(sheet, subgroups, "which RevMan did not pool")
    else:
        sheet.note("revman", f"Its subgroups, {quoted(subgroups)}, were read together.")

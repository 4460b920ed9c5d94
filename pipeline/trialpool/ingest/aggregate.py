"""Tell the aggregate layouts apart by their header."""

from trialpool.config.data import Question
from trialpool.formats.sheet import Sheet
from trialpool.ingest import arms, contrasts, curves
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.subgroup_tables import has_subgroups, read_subgroups
from trialpool.outcomes import FAMILIES
from trialpool.results.notes import alarm
from trialpool.text import name_key

COLUMNS = (*arms.COLUMNS, *contrasts.COLUMNS, *curves.COLUMNS)
_SUMMARY_LINES = {"total", "totals", "overall", "pooled", "sum", "summary", "all studies"}


def read_aggregate(sheet: Sheet, question: Question) -> Ingested:
    result = Ingested(FileReport(sheet.entry.file))
    if has_subgroups(sheet):
        result.studies = read_subgroups(
            sheet,
            lambda part: (
                contrasts.read_contrasts(part, question)[0]
                if part.has("estimate") or part.has("ratio")
                else arms.read_arms(part, question)
            ),
        )
    elif sheet.has("estimate") or sheet.has("ratio"):
        result.studies, result.report.warnings = contrasts.read_contrasts(sheet, question)
    elif sheet.has("survival") and sheet.has("time"):
        result = curves.read_curves(sheet, question)
    elif not FAMILIES[question.outcome.type].arm_figures:
        sheet.column(
            "ratio",
            "For survival give ratio or estimate, or curves with time, survival and at_risk",
        )
    elif sheet.has("arm") or sheet.has("n"):
        result.studies = arms.read_arms(sheet, question)
    else:
        sheet.column("estimate", "Give a row for each contrast, or for each arm with arm and n")
    result.report.warnings += [
        alarm(
            "total_row",
            f"'{study.name}' in {study.file} was taken as a study. If it sums up the others, "
            "remove it.",
            [study.name],
        )
        for study in result.studies
        if name_key(study.name) in _SUMMARY_LINES
    ]
    return result

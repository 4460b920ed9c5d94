"""An aggregate file: its columns are named, its cells split, and its layout told by its header."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trialpool.arrays import Mask
from trialpool.config.data import FileEntry, Question
from trialpool.config.request import Share
from trialpool.evidence.study import Study
from trialpool.formats.sheet import Sheet
from trialpool.ingest import arms, contrasts, curves, surroundings, wide
from trialpool.ingest.as_printed import has_figures, name_other_measure, read_figures
from trialpool.ingest.ingested import FileReport, Ingested, keep_rows
from trialpool.ingest.naming import map_columns, name_columns
from trialpool.ingest.outcome_rows import filled_cells, name_measure, take_outcome
from trialpool.ingest.printed_cells import split_cells
from trialpool.ingest.revman import is_revman, read_revman
from trialpool.ingest.subgroup_tables import has_subgroups, read_subgroups
from trialpool.ingest.usual_headers import meaning
from trialpool.outcomes import FAMILIES
from trialpool.text import label_key, name_key, quoted

COLUMNS = (*arms.COLUMNS, *contrasts.COLUMNS, *curves.COLUMNS)
_EFFECTS = ("estimate", "ratio", "o_minus_e")
_ORDERED_PAIRS = (
    ("treat1", "treat2"),
    ("treat_1", "treat_2"),
    ("treatment1", "treatment2"),
    ("treatment_1", "treatment_2"),
)
_DESCRIPTIONS = [
    (first, second)
    for first in ("treatment", "intervention", "experimental")
    for second in ("comparator", "control", "reference", "comparison")
]


def named_columns(entry: FileEntry) -> list[str]:
    """Those that the config itself names."""
    mapped = [each for name, rule in entry.columns.items() for each in rule.inputs(name)]
    return [*entry.keep, *mapped]


def _name_pair(sheet: Sheet, question: Question) -> None:
    """Take two columns that say what each row compares as treatment and comparator."""
    if sheet.has("treatment") and sheet.has("comparator"):
        return
    pairs = [*_ORDERED_PAIRS, *_DESCRIPTIONS]
    if (pair := next((p for p in pairs if all(map(sheet.has, p))), None)) is None:
        return
    columns = [sheet.at(sheet.table.positions(name)[0]) for name in pair]
    first, second = ({label_key(text) for text in own.texts() if text} for own in columns)
    reference = question.treatment.reference
    # Descriptions such as "usual care" are no arms, unless they show that a row is turned round.
    turned = bool(first & second) or (reference is not None and label_key(reference) in first)
    if turned or sheet.has("comparator") or (reference and pair in _ORDERED_PAIRS):
        for name, column in zip(("treatment", "comparator"), columns, strict=True):
            sheet.define(name, column)
        sheet.note("usual_headers", f"Each row is read as '{pair[0]}' against '{pair[1]}'.")
    elif pair[0] == "treatment" and any(map(sheet.has, _EFFECTS)):
        sheet.warn(
            "no_comparator",
            f"{sheet.entry.file} has no column comparator, so its column treatment was not read: "
            "each row was taken as treatment against control.",
        )


def _no_layout(sheet: Sheet, question: Question) -> None:
    measure = question.outcome.effect_measure
    usual = {header: meaning(header) for header in sheet.table.headers}
    if sheet.has("effect"):
        header = sheet.called.get("effect", "effect")
        sheet.problem(
            f"column '{header}'",
            f"it could hold the {measure.words} as printed, or its logarithm",
            f'Say which: columns: {{ratio: "{header}"}} or columns: {{estimate: "{header}"}}',
        )
    elif others := [header for header, own in usual.items() if own and own.measure]:
        cause = f"it gives {quoted(others)}, and the analysis asks for the {measure.words}"
        sheet.problem("header", cause, "Set outcome.measure, or name the column under columns")
    elif not measure.family.arm_figures:
        remedy = "For survival give ratio or estimate, or curves with time, survival and at_risk"
        sheet.column("ratio", remedy)
    else:
        remedy = (
            "Give a row for each contrast, for each arm with arm and n, or for each study with "
            "n_treatment and n_control; name the file's own headers under columns"
        )
        sheet.column("estimate", remedy)


def _by_arms(sheet: Sheet, question: Question, sides: list[str]) -> list[Study]:
    named = wide.unstack(sheet, sides) if sides else True
    if sheet.problems:
        return []
    if not sides and any(map(sheet.has, _EFFECTS)):  # then a precision is the effect's
        positions = [i for name in ("se", "lower", "upper") for i in sheet.table.positions(name)]
        sheet.table = sheet.table.without(positions)
    return arms.read_arms(sheet, question, named=named)


def _mixed(sheet: Sheet, question: Question) -> list[Study] | None:
    """If some rows are arms without an effect, and the others are effects without an arm."""

    def given(names: Iterable[str]) -> Mask:
        positions = [i for name in names for i in sheet.table.positions(name)]
        return np.asarray(filled_cells(sheet, positions).any(axis=0))

    table, is_arm = sheet.table, given(["arm"])
    if is_arm.all() or not is_arm.any() or given(_EFFECTS)[is_arm].any():
        return None
    sheet.table, sheet.row_names = table.take(is_arm), None
    by_arm = _by_arms(sheet, question, [])
    sheet.table, sheet.row_names = table.without(table.positions("arm")).take(~is_arm), None
    return [*by_arm, *contrasts.read_contrasts(sheet, question)]


def _studies(sheet: Sheet, question: Question, effects_first: bool) -> list[Study]:
    """With both effects and arms' figures, a study that lacks the first is read by the second."""
    figures = FAMILIES[question.outcome.type].arm_figures[:1]
    figures += ("median",) if "mean" in figures else ()
    sides, by_effect = wide.sides_with(sheet, figures), any(map(sheet.has, _EFFECTS))
    by_arm = bool(sides) or (sheet.has("arm") and any(map(sheet.has, figures)))
    if not by_effect and (by_arm or (figures and (sheet.has("arm") or sheet.has("n")))):
        return _by_arms(sheet, question, sides)
    if not by_effect:
        _no_layout(sheet, question)
        return []
    if by_arm and not sides and (mixed := _mixed(sheet, question)) is not None:
        return mixed
    readers = [
        lambda: contrasts.read_contrasts(sheet, question),
        *([lambda: _by_arms(sheet, question, sides)] if by_arm else []),
    ]
    readers = readers if effects_first else readers[::-1]
    table, found = sheet.table, readers[0]()
    lacking = [name_key(study.name) for study in found if study.left_out]
    if not (lacking and sides):
        return found
    sheet.table, sheet.row_names = table, None
    names = sheet.at(table.positions("study")[0]).texts_by_row()
    sheet.take(np.isin([name_key(name) for name in names], lacking))
    second = {name_key(study.name): study for study in readers[1]() if not study.left_out}
    return [second.get(name_key(study.name), study) for study in found]


def _name_rivals(sheet: Sheet, rivals: dict[str, list[str]]) -> None:
    """A refusal for want of a column says which headers could each be it."""
    for name, headers in rivals.items() if sheet.problems else ():
        if name not in ("author", "year"):
            remedy = f'Choose one, as in columns: {{{name}: "{headers[0]}"}}'
            sheet.problem("header", f"{quoted(headers)} could each be {name}", remedy)


def read_aggregate(
    sheet: Sheet, question: Question, share: Share | None = None, *, as_printed: bool = False
) -> Ingested:
    """`as_printed` gives each study only its `figures`, which need not be enough for an effect."""
    result = Ingested(FileReport(sheet.entry.file))
    rivals: dict[str, list[str]] = {}
    if is_revman(sheet):
        if (found := read_revman(sheet, question, share, result.report)) is None:
            return result
        map_columns(sheet, sheet.entry.columns)
        for name in (name for name in found if name not in sheet.entry.columns):
            sheet.define(name, found[name])
        effects_first = True
    else:
        if share:
            surroundings.fill_outcomes(sheet)
        surroundings.fill_names(sheet)
        surroundings.fill_subgroups(sheet)
        keep_rows(sheet)
        if not take_outcome(sheet, share, result.report):
            return result
        map_columns(sheet, sheet.entry.columns)
        if sheet.problems:
            return result
        effects_first = any(map(sheet.has, _EFFECTS))
        if sheet.has("survival") and sheet.has("time") and not effects_first:
            if as_printed:
                return replace(result, studies=read_figures(sheet, question))
            found_curves = curves.read_curves(sheet, question)
            found_curves.report.outcomes = result.report.outcomes
            return replace(
                found_curves, studies=surroundings.without_totals(sheet, found_curves.studies)
            )
        if as_printed:
            name_other_measure(sheet, question)
        said, rivals = name_columns(sheet, question)
        surroundings.drop_summary_rows(sheet)
        split_cells(sheet, said)
        unnamed = "" in result.report.outcomes and not any(own.measure for own in said.values())
        if share and share.measure and unnamed and any(map(sheet.has, _EFFECTS)):
            name_measure(sheet, share.measure)
        _name_pair(sheet, question)
        surroundings.drop_marks(sheet, question)
        surroundings.warn_of_shared_names(sheet)
    if as_printed and not sheet.problems:
        # Elsewhere a missing column is a fault; here its figures would go unchecked.
        for name in (name for name in rivals if name not in ("author", "year")):
            sheet.column(name)
        if not has_figures(sheet):
            _no_layout(sheet, question)
    if not sheet.problems:

        def read(part: Sheet) -> list[Study]:
            if as_printed:
                return read_figures(part, question)
            return surroundings.without_totals(part, _studies(part, question, effects_first))

        result.studies = read_subgroups(sheet, read) if has_subgroups(sheet) else read(sheet)
    _name_rivals(sheet, rivals)
    return result

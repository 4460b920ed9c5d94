"""Aggregate files with a row for each contrast."""

import re

import numpy as np
import pandas as pd

from trialpool.arrays import Floats, Mask
from trialpool.config.data import Question
from trialpool.evidence.study import Contrast, Study
from trialpool.formats.numerals import is_missing
from trialpool.formats.sheet import Sheet
from trialpool.ingest import summary_sheet as read
from trialpool.ingest.arms import named_arms
from trialpool.ingest.ingested import reference_first
from trialpool.results.notes import Note, alarm
from trialpool.results.result import Z95
from trialpool.text import header_key, label_key, listed, suggestion

COLUMNS = (
    *("study", "estimate", "ratio", "se", "variance", "lower", "upper", "adjusted_for"),
    *("n_control", "n_treatment", "treatment", "comparator", "reference_se"),
)
_LOPSIDED = "its interval is far from symmetric about the estimate"
_UNLOGGED = "its estimate and interval look like a ratio, not its logarithm"


def _effects(sheet: Sheet, question: Question) -> tuple[Floats, Mask]:
    """Estimates on the model scale, and which of them were given as ratios."""
    before = len(sheet.problems)
    estimate, ratio = read.numbers(sheet, "estimate"), read.positives(sheet, "ratio")
    name = "estimate" if sheet.has("estimate") else "ratio"
    is_ratio = ~np.isnan(ratio)
    if len(sheet.problems) == before:
        absent = np.isnan(estimate) & ~is_ratio
        sheet.fault(name, absent, "the value is missing", "Fill it in or remove the study")
    both = is_ratio & ~np.isnan(estimate)
    sheet.fault(name, both, "both estimate and ratio are given", "Keep one of them")
    measure = question.outcome.effect_measure
    if not measure.ratio:
        sheet.fault("ratio", is_ratio, f"a {measure.words} is no ratio", "Name the column estimate")
    return np.where(is_ratio, measure.from_printed(ratio), estimate), is_ratio


def _from_interval(
    sheet: Sheet, estimate: Floats, is_ratio: Mask, doubts: dict[int, str]
) -> Floats:
    lower, upper = read.numbers(sheet, "lower"), read.numbers(sheet, "upper")
    impossible = is_ratio & ((lower <= 0) | (upper <= 0))
    sheet.fault(
        "lower", impossible, "a ratio's limit must be above zero", "Give the printed limits"
    )
    with np.errstate(all="ignore"):
        low, high = (np.where(is_ratio, np.log(limit), limit) for limit in (lower, upper))
        low[impossible] = np.nan
        lopsided = np.abs((high + low) / 2 - estimate) / (high - low)
        as_ratio = np.abs(np.log(lower * upper) / 2 - np.log(estimate)) / np.log(upper / lower)
    sheet.fault("lower", low >= high, "lower is not below upper", "Correct or swap the limits")
    sheet.fault(
        "lower",
        (low < high) & ((estimate < low) | (estimate > high)),
        "the interval from lower to upper does not contain the estimate",
        "Correct it; the limits are on the scale of the estimate or ratio column",
    )
    for row in np.flatnonzero(lopsided > 0.15):
        doubts[int(row)] = _LOPSIDED
    for row in np.flatnonzero(~is_ratio & (lopsided > 0.02) & (as_ratio < lopsided / 3)):
        doubts[int(row)] = _UNLOGGED
    return np.where(low < high, (high - low) / (2 * Z95), np.nan)


def _variances(sheet: Sheet, estimate: Floats, is_ratio: Mask, doubts: dict[int, str]) -> Floats:
    before = len(sheet.problems)
    se = read.positives(sheet, "se")
    candidates = [
        se,
        np.sqrt(read.positives(sheet, "variance")),
        _from_interval(sheet, estimate, is_ratio, doubts),
    ]
    for other in candidates[1:]:
        for row in np.flatnonzero(np.abs(np.log(other / se)) > np.log(1.25)):
            doubts[int(row)] = "its se, variance and interval disagree, and the first was used"
        se = np.where(np.isnan(se), other, se)
    given = [name for name in ("se", "variance", "lower") if sheet.has(name)]
    if not given or sheet.has("lower") != sheet.has("upper"):
        name = "se" if not given else "upper" if sheet.has("lower") else "lower"
        sheet.column(name, "Give se, variance, or both lower and upper")
    elif len(sheet.problems) == before:
        remedy = "Give se, variance, or both lower and upper"
        sheet.fault(given[0], np.isnan(se), "the estimate has no measure of precision", remedy)
    if (is_ratio & ~(np.isnan(candidates[0]) & np.isnan(candidates[1]))).any():
        sheet.note(
            "se_of_log", "The se or variance beside a ratio was taken as that of its logarithm."
        )
    return se**2


def _adjustments(sheet: Sheet, question: Question) -> list[tuple[str, ...] | None]:
    column = sheet.column("adjusted_for") if sheet.has("adjusted_for") else None
    if column is None:
        return [None] * len(sheet)
    known = {header_key(name): name for name in question.adjustment}

    def names(text: str) -> tuple[str, ...] | None:
        if label_key(text) in ("none", "nothing", "unadjusted"):
            return ()
        if is_missing(text):
            return None
        parts = filter(None, (part.strip() for part in re.split(r"[+,;]", text)))
        return tuple(dict.fromkeys(known.get(key, key) for key in map(header_key, parts)))

    parsed = [names(text) for text in column.texts()]
    if known:
        strange = {name for each in parsed for name in each or () if name not in known.values()}
        for name in sorted(strange):
            hint = suggestion(name, known.values())
            text = f"adjusted_for names '{name}', which is not among the covariates{hint}."
            sheet.note("unknown_adjustment", text)
    return [parsed[i] for i in column.index]


def _compared(sheet: Sheet, question: Question) -> list[tuple[str, str]]:
    """Treatment and comparator of each row; none for a file without a comparator column."""
    pairs: list[tuple[str, str]] = []
    if sheet.has("comparator"):
        sides = [named_arms(sheet, name, question) for name in ("treatment", "comparator")]
        pairs = list(zip(*sides, strict=False))
        same = np.array([label_key(str(a)) == label_key(str(b)) for a, b in pairs], dtype=bool)
        sheet.fault("comparator", same, "an arm is compared with itself", "Correct one of them")
    if sheet.row_names:
        keys = [frozenset(map(label_key, map(str, pair))) for pair in pairs] or None
        sheet.fault(
            "study",
            pd.DataFrame({"study": sheet.row_names, "arms": keys}).duplicated().to_numpy(),
            "the study is entered twice",
            "Remove the duplicate; a multi-arm study needs the columns treatment and comparator",
        )
    return pairs


def read_contrasts(sheet: Sheet, question: Question) -> tuple[list[Study], list[Note]]:
    """The studies, and warnings about figures that may have been mistyped."""
    studies = read.rows_by_study(sheet)
    doubts: dict[int, str] = {}
    estimate, is_ratio = _effects(sheet, question)
    variance = _variances(sheet, estimate, is_ratio, doubts)
    shared = read.positives(sheet, "reference_se") ** 2
    sheet.fault(
        "reference_se",
        shared >= variance,
        "one arm's standard error must be below that of the contrast",
        "Give the standard error of the comparator arm's own mean, log odds or log hazard",
    )
    control, treated = (read.counts(sheet, name, 1) for name in ("n_control", "n_treatment"))
    adjustments, pairs = _adjustments(sheet, question), _compared(sheet, question)
    read.covariate_moments(sheet, "_mean", question.adjustment)
    traits = read.traits(sheet, studies, COLUMNS)
    if sheet.problems:
        return [], []
    spelling = {label_key(label): label for pair in pairs for label in pair}
    pairs = [(spelling[label_key(a)], spelling[label_key(b)]) for a, b in pairs]
    result = []
    for name, rows in studies.items():
        labels = reference_first([arm for i in rows for arm in pairs[i]], question) if pairs else ()
        contrasts = tuple(
            Contrast(
                float(estimate[i]),
                float(variance[i]),
                labels.index(pairs[i][0]) if pairs else 1,
                labels.index(pairs[i][1]) if pairs else 0,
                None if np.isnan(shared[i]) else float(shared[i]),
                adjustments[i],
                read.optional_count(control[i]),
                read.optional_count(treated[i]),
            )
            for i in rows
        )
        result.append(
            Study(name, sheet.entry.file, "contrasts", labels, (), contrasts, traits[name])
        )
    if not question.outcome.effect_measure.ratio:
        doubts = {row: doubt for row, doubt in doubts.items() if doubt != _UNLOGGED}
    warnings = []
    for doubt in dict.fromkeys(doubts.values()):
        names = [(sheet.row_names or [])[row] for row in doubts if doubts[row] == doubt]
        text = f"Check {listed(map(repr, names))} in {sheet.entry.file}: {doubt}."
        warnings.append(alarm("doubtful_figures", text, names))
    other_names = any(map(sheet.has, ("control", "reference", "comparison")))
    if not pairs and sheet.has("treatment") and other_names:
        text = (
            f"{sheet.entry.file} has no column comparator, so its column treatment was not read: "
            "each row was taken as treatment against control."
        )
        warnings.append(alarm("no_comparator", text))
    return result, warnings

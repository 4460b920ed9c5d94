"""The figures of an aggregate file as they stand: none is converted, and any may be absent."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from trialpool.arrays import Floats, Integers
from trialpool.config.data import Question
from trialpool.evidence.figure import Figure, Side
from trialpool.evidence.study import Study
from trialpool.formats.numerals import is_missing
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Column
from trialpool.ingest import summary_sheet as read
from trialpool.ingest.contrasts import adjustments
from trialpool.ingest.ingested import arm_labels
from trialpool.ingest.usual_headers import is_measure, meaning
from trialpool.text import header_key

_COUNTS = ("n", "events", "at_risk")
_OUTCOMES = ("exposure", "mean", "sd", "se", "median", "q1", "q3", "min", "max", "survival")
_FIGURE = re.compile(
    rf"({'|'.join(_COUNTS + _OUTCOMES)}|.+_mean|.+_sd)(?:_(treatment|control|[1-9][0-9]?))?"
)
_EFFECTS = ("estimate", "ratio", "o_minus_e")
_ROUNDING = 0.55
"""Of the last digit: over a half, since some figures are rounded twice."""
_WORKED_OUT = 0.02
"""The relative rounding of a figure that `columns` has changed, whose digits tell nothing."""
Arms = list[str | Side | None]
Found = Iterator[tuple[int, Figure]]


def name_other_measure(sheet: Sheet, question: Question) -> None:
    """Take a column such as RR for the effect, where none has the measure of the analysis."""
    asked, headers = question.outcome.effect_measure, sheet.table.headers
    effects = [(i, m) for i, h in enumerate(headers) if (m := meaning(h)) and m.name in _EFFECTS]
    if effects and all(m.measure and not is_measure(m.measure, asked) for _, m in effects):
        position, own = effects[0]
        column = sheet.at(position)
        sheet.table = sheet.table.without([position])
        sheet.define(own.name, column)
        sheet.define("measure", Column.of("measure", [own.measure] * len(sheet)))


def _texts(sheet: Sheet, name: str) -> list[str]:
    column = sheet.column(name) if sheet.has(name) else None
    return [""] * len(sheet) if column is None else column.texts_by_row()


def _decimals(sheet: Sheet, name: str, values: Floats) -> Floats:
    """Zeros at the end count, unless a program has written every whole number as 59.0."""
    found = np.full(len(values), np.nan)
    for i, text in enumerate(_texts(sheet, name)):
        if not np.isnan(values[i]):
            written = re.fullmatch(r"[+−-]?(\d*)[.,](\d+)", text)
            kept = written and float(f"{written[1]}.{written[2]}") == abs(values[i])
            shortest = np.format_float_positional(values[i], 8, fractional=False).partition(".")[2]
            found[i] = len(written[2] if written and kept else shortest.rstrip("0"))
    all_whole = np.sum(values % 1 == 0) > 1 and not (values % 1 > 0).any()
    return np.where((found == 1) & all_whole, 0, found)


def _rounding(sheet: Sheet, name: str, values: Floats, least: Floats | float = 0) -> Floats:
    """`least` is the fewest decimals that the figure can have had."""
    rules = [rule for key, rule in sheet.entry.columns.items() if header_key(key) == name]
    if any(r.formula or r.transform or abs(r.multiply or 1) != 1 for r in rules):
        return _WORKED_OUT * np.abs(values)
    digit = 10.0 ** -np.fmax(_decimals(sheet, name, values), least)
    return _ROUNDING * digit + 1e-6 * np.abs(values)


def _labels(sheet: Sheet, name: str, question: Question) -> Arms:
    if (column := sheet.column(name)) is None:
        return [None] * len(sheet)
    labels = arm_labels(sheet, column, question, blanks_only=True)
    return [None if pd.isna(label) else str(label) for label in labels]


def _side(sheet: Sheet, side: str, question: Question) -> Arms:
    if side.isdigit() or sheet.has(f"arm_{side}"):
        return _labels(sheet, f"arm_{side}", question)
    if sheet.has("comparator"):
        return _labels(sheet, "comparator" if side == "control" else side, question)
    return [Side(side)] * len(sheet)


def _named(sheet: Sheet, name: str, values: Floats, arms: Arms) -> Iterator[tuple[int, str | Side]]:
    """The rows that give the figure, each with its arm."""
    given = ~np.isnan(values)
    unnamed = given & np.array([arm is None for arm in arms])
    sheet.fault(name, unnamed, "the arm is not named", "Name it on every row that has a figure")
    return ((i, arm) for i, arm in enumerate(arms) if given[i] and arm is not None)


def _values(sheet: Sheet, name: str, item: str, question: Question) -> Floats:
    if item in _COUNTS:
        return read.counts(sheet, name, 0)
    before, values = len(sheet.problems), read.numbers(sheet, name)
    needed = tuple(map(header_key, question.baseline_variables))
    if item not in _OUTCOMES and not item.startswith(needed):
        del sheet.problems[before:]
    return values


def _of_arms(sheet: Sheet, question: Question, own: Arms) -> Found:
    """`own` has the arm of each row, for the columns whose name gives none."""
    curves = sheet.has("survival") and sheet.has("time")
    times = read.numbers(sheet, "time", required=True) if curves else None
    for name in dict.fromkeys(map(header_key, sheet.table.headers)):
        if not (match := _FIGURE.fullmatch(name)):
            continue
        item, side = match[1], match[2]
        on_curve = item in ("survival", "at_risk")
        if (on_curve and not curves) or (name == "se" and any(map(sheet.has, _EFFECTS))):
            continue
        values = _values(sheet, name, item, question)
        arms = _side(sheet, side, question) if side else own
        rounding = np.zeros(len(sheet)) if item in _COUNTS else _rounding(sheet, name, values)
        if item == "survival":
            groups = [sheet.row_names, list(map(str, arms))]
            per_cent = pd.Series(values).groupby(groups).transform("max").to_numpy() > 2
            values, rounding = np.where(per_cent, values / 100, values), np.zeros(len(sheet))
        for i, arm in _named(sheet, name, values, arms):
            figure = Figure(item, float(values[i]), float(rounding[i]), arm)
            if on_curve and times is not None:
                at_start = item == "at_risk" and times[i] == 0
                figure = replace(figure, item="n") if at_start else replace(figure, time=times[i])
            yield i, figure


def _effects(sheet: Sheet) -> Iterator[tuple[str, Floats, Floats]]:
    """Each column of effects, with its values and their rounding."""
    lower, upper = (_decimals(sheet, n, read.numbers(sheet, n)) for n in ("lower", "upper"))
    given = np.zeros(len(sheet), dtype=bool)
    for name in filter(sheet.has, ("estimate", "ratio")):
        values = (read.positives if name == "ratio" else read.numbers)(sheet, name)
        # A spreadsheet keeps 1.00 as 1.
        least = np.fmax(np.minimum(lower, upper), (name == "ratio") & (values < 10))
        yield name, values, _rounding(sheet, name, values, least)
        given |= ~np.isnan(values)
    if sheet.has("o_minus_e") and sheet.column("variance"):
        score, variance = (read.numbers(sheet, name) for name in ("o_minus_e", "variance"))
        values = np.where(given, np.nan, score) / np.where(variance > 0, variance, np.nan)
        rounding = _rounding(sheet, "o_minus_e", score)
        rounding += np.abs(values) * _rounding(sheet, "variance", variance)
        yield "o_minus_e", values, rounding / np.where(variance > 0, variance, np.nan)


def _of_effects(sheet: Sheet, question: Question, studies: list[Integers], own: Arms) -> Found:
    treated, control = (_side(sheet, side, question) for side in ("treatment", "control"))
    columns = list(_effects(sheet))
    empty = np.all([np.isnan(v) | (v == (name == "ratio")) for name, v, _ in columns], axis=0)
    for rows in (rows for rows in studies if own[rows[0]] != Side.ALL):  # a row for each arm
        for i in rows:
            treated[i] = own[i]
            control[i] = own[rows[empty[rows]][0]] if empty[rows].sum() == 1 else Side.CONTROL
    measures = ["" if is_missing(text) else text for text in _texts(sheet, "measure")]
    adjusted = adjustments(sheet, question)
    for name, values, rounding in columns:
        against = dict(_named(sheet, name, values, control))
        for i, arm in _named(sheet, name, values, treated):
            if i in against and arm != against[i]:
                figure = Figure(name, float(values[i]), float(rounding[i]), arm, against[i])
                yield i, replace(figure, measure=measures[i], adjusted_for=adjusted[i])


def _own_arms(sheet: Sheet, question: Question, studies: list[Integers]) -> Arms:
    """The arm that each row is about. A row of a contrast, or of a study, is about all."""
    name = "arm" if sheet.has("arm") else "treatment"
    keys = (_FIGURE.fullmatch(header_key(header)) for header in sheet.table.headers)
    if sheet.has("comparator") or not sheet.has(name) or any(key and key[2] for key in keys):
        return [Side.ALL] * len(sheet)
    arms = _labels(sheet, name, question)
    if any(map(sheet.has, _EFFECTS)):
        for rows in (rows for rows in studies if len(rows) == 1):
            arms[rows[0]] = Side.ALL
    return arms


def _with_widths(figures: list[Figure]) -> Iterator[Figure]:
    """Quartiles at one distance from the median may have been printed as only their width."""
    known = {(f.item, f.arm): f for f in figures}
    for figure in figures:
        low, middle, high = (known.get((item, figure.arm)) for item in ("q1", "median", "q3"))
        even = low and middle and high and np.isclose(low.value + high.value, 2 * middle.value)
        if not (even and figure.item in ("q1", "q3")):
            yield figure
        elif low and high and figure is low:
            rounding = 2 * max(low.rounding, high.rounding, middle.rounding if middle else 0)
            yield Figure("iqr", round(high.value - low.value, 10), rounding, figure.arm)


def has_figures(sheet: Sheet) -> bool:
    named = any(_FIGURE.fullmatch(header_key(header)) for header in sheet.table.headers)
    return any(map(sheet.has, _EFFECTS)) or (named and not sheet.has("effect"))


def read_figures(sheet: Sheet, question: Question) -> list[Study]:
    """The sheet's columns have their names, and its cells are split."""
    if not (studies := read.rows_by_study(sheet)):
        return []
    rows = list(studies.values())
    own = _own_arms(sheet, question, rows)
    found = list(_of_arms(sheet, question, own))
    if any(map(sheet.has, _EFFECTS)):
        found += _of_effects(sheet, question, rows, own)
    if sheet.problems:
        sheet.problems[:] = [p for i, p in enumerate(sheet.problems) if p not in sheet.problems[:i]]
        return []
    figures: dict[str, list[Figure]] = {name: [] for name in studies}
    for row, figure in sorted(found, key=lambda pair: pair[0]):
        figures[(sheet.row_names or [])[row]].append(figure)
    return [
        Study(name, sheet.entry.file, "arms", figures=tuple(dict.fromkeys(_with_widths(printed))))
        for name, printed in figures.items()
    ]

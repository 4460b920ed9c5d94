"""The CSV exports of RevMan 5 and RevMan Web, brought to a row for each study."""

import numpy as np
import pandas as pd

from trialpool.arrays import Floats, Mask
from trialpool.config.data import Question
from trialpool.config.request import Share
from trialpool.formats.numerals import parse_number
from trialpool.formats.sheet import Sheet
from trialpool.formats.table import Column
from trialpool.ingest.ingested import FileReport, keep_rows
from trialpool.ingest.outcome_rows import take_titled
from trialpool.measures.measure import Measure
from trialpool.text import header_key, label_key, listed, quoted

_FIVE = {
    "study": "Name",
    **{"events_treatment": "Events 1", "mean_treatment": "Mean 1", "sd_treatment": "SD 1"},
    **{"events_control": "Events 2", "mean_control": "Mean 2", "sd_control": "SD 2"},
    **{"n_treatment": "Total 1", "n_control": "Total 2", "o_minus_e": "O-E", "variance": "Var"},
    **{"estimate": "Effect Estimate", "se": "SE", "year": "Year of study"},
}
_WEB = {
    "study": "Study",
    **{"events_treatment": "Experimental cases", "events_control": "Control cases"},
    **{"mean_treatment": "Experimental mean", "mean_control": "Control mean"},
    **{"sd_treatment": "Experimental SD", "sd_control": "Control SD"},
    **{"n_treatment": "Experimental N", "n_control": "Control N"},
    **{"o_minus_e": "O-E", "variance": "Variance", "year": "Study year"},
    **{"estimate": "GIV Mean", "se": "GIV SE"},
}
_FIGURES = {
    "DIC": ("events_treatment", "events_control"),
    "CON": ("mean_treatment", "sd_treatment", "mean_control", "sd_control"),
    "IPD": ("o_minus_e", "variance"),
    "INV": ("estimate", "se"),
}
"""By RevMan's code for the type of data."""
_ZERO_IS_BLANK = ("n_treatment", "n_control", "se")


def is_revman(sheet: Sheet) -> bool:
    five = all(map(sheet.has, ("Comparison Number", "Outcome Number", "Name")))
    return five or all(map(sheet.has, ("Analysis group", "Analysis number", "Study")))


def _texts(sheet: Sheet, name: str) -> pd.Series:
    found = sheet.table.positions(name)
    return pd.Series(
        sheet.at(found[0]).texts_by_row() if found else [""] * len(sheet), dtype=object
    )


def _values(sheet: Sheet, name: str) -> Floats:
    """Roughly, to tell what is filled in: 0 for anything but a number."""
    texts = _texts(sheet, name)
    return np.array([parse_number(t, ".") or parse_number(t, ",") or 0.0 for t in texts])


def _describe_five(sheet: Sheet) -> Mask:
    """Copy each outcome's heading to its rows, and say which rows are studies."""
    outcome, subgroup = _texts(sheet, "Outcome Number"), _texts(sheet, "Subgroup Number")
    keys = [_texts(sheet, "Comparison Number"), outcome]
    names, totals = _texts(sheet, "Name"), pd.Series(_values(sheet, "Total 1"))
    groups = totals.groupby([*keys, subgroup])
    pooled = np.any([_texts(sheet, name) != "" for name in ("Data Type", "Q", "Z", "df")], axis=0)
    blank = (totals == 0) & (_values(sheet, "SE") == 0) & (_values(sheet, "Var") == 0)
    sums = (totals > 0) & (2 * totals == groups.transform("sum"))
    heading = (outcome == "0") | pooled | ((groups.cumcount() == 0) & (blank | sums))
    top = heading & subgroup.isin(["0", ""])
    has_total = (totals > 0) | (_values(sheet, "Effect Estimate") != 0)
    scope = has_total.map({True: "SUBGROUP_AND_OVERALL", False: "SUBGROUP_ONLY"})
    copied = {
        name: _texts(sheet, name)
        for name in ("Data Type", "Effect Measure", "Group Label 1", "Group Label 2")
    }
    for name, texts in (copied | {"Analysis name": names, "Applicability": scope}).items():
        own = texts.where(top).groupby(keys).transform("first")
        sheet.define(name, Column.of(name, own.to_numpy()))
    title = names.where(heading & ~top).groupby([*keys, subgroup]).transform("first")
    sheet.define("Subgroup", Column.of("Subgroup", title.to_numpy()))
    return ~heading.to_numpy()


def _kind(sheet: Sheet, rows: Mask, columns: dict[str, str], measure: Measure) -> str | None:
    """The type of data by which these rows suit the question, if any does."""
    figures = measure.family.arm_figures
    suited = {
        "IPD": measure.ratio and measure.native,
        "DIC": figures == ("events",),
        "CON": "mean" in figures,
        "INV": True,
    }
    if (stated := _texts(sheet, "Data Type")[rows].iloc[0].upper()) in suited:
        return stated if suited[stated] else None
    filled = [k for k in suited if any(_values(sheet, columns[n])[rows].any() for n in _FIGURES[k])]
    if len(filled) > 1 and "INV" in filled:  # then it was calculated from the others
        filled.remove("INV")
    return next((kind for kind in filled if suited[kind]), None)


def _choose_outcome(sheet: Sheet, columns: dict[str, str], measure: Measure) -> str | None:
    keys = (
        ["Comparison Number", "Outcome Number"]
        if columns is _FIVE
        else ["Analysis group", "Analysis number"]
    )
    numbers = _texts(sheet, keys[0]) + "." + _texts(sheet, keys[1])
    titles = dict(zip(numbers, _texts(sheet, "Analysis name"), strict=True))
    kinds = {n: _kind(sheet, (numbers == n).to_numpy(), columns, measure) for n in titles}
    suited = [number for number, kind in kinds.items() if kind]
    shown = listed((f"{n} '{titles[n][:60]}'" for n in suited or titles), 20)
    if not suited:
        cause = f"none of its outcomes, {shown}, has data for the {measure.words}"
        sheet.problem("", cause, "Correct outcome.type, outcome.measure or keep")
        return None
    if len(suited) > 1:
        first, _, second = suited[0].partition(".")
        remedy = f"Choose one, as in keep: {{{keys[0]}: [{first}], {keys[1]}: [{second}]}}"
        sheet.problem("", f"this RevMan export holds several outcomes, {shown}", remedy)
        return None
    others = f", the only one of {len(titles)} with data of this type" if len(titles) > 1 else ""
    sheet.note("revman", f"Of this RevMan export, {shown} was read{others}.")
    sheet.take((numbers == suited[0]).to_numpy())
    return kinds[suited[0]]


def _choose_subgroups(sheet: Sheet, study: str) -> None:
    """Subgroups are pooled unasked only if RevMan pooled them, and no study is in two."""
    asked = {"subgroup", "subgroup_number"} & set(map(header_key, sheet.entry.keep))
    scope = _texts(sheet, "Applicability")
    apart = (scope == ("OVERALL_ONLY" if asked else "SUBGROUP_ONLY")).to_numpy()
    if apart.any() and not apart.all():
        whose = "the total" if asked else "a subgroup"
        text = (
            f"Left out row {listed(sheet.table.lines[apart])}, which RevMan uses only in {whose}."
        )
        sheet.note("revman", text)
        sheet.take(~apart)
    subgroups = list(filter(None, _texts(sheet, "Subgroup").unique()))
    if len(subgroups) < 2 or asked:
        return
    if apart.all() or _texts(sheet, study).duplicated().any():
        sheet.problem(
            "column 'Subgroup'",
            f"the outcome has several subgroups, {quoted(subgroups)}, which share a study or "
            "which RevMan did not pool",
            f'Choose one or more, as in keep: {{Subgroup: ["{subgroups[0]}"]}}',
        )
    else:
        sheet.note("revman", f"Its subgroups, {quoted(subgroups)}, were read together.")


def _printed_as_ratio(sheet: Sheet, shown: str) -> bool | None:
    """Whether RevMan's intervals are symmetric on the log scale. None if they do not tell."""
    value, low, high = (_values(sheet, name) for name in (shown, "CI start", "CI end"))
    given = high > low
    if not given.any():
        return None
    value, low, high = value[given], low[given], high[given]
    if min(low.min(), value.min()) < 0:
        return False
    return bool(np.abs(np.sqrt(low * high) - value).sum() < np.abs((low + high) / 2 - value).sum())


def read_revman(
    sheet: Sheet, question: Question, share: Share | None, report: FileReport
) -> dict[str, Column] | None:
    """Cut the sheet down to one outcome's studies, and give their columns by our names."""
    columns, measure = (
        _FIVE if sheet.has("Outcome Number") else _WEB,
        question.outcome.effect_measure,
    )
    if columns is _FIVE:
        studies = _describe_five(sheet)
        if not studies.any():
            sheet.problem("", "this RevMan export holds no study", "Export it with the study data")
            return None
        sheet.take(studies)
    keep_rows(sheet)
    if share and not take_titled(sheet, share, report, list(_texts(sheet, "Analysis name"))):
        return None
    if sheet.problems or (kind := _choose_outcome(sheet, columns, measure)) is None:
        return None
    _choose_subgroups(sheet, columns["study"])
    optional = ["year", *([] if kind in ("DIC", "CON") else ["n_treatment", "n_control"])]
    found = {}
    for name in ("study", *_FIGURES[kind], "n_treatment", "n_control", "year"):
        if name not in optional or sheet.has(columns[name]):
            if (column := sheet.column(columns[name], "Export it again with this column")) is None:
                return None
            zero = (_values(sheet, columns[name]) == 0) & (name in _ZERO_IS_BLANK)
            unknown = zero | (_texts(sheet, columns[name]).str.casefold() == "not estimable")
            found[name] = Column.of(column.name, np.where(unknown, None, column.by_row()))
    if kind == "INV":
        ratio = _printed_as_ratio(sheet, "Effect Estimate" if columns is _FIVE else "Mean")
        if ratio is not None and ratio != measure.ratio and (ratio or columns is _WEB):
            cause = f"RevMan shows {'ratios' if ratio else 'differences'}, not the {measure.words}"
            sheet.problem("", cause, "Correct outcome.type, outcome.measure or keep")
        if columns is _FIVE and measure.ratio and ratio is not False:
            cells = np.where(_values(sheet, "SE") > 0, found.pop("estimate").by_row(), None)
            found["ratio"] = Column.of("Effect Estimate", cells)
    if kind in ("INV", "IPD") and columns is _FIVE:
        found["measure"] = sheet.at(sheet.table.positions("Effect Measure")[0])
    labels = [_texts(sheet, f"Group Label {side}") for side in (1, 2)]
    if label_key(labels[0].iloc[0]) == label_key(question.treatment.reference or "\0 none"):
        found["treatment"], found["comparator"] = (
            Column.of("Group Label", own.to_numpy()) for own in labels
        )
    keys = {header_key(name) for name in (*columns.values(), "Mean", "Variance")}
    wanted = {header_key(n) for name, e in sheet.entry.columns.items() for n in e.inputs(name)}
    headers = list(map(header_key, sheet.table.headers))
    sheet.table = sheet.table.without([i for i, key in enumerate(headers) if key in keys - wanted])
    return found

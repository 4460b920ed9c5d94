"""Recognise an extraction sheet that has a row for each arm, under headers of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import Profile, cells_of, ranked
from trialpool.drafting.design import arm_columns, id_column
from trialpool.drafting.vocabulary import has, has_only, is_baseline, words
from trialpool.drafting.writing import choose, confirm, indented, open_outcome, scalar
from trialpool.outcomes import OutcomeType

_MEAN, _SD = ("mean", "m"), ("sd",)
_SIZE = (*usual.SIZE, "of", "arm", "group")
_NO_EVENTS = (
    *(*usual.CONDUCT, *usual.USUALLY_BASELINE, *usual.PERSONAL, *usual.VISIT, *usual.SIZE),
    *("weeks", "months", "days", "years", "level", "category", "mean", "sd", "se", "median"),
)


@dataclass(frozen=True)
class ArmSheet:
    """A sheet with a row for each arm, and the config that would read it."""

    lines: list[str]
    """Its key `columns`."""
    types: list[OutcomeType]
    """The types of the outcomes that it could give."""
    arm: Profile


def _sizes(columns: Sequence[Profile]) -> list[Profile]:
    """Return the columns that could hold the number of people in an arm."""
    return [
        column
        for column in ranked(columns, usual.SIZE)
        if column.holds_counts and column.distinct and np.median(column.known_numbers) > 4
    ]


def _stem(column: Profile, figure: Sequence[str]) -> list[str]:
    """Return the outcome that a header names, such as "death" in death_n."""
    return [word for word in words(column.name) if word not in figure]


def _size_of(stem: list[str], sizes: Sequence[Profile]) -> str:
    """Return an outcome's own column of sizes, or else the column for all outcomes."""
    fitting = [column for column in sizes if stem and _stem(column, usual.SIZE) == stem]
    fitting = fitting or [column for column in sizes if has_only(column.name, _SIZE)]
    names = [column.name for column in fitting or sizes]
    return scalar(names[0]) if len(fitting) == 1 else choose("the number of people", names)


def _outcomes(
    columns: Sequence[Profile], sizes: Sequence[Profile]
) -> Iterator[tuple[str, OutcomeType, dict[str, str]]]:
    """Yield each possible outcome's name and type, with the columns of its figures."""
    largest = np.fmax.reduce([column.numbers for column in sizes])
    for column in columns:
        name = column.name
        if column.kind != "number" or is_baseline(name):
            continue
        if has(name, _MEAN) and not has(name, usual.USUALLY_BASELINE):
            stem = _stem(column, _MEAN)
            for sd in (c for c in ranked(columns, _SD) if _stem(c, _SD) == stem):
                figures = {"n": _size_of(stem, sizes), "mean": scalar(name), "sd": scalar(sd.name)}
                yield name, "continuous", figures
        elif column.holds_counts and not np.any(column.numbers > largest):
            counts_people = has(name, ("n",)) and np.median(column.numbers / largest) < 0.7
            if counts_people or has(name, usual.EVENT_COUNT) or not has(name, _NO_EVENTS):
                totals = [size for size in sizes if size is not column]
                size = _size_of(_stem(column, usual.EVENT_COUNT), totals)
                yield name, "binary", {"n": size, "events": scalar(name)}


def _study_column(columns: Sequence[Profile], arm: Profile, size: Profile) -> Profile | None:
    """Return the column of studies, if each study's arm has too few rows for those to be people."""
    says_n = has(size.name, ("n", "ni", "sample")) and has_only(size.name, _SIZE)
    counts_people = says_n and not size.numbers_the_rows
    # A centre may have only a participant or two in each arm.
    names = (*usual.STUDY, *usual.PUBLICATION, *((*usual.CENTRE, "name") if counts_people else ()))
    ids = id_column(columns)
    for study in ranked(columns, names):
        if has_only(study.name, (*names, "year", "first")) and study.share_varying(arm) >= 0.5:
            has_people = ids is not None and ids.distinct > 4 * study.distinct
            # An arm may also have a row for each outcome, time or category.
            most_rows = 20 if counts_people and not has_people else 2
            if np.median(np.bincount(cells_of(study, arm))) <= most_rows:
                return study
    return None


def arm_sheet(columns: Sequence[Profile]) -> ArmSheet | None:
    """Return the keys that would read the sheet, or None if its rows are not arms."""
    sizes = _sizes(columns)
    labels = [column for column in columns if column not in sizes]
    # Here an arm may have a single row, and a network more arms than `arm_columns` allows.
    arms = arm_columns(labels) or ranked(labels, (*usual.ARM, *usual.MAYBE_ARM))
    if not (arms and sizes and (study := _study_column(columns, arms[0], sizes[0]))):
        return None
    keys = [f"study: {scalar(study.name)}", f"arm: {scalar(arms[0].name)}"]
    others = [column for column in columns if column is not study and column not in arms]
    choices = [
        (name, kind, [f"{key}: {value}" for key, value in figures.items()])
        for name, kind, figures in _outcomes(others, sizes)
    ]
    lines = confirm("the sheet is taken to have a row for each arm of each study.")
    if len(choices) == 1:
        name, kind, figures = choices[0]
        keys += confirm(f"{scalar(name)} holds the {'events' if kind == 'binary' else 'means'}.")
        keys += figures
    elif choices:
        notes, question = open_outcome(choices)
        keys += [*notes, f"{'events' if choices[0][1] == 'binary' else 'mean'}: {question}"]
    else:
        question = "the column of events, or replace this key by mean and sd"
        keys.append(f"n: {_size_of([], sizes)}")
        keys.append(f"events: {choose(question, [c.name for c in others if c not in sizes])}")
    types = list(dict.fromkeys(kind for _, kind, _ in choices))
    return ArmSheet([*lines, "columns:", *indented(keys)], types, arms[0])

"""Apply a subset's `where` to each study's people, or to its details."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialpool.config.formula import parse_formula
from trialpool.core.arrays import Floats, Integers
from trialpool.core.text import (
    as_text,
    header_key,
    label_key,
    listed,
    quoted,
    suggestion,
    yes_or_no,
)
from trialpool.estimates.notes import caution
from trialpool.evidence.formula_values import evaluate
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import NO_ROWS, OUTSIDE, SelectedPeople
from trialpool.evidence.study import Study
from trialpool.ingest.file_contents import Ingested, category_sizes, condition_column
from trialpool.ingest.subsets.lookups import Selected


def _as_number(value: float | str) -> float | None:
    """Yes is 1 and no is 0; but F is more likely a sex than a falsehood."""
    try:
        return float(value)
    except ValueError:
        return None if label_key(str(value)) in ("f", "t") else yes_or_no(str(value))


def _same(value: float | str, text: str) -> bool:
    number = _as_number(text)
    return label_key(as_text(value)) == label_key(text) or (
        number is not None and number == _as_number(value)
    )


class _Values:
    """One study's variables and details, as a formula asks for them. It notes what was asked."""

    def __init__(self, rows: pd.DataFrame, details: dict[str, float | str]) -> None:
        self.rows, self.details = rows, details
        self.asked: list[tuple[str, str]] = []
        """Each name that was compared with a text, and that text."""
        self.not_numbers: list[str] = []
        self.not_text: list[tuple[str, str]] = []

    def distinct(self, name: str) -> tuple[list[float | str], Integers]:
        """Its values, and each person's place among them; -1 is missing."""
        if condition_column(name) in self.rows:
            places, values = pd.factorize(self.rows[condition_column(name)])
            return [v if isinstance(v, str) else float(v) for v in values], places
        value = self.details.get(header_key(name))
        return [] if value is None else [value], np.zeros(1, dtype=int)

    def numbers(self, name: str) -> Floats:
        values, places = self.distinct(name)
        numbers = [_as_number(value) for value in values]
        if None in numbers:
            self.not_numbers.append(name)
        return np.array([*numbers, np.nan], dtype=float)[places]

    def equals(self, name: str, text: str) -> Floats:
        values, places = self.distinct(name)
        self.asked.append((name, text))
        numbers = {value for value in values if isinstance(value, float)}
        is_answer = _as_number(text) is not None and numbers <= {0, 1}
        if numbers and any(map(str.isalpha, text)) and not is_answer:
            self.not_text.append((name, text))
        return np.array([*(_same(value, text) for value in values), np.nan])[places]


class Condition:
    def __init__(
        self, text: str, evidence: Evidence, files: Sequence[Ingested], found: Selected
    ) -> None:
        self.formula, self.evidence = parse_formula(text), evidence
        self.files, self.found = files, found
        self.details = {name: dict(own) for name, own in evidence.details_table.items()}
        self.frames = {
            str(name): rows
            for file in files
            if len(file.rows)
            for name, rows in file.rows.groupby("study", observed=True)
        }

    def _warn(self, code: str, text: str, studies: Sequence[str] = ()) -> None:
        self.found.selection.warnings.append(caution(code, text, studies))

    def _is_on_people(self, name: str) -> bool:
        """Otherwise it is a detail, which a column that never varies in a study may also give."""
        key, column = header_key(name), condition_column(name)
        if key == "study":
            return False
        headers = {header for own in self.details.values() for header in own}
        unread = [problem for file in self.files for problem in file.report.unread.get(name, [])]
        in_rows = any(column in file.rows for file in self.files)
        near = unread[0].cause if unread else f"no file has it{suggestion(name, headers)}"
        cause = f"'{name}' is neither a variable nor a study detail: {near}"
        remedy = "Correct it; a name with odd signs needs `...`"
        self.found.look_up("where", name, in_rows or key in headers, cause, remedy)
        given = {study: _Values(rows, {}).distinct(name)[0] for study, rows in self.frames.items()}
        if key in headers and all(len(values) < 2 for values in given.values()):
            for study, values in given.items():
                if values and study in self.details:
                    self.details[study].setdefault(key, values[0])
            return False
        if in_rows:
            self.found.problems += unread
        if any(key in map(header_key, own) for own in self.evidence.details.values()):
            text = f"{name} was taken from the IPD, and not from the study detail of that name."
            self._warn("variable_and_detail", text)
        return True

    def _refuse_types(self, values: dict[str, _Values]) -> None:
        """A number never equals a word, so its study would drop out unnoticed."""
        faults: dict[tuple[str, str], list[str]] = {}
        for study, own in values.items():
            for name in own.not_numbers:
                remedy = f'Compare it as in {name} == "yes", or correct or recode it there'
                faults.setdefault((f"{name} holds text", remedy), []).append(study)
            for name, text in own.not_text:
                cause = f"{name} is compared with '{text}', but holds numbers"
                remedy = "Compare it with a number, or recode it there"
                faults.setdefault((cause, remedy), []).append(study)
        self.found.problems += [
            self.found.problem("where", f"{cause} in {quoted(dict.fromkeys(studies))}", remedy)
            for (cause, remedy), studies in faults.items()
        ]

    def _check_texts(self, name: str, texts: list[str], values: dict[str, _Values]) -> None:
        """Those that the condition compares with one name. A protocol may list a further one."""
        held = {study: own.distinct(name)[0] for study, own in values.items()}
        columns = [file.rows.get(condition_column(name)) for file in self.files]
        levels = [v for c in columns if hasattr(c, "cat") for v in c.cat.categories]
        listed_only = [own.get(header_key(name), "") for own in self.details.values()]
        known = {*levels, *listed_only, *(value for own in held.values() for value in own)}
        absent = [text for text in texts if not any(_same(value, text) for value in known)]
        cause = f"{name} is never {quoted(absent)}"
        if any(held.values()):
            self.found.look_up("where", f"{name} ==", absent != texts, cause, "Correct it")
        if absent and absent != texts:
            self._warn("absent_value", f"Under where, {cause}.")
        if studies := _spelt_otherwise(held, texts):
            text = (
                f"In {quoted(studies)}, {name} never has a value that the condition names, and "
                "has values that the other studies lack. If it is only spelt otherwise, recode it."
            )
            self._warn("similar_value", text)

    def _count_categories(self, name: str, texts: list[str]) -> None:
        """The report quotes the condition, and must not name a rare category in it."""
        column, sizes = condition_column(name), Counter[str]()
        for rows in (file.rows for file in self.files if hasattr(file.rows.get(column), "cat")):
            for value, size in rows[column].value_counts().items():
                sizes[label_key(str(value))] += size
        self.found.selection.categories.update({key: sizes[key] for key in map(label_key, texts)})

    def _decide(self, study: Study, met: Floats) -> None:
        if np.isnan(met).all():
            self.found.leave_out(study.name, f"it does not give {listed(self.formula.names)}")
        elif not (met == 1).any():
            self.found.leave_out(study.name, OUTSIDE)
        elif not (met == 1).all():
            chosen = self.frames[study.name]["person"].to_numpy()[met == 1]
            self.found.selection.people[study.name] = SelectedPeople(
                chosen, int(np.isnan(met).sum())
            )

    def apply(self) -> None:
        on_people = [name for name in self.formula.names if self._is_on_people(name)]
        columns = [condition_column(name) for name in on_people]
        values = {}
        for study in self.evidence.studies:
            if study.left_out or study.name in self.found.selection.left_out:
                continue
            if on_people and (study.source != "participants" or study.name not in self.frames):
                self.found.leave_out(study.name, NO_ROWS)
                continue
            rows = self.frames[study.name].filter(columns) if on_people else pd.DataFrame()
            values[study.name] = _Values(rows, self.details[study.name])
            met = evaluate(self.formula, values[study.name])[0]
            if not np.isin(met[~np.isnan(met)], (0, 1)).all():
                cause, remedy = "it gives a number, and not yes or no", "Compare it with something"
                self.found.problems.append(self.found.problem("where", cause, remedy))
            self._decide(study, np.broadcast_to(met, max(len(rows), 1)))
        self._refuse_types(values)
        asked = dict.fromkeys(pair for own in values.values() for pair in own.asked)
        self.found.selection.categories.update(category_sizes(self.files))
        for name in dict.fromkeys(name for name, _ in asked):
            texts = [text for of, text in asked if of == name]
            self._check_texts(name, texts, values)
            self._count_categories(name, texts)


def _spelt_otherwise(held: dict[str, list[float | str]], texts: list[str]) -> list[str]:
    """The studies that lack the texts, and seem to have their own words, as Female is for F."""
    words = {study: {label_key(as_text(v)) for v in own} for study, own in held.items()}
    having = [s for s, own in held.items() if any(_same(v, text) for v in own for text in texts)]
    usual, wanted = set().union(*(words[study] for study in having)), list(map(label_key, texts))

    def similar(word: str) -> bool:
        return any(word.startswith(text) or text.startswith(word) for text in wanted)

    return [
        study
        for study, own in words.items()
        if having
        and study not in having
        and (any(map(similar, own - usual)) or (len(own) > 1 and not own & usual))
    ]

"""Find the studies and people of a subset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialpool.arrays import Floats
from trialpool.config.data import VariableEntry
from trialpool.config.formula import parse_formula
from trialpool.config.protocol import Subset
from trialpool.errors import Problem
from trialpool.evidence.formulas import evaluate
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import NO_ROWS, OUTSIDE, People, Selection
from trialpool.evidence.study import Study
from trialpool.ingest.assemble import covariate_values, rows_of, variable_of, without_outcome
from trialpool.ingest.ingested import Ingested, condition_column
from trialpool.text import header_key, listed, matching, number_text, quoted, suggestion, yes_or_no


@dataclass
class Selected:
    selection: Selection = field(default_factory=Selection)
    problems: list[Problem] = field(default_factory=list)
    unknown: dict[str, Problem] = field(default_factory=dict)
    """Names and values that this outcome's data lack. Another outcome's may have them."""


def subset_problems(outcomes: Sequence[Selected]) -> list[Problem]:
    """Of one subset, over all the outcomes of its analysis."""
    unknown = outcomes[0].unknown.items()
    everywhere = [fault for key, fault in unknown if all(key in each.unknown for each in outcomes)]
    return [*(problem for each in outcomes for problem in each.problems), *everywhere]


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else number_text(value)


class _Values:
    """One study's variables and details, as a formula asks for them."""

    def __init__(self, rows: pd.DataFrame, details: dict[str, float | str]) -> None:
        self.rows, self.details = rows, details
        self.text_as_number: list[str] = []
        self.held: dict[tuple[str, str], bool] = {}

    def _distinct(self, name: str) -> tuple[list[float | str], np.ndarray]:
        """Its values, and each person's place among them; -1 is missing."""
        if condition_column(name) in self.rows:
            places, values = pd.factorize(self.rows[condition_column(name)])
            return [v if isinstance(v, str) else float(v) for v in values], places
        value = self.details.get(header_key(name))
        return [] if value is None else [value], np.zeros(1, dtype=int)

    def numbers(self, name: str) -> Floats:
        values, places = self._distinct(name)
        numbers = [_as_number(value) for value in values]
        if None in numbers:
            self.text_as_number.append(name)
        return np.array([*numbers, np.nan], dtype=float)[places]

    def equals(self, name: str, text: str) -> Floats:
        values, places = self._distinct(name)
        same = np.isin(range(len(values)), matching(text, list(map(_text, values))))
        self.held[name, text] = bool(same.any())
        return np.append(same, np.nan)[places]


def _as_number(value: float | str) -> float | None:
    try:
        return float(value)
    except ValueError:
        return yes_or_no(str(value))


class _Selector:
    def __init__(self, evidence: Evidence, subset: Subset, config: str, place: str) -> None:
        self.evidence, self.subset, self.config, self.place = evidence, subset, config, place
        self.details = {study.name: evidence.details_of(study) for study in evidence.studies}
        self.headers = {key for own in self.details.values() for key in own}
        self.headers |= {header_key(key) for own in evidence.details.values() for key in own}
        self.found = Selected()

    def _unknown(self, key: str, what: str, cause: str, remedy: str) -> None:
        problem = Problem(self.config, f"{self.place}.{key}", cause, remedy)
        self.found.unknown[f"{key} {what}"] = problem

    def _leave_out(self, study: str, reason: str) -> None:
        self.found.selection.left_out.setdefault(study, reason)

    def _known(self, key: str) -> list[str]:
        """A detail's values, also in the studies that have no data here."""
        listed_ = ({"study": name} | own for name, own in self.evidence.details.items())
        rows = [*self.details.values(), *listed_]
        values = (value for own in rows for k, value in own.items() if header_key(k) == key)
        return list(dict.fromkeys(map(_text, values)))

    def _meant(self, place: str, name: str, wanted: Sequence[str]) -> set[str]:
        known, meant = self._known(header_key(name)), set[str]()
        exact = header_key(name) == "study"
        found = {value: matching(value, known, exact_first=exact) for value in wanted}
        for value, places in found.items():
            meant |= {known[i] for i in places}
            # A protocol may list a value that no study has; but not only such values, or a slip.
            hint = suggestion(value, set(known) - {known[i] for own in found.values() for i in own})
            if not places and (exact or hint or not any(found.values())):
                cause = "there is no study" if exact else f"no study has the {name}"
                self._unknown(
                    place, value, f"{cause} '{value}'{hint}", f"Choose from {quoted(known)}"
                )
        return meant

    def by_details(self) -> None:
        for name in self._meant("exclude", "study", self.subset.exclude) & self.details.keys():
            self._leave_out(name, OUTSIDE)
        for name, wanted in self.subset.keep.items():
            if (key := header_key(name)) not in self.headers:
                cause = f"there is no study detail '{name}'{suggestion(name, self.headers)}"
                remedy = "Add the column to the file of study_details; for people, use where"
                self._unknown("keep", name, cause, remedy)
            meant = self._meant(f"keep.{name}", name, wanted) if key in self.headers else set()
            for study, own in self.details.items():
                if key not in own:
                    self._leave_out(study, f"its {name} is not given")
                elif _text(own[key]) not in meant:
                    self._leave_out(study, OUTSIDE)

    def _on_people(self, files: Sequence[Ingested]) -> bool:
        """Whether the condition names a variable of the rows."""
        on_people = False
        for name in self.subset.variables:
            unread = [problem for file in files for problem in file.report.unread.get(name, [])]
            if any(condition_column(name) in file.rows for file in files):
                self.found.problems += unread
                on_people = True
            elif header_key(name) not in self.headers:
                near = (
                    unread[0].cause if unread else f"no file has it{suggestion(name, self.headers)}"
                )
                cause = f"'{name}' is neither a variable nor a study detail: {near}"
                self._unknown("where", name, cause, "Correct it; a name with odd signs needs `...`")
                on_people = True
        return on_people

    def _people(self, study: Study, rows: pd.DataFrame, met: Floats, coded: Floats) -> People:
        keep = met == 1
        analysed = keep[rows["outcome"].notna()]
        order = rows_of(study, rows, coded).order(analysed)
        lost = without_outcome(study, rows[keep], coded[keep], self.evidence.variables)
        return People(analysed[order], lost, int(np.isnan(met).sum()))

    def by_condition(self, files: Sequence[Ingested], declared: dict[str, VariableEntry]) -> None:
        formula, on_people = parse_formula(self.subset.where or ""), self._on_people(files)
        frames = dict(_frames(files)) if on_people else {}
        names = self.evidence.question.baseline_variables
        variables = [variable_of(n, declared.get(n, VariableEntry()), files) for n in names]
        held: dict[tuple[str, str], bool] = {}
        faults = []
        for study in self.evidence.studies:
            rows = frames.get(study.name, pd.DataFrame())
            values = _Values(rows, self.details[study.name])
            met = np.broadcast_to(evaluate(formula, values)[0], max(len(rows), 1))
            held |= {asked: found or held.get(asked, False) for asked, found in values.held.items()}
            faults += [
                f'{n} holds text; compare it as in {n} == "yes"' for n in values.text_as_number
            ]
            if not np.isin(met[~np.isnan(met)], (0, 1)).all():
                faults.append("it gives a number, and not yes or no; compare it with something")
            if study.left_out:
                continue
            if on_people and study.name not in frames:
                self._leave_out(study.name, NO_ROWS)
            elif np.isnan(met).all():
                self._leave_out(study.name, f"it does not give {listed(formula.names)}")
            elif not (met == 1).any():
                self._leave_out(study.name, OUTSIDE)
            elif not (met == 1).all():
                coded = covariate_values(rows, variables)
                self.found.selection.people[study.name] = self._people(study, rows, met, coded)
        place = f"{self.place}.where"
        self.found.problems += [Problem(self.config, place, c, "Correct it") for c in faults[:1]]
        for name, text in (asked for asked, found in held.items() if not found):
            if f"where {name}" not in self.found.unknown:
                self._unknown("where", f"{name} {text}", f"{name} is never '{text}'", "Correct it")


def _frames(files: Sequence[Ingested]) -> Iterator[tuple[str, pd.DataFrame]]:
    for file in (file for file in files if len(file.rows)):
        yield from file.rows.groupby("study", observed=True)


def select(
    evidence: Evidence,
    subset: Subset,
    files: Sequence[Ingested],
    declared: dict[str, VariableEntry],
    config: str,
    place: str,
) -> Selected:
    """`files` are the participant files, read with the variables of the subset's condition."""
    if problems := [problem for file in files for problem in file.report.problems]:
        return Selected(problems=problems)
    selector = _Selector(evidence, subset, config, place)
    selector.by_details()
    if subset.where:
        selector.by_condition(files, declared)
    return selector.found

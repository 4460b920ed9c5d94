"""The studies and people of a subset. It keeps the whole review's fits and imputations."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.core.arrays import Integers
from trialpool.core.text import count
from trialpool.estimates.notes import Note, remark
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study

OUTSIDE = "it is not in the subset"
NO_ROWS = "the condition is on people, and it has only aggregate data"


@dataclass(frozen=True)
class SelectedPeople:
    """Those of one study who meet the condition."""

    person: Integers
    """Their numbers, as in `Rows.person`."""
    unknown: int
    """How many lack a value that the condition needs."""


def _emptied(study: Study, reason: str) -> Study:
    """It keeps its arms' names, so that the other studies compare the same arms as before."""
    return Study(study.name, study.file, study.source, study.labels, left_out=reason)


def _restricted(study: Study, people: SelectedPeople) -> Study:
    study = study.with_people(lambda rows: rows.of_people(people.person))
    if (rows := study.rows) is None:
        return _emptied(study, NO_ROWS)
    arms = np.unique(rows.arm).tolist()
    if len(arms) < 2:
        return _emptied(study, "nobody in it, or only one arm, meets the condition")
    if rows.lone_cluster:
        return _emptied(study, "those who meet the condition are in one cluster of an arm")
    study = study.with_arms([[arm] for arm in arms])
    notes = [note for note in study.notes if note.code != "people_left_out"]
    for number, words in (
        (people.unknown, "for whom the condition is not known"),
        (study.lost, "without an outcome"),
    ):
        if number:
            text = f"Left out {count(number, 'participant')} {words}."
            notes.append(remark("people_left_out", text))
    return replace(study, dropped={}, notes=tuple(notes), subgroups=())


@dataclass(frozen=True)
class Selection:
    left_out: dict[str, str] = field(default_factory=dict)
    """By study, the reason."""
    people: dict[str, SelectedPeople] = field(default_factory=dict)
    """Of the studies in which a condition on people is applied."""
    warnings: list[Note] = field(default_factory=list)
    categories: dict[str, int] = field(default_factory=dict)
    """The people in each category that the condition names or reads, by `label_key`."""

    def _of(self, study: Study) -> Study:
        if study.name in self.left_out:
            return _emptied(study, self.left_out[study.name])
        if study.name not in self.people:
            return study
        return _restricted(study, self.people[study.name])

    def _studies(self, evidence: Evidence) -> list[Study]:
        """A pooled estimate must not describe a few people either."""
        studies = [self._of(study) for study in evidence.studies]
        smallest = evidence.smallest_group
        used = [study for study in studies if not study.left_out]
        if any(study.name not in self.people for study in used):
            return studies
        sizes = Counter[str]()
        for study in used:
            sizes.update(
                {arm: n or 0 for arm, n in zip(study.labels, study.arm_sizes, strict=True)}
            )
        if sum(size >= smallest for size in sizes.values()) > 1:
            return studies
        reason = f"the subset has under {smallest} participants in an arm, too few to be described"
        return [study if study.left_out else _emptied(study, reason) for study in studies]

    def applied(self, evidence: Evidence) -> Evidence:
        studies = self._studies(evidence)
        touched = self.left_out.keys() | self.people.keys()
        gone = {study.name for study in studies if study.left_out} & touched
        warnings = [w for w in evidence.warnings if not (w.studies and gone >= set(w.studies))]
        notes = list(evidence.imputation_notes)
        if notes:
            notes.append(remark("imputed_in_all", "The imputations are those of the whole data."))
        return replace(
            evidence,
            studies=studies,
            fitted=[effect for effect in evidence.fitted if effect.study not in touched],
            warnings=[*self.warnings, *warnings],
            imputation_notes=notes,
        )

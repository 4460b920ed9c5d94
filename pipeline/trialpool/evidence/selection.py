"""The studies and people of a subset. It keeps the whole review's fits and imputations."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialpool.arrays import Mask
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.outcomes.data import Arm
from trialpool.results.notes import Note, remark
from trialpool.text import count

OUTSIDE = "it is not in the subset"
NO_ROWS = "the condition is on people, and it has only aggregate data"


@dataclass(frozen=True)
class People:
    """Those of one study who meet the condition."""

    keep: Mask
    """In the order of its rows."""
    without_outcome: tuple[Arm, ...]
    unknown: int
    """How many lack a value that the condition needs."""


def _emptied(study: Study, reason: str) -> Study:
    """It keeps its arms' names, so that the other studies compare the same arms as before."""
    return Study(study.name, study.file, study.source, study.labels, left_out=reason)


def _restricted(study: Study, people: People) -> Study:
    if study.rows is None:
        return _emptied(study, NO_ROWS)
    rows = study.rows.take(people.keep)
    arms = np.unique(rows.arm).tolist()
    if len(arms) < 2:
        return _emptied(study, "nobody in it, or only one arm, meets the condition")
    if rows.lone_cluster:
        return _emptied(study, "those who meet the condition are in one cluster of an arm")
    lost = tuple(people.without_outcome[arm] for arm in arms if people.without_outcome)
    notes = [note for note in study.notes if note.code != "people_left_out"]
    for number, words in (
        (people.unknown, "for whom the condition is not known"),
        (sum(arm.n for arm in lost), "without an outcome"),
    ):
        if number:
            text = f"Left out {count(number, 'participant')} {words}."
            notes.append(remark("people_left_out", text))
    return replace(
        study,
        rows=replace(rows, arm=np.searchsorted(arms, rows.arm)),
        labels=tuple(study.labels[arm] for arm in arms),
        without_outcome=lost,
        dropped={},
        notes=tuple(notes),
        subgroups=(),
    )


@dataclass(frozen=True)
class Selection:
    left_out: dict[str, str] = field(default_factory=dict)
    """By study, the reason."""
    people: dict[str, People] = field(default_factory=dict)
    """Of the studies in which a condition on people is applied."""
    warnings: list[Note] = field(default_factory=list)

    def _of(self, study: Study) -> Study:
        if study.name in self.left_out:
            return _emptied(study, self.left_out[study.name])
        return _restricted(study, self.people[study.name]) if study.name in self.people else study

    def applied(self, evidence: Evidence) -> Evidence:
        studies = [self._of(study) for study in evidence.studies]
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
            imputation=None,  # so that no method imputes the subset again
        )

"""Write the dataset that the participant files make together, and the question asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from trialpool.core.text import count, header_key, label_key, name_key
from trialpool.drafting import vocabulary as usual
from trialpool.drafting.codes import control_of
from trialpool.drafting.columns import called, ranked
from trialpool.drafting.outcomes import Candidate, Support, clear_outcome, front_runners
from trialpool.drafting.participant_files import ParticipantFile
from trialpool.drafting.sources import source_entry, study_column
from trialpool.drafting.tables import Place
from trialpool.drafting.writing import choose, comment, confirm, flow, scalar
from trialpool.outcomes import OutcomeType

_VARIABLES = {
    "continuous": {"variable": "outcome"},
    "binary": {"variable": "outcome"},
    "survival": {"time": "time", "event": "outcome"},
    "count": {"variable": "outcome", "exposure": "time"},
}


@dataclass(frozen=True)
class DraftDataset:
    """The draft's dataset of IPD, with what an analysis needs to know of it."""

    sources: list[str]
    """The lines under its key `sources`."""
    question: list[str]
    """The lines that it gives an analysis."""
    types: list[OutcomeType]
    """The type of its outcome, or the possible types if that is left open."""
    control: str | None
    studies: set[str]
    """The `name_key` of each study."""
    descriptions: dict[Place, str]


def _outcomes(files: Sequence[ParticipantFile]) -> list[Candidate | None]:
    """Return each file's outcome, or None where the user must choose it."""
    clear = [None if file.rivals else clear_outcome(file.candidates) for file in files]
    if len({outcome.type for outcome in clear if outcome}) > 1:
        return [None] * len(files)
    # A file without a clear outcome may have the column that is clearly another file's outcome.
    known = {(o.type, header_key(o.column.name)) for o in clear if o}
    outcomes = []
    for file, outcome in zip(files, clear, strict=True):
        alike = [c for c in file.candidates if (c.type, header_key(c.column.name)) in known]
        outcomes.append(outcome or (alike[0] if len(alike) == 1 and not file.rivals else None))
    # A column that is merely the only one left is no match for another file's different column.
    return [
        None if o and o.support <= Support.UNEXPLAINED and len(known) > 1 else o for o in outcomes
    ]


def _study_names(places: Sequence[Place]) -> list[str]:
    """Name each file's study by the shortest part of its path that tells all files apart."""

    def names(place: Place) -> list[str]:
        path, sheet = PurePath(place.file), place.sheet or ""
        longer = [path.stem, f"{path.parent.name} {path.stem}", place.file]
        return [sheet or path.stem, *(f"{name} {sheet}".strip() for name in longer)]

    choices = list(zip(*map(names, places), strict=True))
    distinct = (choice for choice in choices if len(set(map(name_key, choice))) == len(places))
    return list(next(distinct, choices[-1]))


def _need_recodes(files: Sequence[ParticipantFile]) -> bool:
    """Return True unless all files give their control arm the same name, and not just a code."""
    arms = [file.design.arms[0] for file in files]
    controls = {label_key(control_of(arm) or "") for arm in arms}
    worded = all(arm.kind == "text" and max(map(len, arm.levels)) > 1 for arm in arms)
    return len(files) > 1 and not (worded and len(controls) == 1 and "" not in controls)


def _treatment(file: ParticipantFile, control: str | None, single_study: bool) -> list[str]:
    labels = list(dict.fromkeys(label for arm in file.design.arms for label in arm.shown))
    reference = scalar(control) if control else choose("the control arm", labels)
    keys, lines = {"variable": "arm", "reference": reference}, []
    if len(labels) > 2 and single_study and len(file.design.arms) == 1:
        active = [label for label in labels if label != control]
        keys["active"] = choose("the arm to compare with the control, or a list to merge", active)
    elif len(labels) > 2:
        lines = comment("If there are more than two arms, treatment.active chooses among them.")
    return [f"treatment: {flow(keys)}", *lines]


def _outcome_key(types: Sequence[OutcomeType]) -> str:
    forms = [flow({"type": kind, **_VARIABLES[kind]}) for kind in types]
    question = choose("the form that suits the outcome's column", forms)
    return f"outcome: {question if forms[1:] else forms[0]}"


def _covariates(files: Sequence[ParticipantFile]) -> list[str]:
    likely = ranked(files[0].columns, (*usual.BASELINE, *usual.USUALLY_BASELINE))
    names = [c.name for c in likely if all(called(file.columns, c.name) for file in files)]
    return [f"# covariates: [{', '.join(map(scalar, names[:6]))}]"] if names else []


def dataset_of(files: Sequence[ParticipantFile]) -> DraftDataset:
    """Draft one dataset that has each participant file as a source."""
    alone, recode = len(files) == 1, _need_recodes(files)
    outcomes, names = _outcomes(files), _study_names([file.place for file in files])
    sources, studies, descriptions = list[str](), set[str](), dict[Place, str]()
    types = list[OutcomeType]()
    for file, name, outcome in zip(files, names, outcomes, strict=True):
        sources += source_entry(file, name, outcome, alone=alone, recode_arm=recode)
        column = study_column(file, alone)
        file_studies = list(column.levels) if column else [name]
        studies |= set(map(name_key, file_studies))
        types += [c.type for c in ([outcome] if outcome else front_runners(file.candidates))]
        what = f"{outcome.type} outcome '{outcome.column.name}'" if outcome else "outcome left open"
        descriptions[file.place] = f"IPD of {count(len(file_studies), 'study')}; {what}"
        descriptions |= dict.fromkeys(file.linked, f"linked to {file.place}")
    types = list(dict.fromkeys(types))
    question = [_outcome_key(types)]
    arm, *rival_arms = files[0].design.arms
    control = "control" if recode else None if rival_arms else control_of(arm)
    if control and not recode:
        question += confirm(f"{scalar(control)} is taken as the control arm.")
    question += [*_treatment(files[0], control, len(studies) == 1), *_covariates(files)]
    return DraftDataset(sources, question, types, control, studies, descriptions)

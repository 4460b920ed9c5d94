"""The dataset that participant files make together, with each guess as a comment."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import SMALLEST_GROUP, Profile, ranked
from trialpool.drafting.roles import Outcome, Roles, events_of, reference_of
from trialpool.drafting.tables import Place
from trialpool.drafting.writing import comment, confirm, file_item, flow, indented, named, scalar
from trialpool.outcomes import OutcomeType
from trialpool.text import count, header_key, label_key, listed, name_key

_VARIABLES = {
    "continuous": {"variable": "outcome"},
    "binary": {"variable": "event"},
    "survival": {"time": "time", "event": "event"},
    "count": {"variable": "events", "exposure": "exposure"},
}
_SHOWN = 12


@dataclass(frozen=True)
class Dataset:
    lines: list[str]
    """Its `sources`."""
    type: OutcomeType
    reference: str
    question: list[str]
    """The keys that it gives an analysis."""
    studies: set[str]
    """By `name_key`."""
    used: dict[Place, str]
    unused: dict[Place, str]


def _values(column: Profile) -> str:
    shown = column.shown[:_SHOWN]
    told = [
        f"{scalar(level)} ({rows:,})" if (rows := column.levels[level]) >= SMALLEST_GROUP else level
        for level in shown
    ]
    rest = column.distinct - len(shown)
    return listed([*told, *([count(rest, "other value")] if rest else [])], _SHOWN + 1)


def _instead(chosen: Profile, others: Sequence[Profile]) -> str:
    names = [column.name for column in others if column is not chosen]
    return f" Other candidates: {named(names, 6)}." if names else ""


def _chosen_outcomes(files: Sequence[Roles]) -> tuple[OutcomeType, list[Outcome | None]]:
    """One type for all, the one that most files name; and where it can be, one column."""

    def support(kind: OutcomeType) -> tuple[int, ...]:
        own = [[o for o in file.outcomes if o.type == kind] for file in files]
        firsts = sum(file.outcomes[0].type == kind for file in files)
        return sum(any(o.by_name for o in each) for each in own), firsts, sum(map(bool, own))

    kind = max((file.outcomes[0].type for file in files), key=support)
    suited = [[o for o in file.outcomes if o.type == kind] for file in files]
    shared = Counter(key for own in suited for key in {header_key(o.column.name) for o in own})

    def merit(outcome: Outcome) -> tuple[bool, bool]:
        return outcome.by_name, shared[header_key(outcome.column.name)] == len(files)

    return kind, [max(own, key=merit, default=None) for own in suited]


def _study_names(places: Sequence[Place]) -> list[str]:
    """The shortest of a file's names that tells all apart."""

    def names(place: Place) -> list[str]:
        path, sheet = PurePath(place.file), place.sheet or ""
        longer = [path.stem, f"{path.parent.name} {path.stem}", place.file]
        return [sheet or path.stem, *(f"{name} {sheet}".strip() for name in longer)]

    choices = list(zip(*map(names, places), strict=True))
    distinct = (own for own in choices if len(set(map(name_key, own))) == len(places))
    return list(next(distinct, choices[-1]))


def _study(file: Roles, name: str, alone: bool) -> tuple[list[str], list[str]]:
    """Its keys, and the studies that they give. Centres count as studies only in a lone file."""
    candidates = [*file.studies, *file.centres]
    if file.studies or (alone and file.centres):
        column = candidates[0]
        text = f"each value of {scalar(column.name)} is a study. Rows: {_values(column)}."
        lines = confirm(text + _instead(column, candidates))
        return [*lines, f"study_column: {scalar(column.name)}"], list(column.levels)
    text = "The file is taken as one study."
    if candidates:
        text += f" If it holds several, give study_column: {scalar(candidates[0].name)} instead."
    return [*comment(text), f"study: {scalar(name)}"], [name]


def _arm(file: Roles, shared_names: bool) -> list[str]:
    arm = file.arms[0]
    reference, why = reference_of(arm)
    text = f"the arm is {scalar(arm.name)}. Rows: {_values(arm)}.{_instead(arm, file.arms)}"
    if shared_names:
        return [*confirm(text), f"arm: {scalar(arm.name)}"]
    active = [label for label in arm.shown if label != reference]
    recode = {label: "treatment" if len(active) == 1 else scalar(label) for label in active}
    recode = {reference: "control"} | recode
    text += f" {scalar(reference)} is taken as the control arm, {why}."
    return [*confirm(text), f"arm: {flow({'from': scalar(arm.name), 'recode': flow(recode)})}"]


def _outcome(file: Roles, outcome: Outcome, alone: bool) -> list[str]:
    column, variables = outcome.column, _VARIABLES[outcome.type]
    rule = name = scalar(column.name)
    text = f"the outcome is {name}"
    text += "." if outcome.by_name else ", ONLY because it comes last; no name suggests one."
    if outcome.type in ("binary", "survival"):
        events = events_of(column)
        happened = named(level for level, event in events.items() if event) or "none"
        text += f" Rows: {_values(column)}. Taken as the event: {happened}."
        rule = flow({"from": name, "recode": flow(events)})
    elif not alone:
        text += " It must be the same measurement in every file."
    text += _instead(column, [other.column for other in file.outcomes if other.by_name])
    lines = [*confirm(text), f"{variables.get('event') or variables['variable']}: {rule}"]
    if not outcome.time:
        return lines
    times = [scalar(each.name) for each in outcome.time]
    rule = times[0] if len(times) == 1 else flow({"start": times[0], "end": times[1]})
    text = f"the time at risk is {' to '.join(times)}"
    text += "." if alone else ", in the same unit as in the other files (see multiply)."
    return [*lines, *confirm(text), f"{variables.get('time') or variables['exposure']}: {rule}"]


def _further_keys(file: Roles, outcome: Outcome) -> list[str]:
    lines = []
    for column in file.clusters[:1]:
        name = scalar(column.name)
        lines += confirm(f"all in one {name} have the same arm, so those were what was randomised.")
        lines.append(f"cluster: {name}")
    used = [
        file.arms[0],
        outcome.column,
        *outcome.time,
        *file.studies,
        *file.centres,
        *file.clusters,
    ]
    rest = [column.name for column in file.columns if all(column is not own for own in used)]
    return [*lines, *(comment(f"Its other columns: {named(rest, 40)}.") if rest else [])]


def _covariates(files: Sequence[Roles]) -> list[str]:
    keys = [{header_key(column.name) for column in file.columns} for file in files]
    likely = ranked(files[0].columns, usual.BASELINE)
    names = [c.name for c in likely if all(header_key(c.name) in own for own in keys)]
    return [f"# covariates: [{', '.join(map(scalar, names[:6]))}]"] if names else []


def _reference(arms: Sequence[Profile]) -> tuple[str, str] | None:
    """The control arm and why, if no file needs a recode to agree with the others."""
    first = reference_of(arms[0])
    alike = all(label_key(reference_of(arm)[0]) == label_key(first[0]) for arm in arms)
    # One code may mean different arms in two trials, so each gets a recode to correct.
    worded = all(arm.kind == "text" and max(map(len, arm.levels)) > 1 for arm in arms)
    return first if len(arms) == 1 or (alike and worded) else None


def dataset_of(candidates: Sequence[Roles]) -> Dataset:
    kind, outcomes = _chosen_outcomes(candidates)
    pairs = [(file, outcome) for file, outcome in zip(candidates, outcomes, strict=True) if outcome]
    files, alone = [file for file, _ in pairs], len(pairs) == 1
    common = _reference([file.arms[0] for file in files])
    lines, studies, used = list[str](), set[str](), {}
    for (file, outcome), name in zip(pairs, _study_names([f.place for f in files]), strict=True):
        keys, own = _study(file, name, alone)
        columns = [*_arm(file, common is not None), *_outcome(file, outcome, alone)]
        keys += ["columns:", *indented(columns), *_further_keys(file, outcome)]
        lines += file_item(file.place, keys)
        studies |= set(map(name_key, own))
        used[file.place] = (
            f"IPD of {count(len(own), 'study')}; arm '{file.arms[0].name}', "
            f"{kind} outcome '{outcome.column.name}'"
        )
    reference = common[0] if common else "control"
    question = [f"outcome: {flow({'type': kind, **_VARIABLES[kind]})}"]
    if common:
        question += confirm(f"{scalar(reference)} is taken as the control arm, {common[1]}.")
    question.append(f"treatment: {flow({'variable': 'arm', 'reference': scalar(reference)})}")
    if any(len(file.arms[0].shown) > 2 for file in files):
        question += comment("There are more than two arms: treatment.active chooses among them.")
    reason = f"no column looks like a {kind} outcome, which the other files have"
    unused = {file.place: reason for file in candidates if file.place not in used}
    return Dataset(lines, kind, reference, [*question, *_covariates(files)], studies, used, unused)

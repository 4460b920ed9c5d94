"""Find the studies of a subset, by their names and details, and then its people."""

import re
from collections.abc import Sequence

from trialpool.config.protocol import Subset
from trialpool.core.text import as_text, header_key, matching_labels, name_key, quoted, suggestion
from trialpool.estimates.notes import caution
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import OUTSIDE
from trialpool.ingest.file_contents import Ingested
from trialpool.ingest.subsets.by_condition import Condition
from trialpool.ingest.subsets.lookups import SubsetMatch


def _studies_meant(
    selected: SubsetMatch, key: str, wanted: Sequence[str], known: list[str]
) -> set[str]:
    """Return the studies that the wanted names match, and record whether each name matched."""
    meant = set[str]()
    for name in wanted:
        places = matching_labels(name, known, exact_first=True)
        cause = f"there is no study '{name}'{suggestion(name, known)}"
        selected.look_up(key, name, bool(places), cause, f"Choose from {quoted(known)}")
        meant |= {known[i] for i in places}
    return meant


def _without_punctuation(value: str) -> str:
    """Return a key that ignores punctuation, so that "in-patient." matches "inpatient".

    Signs such as + and < are kept.
    """
    words = name_key(value).strip(" .,;:!?*†‡'\"")
    return re.sub(r"(?<=[^\W\d])[\s_.-]+(?=[^\W\d])", "", words)


def _values_meant(
    selected: SubsetMatch, name: str, wanted: Sequence[str], known: list[str]
) -> set[str]:
    """Return the values of a study detail that match the wanted ones, and warn of near misses.

    A protocol may list a value that no study has, so that is a fault only if none of them matches.
    """
    meant = {known[i] for value in wanted for i in matching_labels(value, known)}
    others = [value for value in known if value not in meant]
    if absent := [value for value in wanted if not matching_labels(value, known)]:
        cause = f"no study has the {name} {quoted(absent)}{suggestion(absent[0], others)}"
    else:
        cause = ""
    selected.look_up(f"keep.{name}", "", bool(meant), cause, f"Choose from {quoted(known)}")
    if meant and absent:
        selected.selection.warnings.append(caution("absent_value", f"Under keep, {cause}."))
    starts = tuple(f"{name_key(value)} " for value in wanted)
    spellings = set(map(_without_punctuation, wanted))
    if similar := [
        value
        for value in others
        if name_key(value).startswith(starts) or _without_punctuation(value) in spellings
    ]:
        text = f"The {name} {quoted(similar)} is not under keep, so its studies were left out."
        selected.selection.warnings.append(caution("similar_value", text))
    return meant


def _keep(selected: SubsetMatch, evidence: Evidence, name: str, wanted: Sequence[str]) -> None:
    """Leave out the studies whose detail `name` has none of the wanted values."""
    key, table = header_key(name), evidence.details_table
    headers = {header for details in table.values() for header in details}
    cause = f"there is no study detail '{name}'{suggestion(name, headers)}"
    remedy = "Add the column to the file of study_details; for people, use where"
    selected.look_up("keep", name, key in headers, cause, remedy)
    values = {study: as_text(details[key]) for study, details in table.items() if key in details}
    known = list(dict.fromkeys(values.values()))
    if key == "study":
        meant = _studies_meant(selected, f"keep.{name}", wanted, known)
    else:
        meant = _values_meant(selected, name, wanted, known) if known else set()
    for study in evidence.studies:
        if study.name not in values:
            selected.leave_out(study.name, f"its {name} is not given")
        elif values[study.name] not in meant:
            selected.leave_out(study.name, OUTSIDE)


def select(
    evidence: Evidence,
    subset: Subset,
    files: Sequence[Ingested],
    config: str,
    place: str,
) -> SubsetMatch:
    """Return the studies and participants of a subset, with any faults in its keys.

    `files` are the participant files, read with the variables of the subset's condition.
    """
    selected = SubsetMatch(
        config, place, problems=[p for file in files for p in file.report.problems]
    )
    if selected.problems:
        return selected
    excluded = _studies_meant(selected, "exclude", subset.exclude, list(evidence.details_table))
    for study in (study for study in evidence.studies if study.name in excluded):
        selected.leave_out(study.name, OUTSIDE)
    for name, wanted in subset.keep.items():
        _keep(selected, evidence, name, wanted)
    if subset.where:
        Condition(subset.where, evidence, files, selected).apply()
    return selected

"""Match the names of studies and arms in a publication to those in the IPD."""

import re
from collections.abc import Iterable, Sequence

from trialpool.core.text import alike, matching_labels, name_key
from trialpool.evidence.pairs import active_arms
from trialpool.evidence.printed_figure import ArmRole
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.formats.cells.compound_figures import without_marks

Arms = dict[str | ArmRole, tuple[int, ...]]
"""Maps each printed arm that matches the IPD to its positions in the study's `labels`."""
_SIDES = {
    **dict.fromkeys(("control", "comparator"), ArmRole.CONTROL),
    **dict.fromkeys(("treatment", "intervention", "experimental", "active"), ArmRole.TREATMENT),
    **dict.fromkeys(("total", "all", "overall", "both"), ArmRole.ALL),
}


def _words(name: str) -> list[str]:
    """Split a name into words, without punctuation, fillers like "arm" or the 0_ of 0_placebo."""
    bare = re.sub(r"^\d+[_=:] ?(?=[^\W\d])", "", name_key(without_marks(name)))
    words = re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|\+|-$", bare)
    fillers = ("arm", "arms", "group", "groups", "trial", "study", "et", "al")
    return [word for word in words if word not in fillers] or words


def _is_typo(one: str, other: str) -> bool:
    """Return True if one word looks like a misspelling of the other.

    Numbers, short words and prefixes never count: drug B is not drug A, nor is untreated treated.
    """
    long = one.isalpha() and min(len(one), len(other)) > 4
    return long and one[0] == other[0] and abs(len(one) - len(other)) < 2 and alike(one, other)


def _resembles(name: str, known: str) -> bool:
    one, other = _words(name), _words(known)
    return bool(one) and (
        "".join(one) == "".join(other)
        or (
            len(one) == len(other)
            and all(a == b or _is_typo(a, b) for a, b in zip(one, other, strict=True))
        )
    )


def counterparts(names: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """Map each name to the position of its match in `known`, omitting names without one.

    A match is the same name, or else the only unmatched name that is spelt much like it.
    """
    hits = {name: matching_labels(name, known, exact_first=True) for name in names}
    matches = {name: places[0] for name, places in hits.items() if len(places) == 1}
    unmatched = sorted(set(range(len(known))) - set(matches.values()))
    near = {n: [i for i in unmatched if _resembles(n, known[i])] for n in hits if n not in matches}
    for name, candidates in near.items():
        rivals = [
            other for other in near if near[other] == candidates and _words(other) != _words(name)
        ]
        if len(candidates) == 1 and not rivals:
            matches[name] = candidates[0]
    return matches


def arms_meant(evidence: Evidence, study: Study, printed: Sequence[str | ArmRole]) -> Arms:
    """Match the printed arms to the study's arms. Each `ArmRole` is matched even if not printed."""
    treatment, everyone = evidence.question.treatment, tuple(range(len(study.labels)))
    arms: Arms = {ArmRole.ALL: everyone}
    if study.labels[0] == treatment.reference:
        arms[ArmRole.CONTROL] = (0,)
        if active := active_arms(study, evidence.studies, treatment):
            arms[ArmRole.TREATMENT] = tuple(active)
    elif active := [i for i in everyone if study.labels[i] in treatment.active]:
        arms[ArmRole.TREATMENT] = tuple(active)
    names = [arm for arm in printed if isinstance(arm, str)]
    named = counterparts(names, study.labels)
    for name in names:
        side = _SIDES.get(" ".join(_words(name)))
        if name in named:
            arms[name] = (named[name],)
        elif side in arms and (side == ArmRole.ALL or set(arms[side]).isdisjoint(named.values())):
            arms[name] = arms[side]
    return arms

"""Which study, and which arms, a publication's names mean in the participant data."""

import re
from collections.abc import Iterable, Sequence

from trialpool.core.text import alike, matching_labels, name_key
from trialpool.evidence.pairs import active_arms
from trialpool.evidence.printed_figure import Side
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.formats.cells.compound_figures import without_marks

Arms = dict[str | Side, tuple[int, ...]]
"""For each printed arm that has a counterpart, the positions in the study's `labels`."""
_SIDES = {
    **dict.fromkeys(("control", "comparator"), Side.CONTROL),
    **dict.fromkeys(("treatment", "intervention", "experimental", "active"), Side.TREATMENT),
    **dict.fromkeys(("total", "all", "overall", "both"), Side.ALL),
}


def _words(name: str) -> list[str]:
    """Without punctuation, words that only say "arm" or "trial", and a code as in 0_placebo."""
    bare = re.sub(r"^\d+[_=:] ?(?=[^\W\d])", "", name_key(without_marks(name)))
    words = re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|\+|-$", bare)
    fillers = ("arm", "arms", "group", "groups", "trial", "study", "et", "al")
    return [word for word in words if word not in fillers] or words


def _slip(one: str, other: str) -> bool:
    """Never a number, a short word or a prefix: drug B is not drug A, nor untreated treated."""
    long = one.isalpha() and min(len(one), len(other)) > 4
    return long and one[0] == other[0] and abs(len(one) - len(other)) < 2 and alike(one, other)


def _resembles(name: str, known: str) -> bool:
    one, other = _words(name), _words(known)
    return bool(one) and (
        "".join(one) == "".join(other)
        or (
            len(one) == len(other)
            and all(a == b or _slip(a, b) for a, b in zip(one, other, strict=True))
        )
    )


def counterparts(names: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """The same name; or else the one that is spelt much like it, and like no other."""
    hits = {name: matching_labels(name, known, exact_first=True) for name in names}
    found = {name: own[0] for name, own in hits.items() if len(own) == 1}
    free = sorted(set(range(len(known))) - set(found.values()))
    near = {n: [i for i in free if _resembles(n, known[i])] for n in hits if n not in found}
    for name, own in near.items():
        rivals = [other for other in near if near[other] == own and _words(other) != _words(name)]
        if len(own) == 1 and not rivals:
            found[name] = own[0]
    return found


def arms_meant(evidence: Evidence, study: Study, printed: Sequence[str | Side]) -> Arms:
    """The sides are there whether they were printed or not."""
    treatment, everyone = evidence.question.treatment, tuple(range(len(study.labels)))
    found: Arms = {Side.ALL: everyone}
    if study.labels[0] == treatment.reference:
        found[Side.CONTROL] = (0,)
        if active := active_arms(study, evidence.studies, treatment):
            found[Side.TREATMENT] = tuple(active)
    elif active := [i for i in everyone if study.labels[i] in treatment.active]:
        found[Side.TREATMENT] = tuple(active)
    names = [arm for arm in printed if isinstance(arm, str)]
    named = counterparts(names, study.labels)
    for name in names:
        side = _SIDES.get(" ".join(_words(name)))
        if name in named:
            found[name] = (named[name],)
        elif side in found and (side == Side.ALL or set(found[side]).isdisjoint(named.values())):
            found[name] = found[side]
    return found

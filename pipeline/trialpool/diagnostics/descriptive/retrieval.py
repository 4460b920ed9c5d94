"""How much of an outcome's evidence came as IPD, and what became of it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from trialpool.diagnostics.descriptive.description import Description, StudyLine
from trialpool.estimates.terms import TREATMENT


@dataclass(frozen=True)
class ReportedTotal:
    """A sum over the studies that give the figure."""

    known: int
    lacking: int
    """The number of studies that do not."""


def _summed(figures: list[int | None]) -> ReportedTotal:
    return ReportedTotal(sum(figure or 0 for figure in figures), figures.count(None))


@dataclass(frozen=True)
class Stream:
    """The studies with IPD, or those without."""

    supplied: dict[str, int | None]
    """By study, its participants."""
    used: list[str]
    participants: ReportedTotal
    events: ReportedTotal
    studies_left_out: dict[str, str]
    """With the reason."""
    people_left_out: dict[str, int]
    """Of the studies used, by reason."""


def _stream(
    description: Description, studies: list[StudyLine], used: Collection[str], all_arms: bool
) -> Stream:
    reasons = {e.study: e.left_out for e in description.own.effects if e.term == TREATMENT}
    kept, people, sizes = [s for s in studies if s.name in used], Counter[str](), []
    for study in kept:
        sizes.append(size := study.analysed_in_all_arms if all_arms else study.analysed)
        dropped = {k: n for k, n in study.dropped.items() if not all_arms or k != "in another arm"}
        rest = study.supplied - size - sum(dropped.values()) if study.supplied and size else 0
        people.update(dropped | {"with a missing covariate": rest})
    counts = [[events for events, _ in description.own.counts.get(s.name, [])] for s in kept]
    return Stream(
        {study.name: study.supplied for study in studies},
        [study.name for study in kept],
        _summed(sizes),
        _summed(
            [
                None if all_arms or not own or None in own else sum(filter(None, own))
                for own in counts
            ]
        ),
        {s.name: reasons[s.name] or "the method cannot use it" for s in studies if s not in kept},
        dict(+people),
    )


@dataclass(frozen=True)
class Retrieval:
    ipd: Stream
    aggregate: Stream

    @property
    def participants_share(self) -> float | None:
        """Held by the IPD, of those that are known."""
        return _share(self.ipd.participants, self.aggregate.participants)

    @property
    def events_share(self) -> float | None:
        return _share(self.ipd.events, self.aggregate.events)

    @property
    def events(self) -> int | None:
        both = self.ipd.events, self.aggregate.events
        return None if any(each.lacking for each in both) else sum(each.known for each in both)


def _share(ipd: ReportedTotal, aggregate: ReportedTotal) -> float | None:
    unknown = aggregate.lacking and not aggregate.known
    return None if unknown or not ipd.known else ipd.known / (ipd.known + aggregate.known)


def retrieval(description: Description, used: Collection[str], all_arms: bool) -> Retrieval:
    """`used` names the studies of the main estimate, and `all_arms` says that it is a network's."""
    groups = (
        [study for study in description.studies if (study.source == "participants") == has_rows]
        for has_rows in (True, False)
    )
    return Retrieval(*(_stream(description, group, used, all_arms) for group in groups))

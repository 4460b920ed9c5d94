"""Which columns of a participant file are likely to be the study, the arm and the outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from trialpool import limits
from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import Profile, lacks_header, profiles, ranked
from trialpool.drafting.tables import Opened, Place, Unusable
from trialpool.drafting.vocabulary import has, rank, words
from trialpool.outcomes import OutcomeType
from trialpool.text import yes_or_no

_MOST_ARMS = 12
_MOST_STATES = 4
_SMALLEST_STUDY = 8


@dataclass(frozen=True)
class Outcome:
    type: OutcomeType
    column: Profile
    """The measurement, the event or the count."""
    time: tuple[Profile, ...] = ()
    """The follow-up time or the exposure, or the dates of its start and end."""
    by_name: bool = True
    """False if nothing but its place among the columns speaks for it."""


@dataclass(frozen=True)
class Roles:
    """For each role, the candidates, with the likeliest first."""

    place: Place
    columns: list[Profile]
    arms: list[Profile]
    studies: list[Profile]
    centres: list[Profile]
    clusters: list[Profile]
    outcomes: list[Outcome]


def control_among(labels: Sequence[str]) -> str | None:
    """The arm whose name says that it is the control, if one does."""
    named = [(place, label) for label in labels if (place := rank(label, usual.CONTROL))]
    if named:
        return min(named)[1]
    coded = (label for label in labels if yes_or_no(label) == 0 or label.casefold() in ("c", "p"))
    return next(coded, None) if len(labels) == 2 else None  # among more, C and F are just letters


def reference_of(arm: Profile) -> tuple[str, str]:
    """The likely control arm, and why."""
    labels = arm.shown
    ones = [label for label in labels if yes_or_no(label) == 1]
    if ones and has(arm.name, ("placebo", "control")) and not has(arm.name, ("vs", "or")):
        return ones[0], "by the column's name"
    if (label := control_among(labels)) is not None:
        return label, "by its name" if len(label) > 1 else "as that code usually is"
    return labels[0], "ONLY because it comes first; the file does not say"


def events_of(column: Profile) -> dict[str, int]:
    """For each value, 1 if it is likely to mean the event."""
    turned = has(column.name, usual.CENSORED)

    def said(level: str) -> float | None:
        answer = yes_or_no(level)
        if answer is not None and column.kind != "number":
            return float(answer != turned)
        return 0 if has(level, usual.NOT_HAPPENED) else 1 if has(level, usual.HAPPENED) else None

    found = {level: said(level) for level in column.levels}
    if 0 in found.values():
        return {level: int(found[level] != 0) for level in column.shown}
    if 1 in found.values():
        return {level: int(found[level] == 1) for level in column.shown}
    lowest = next(iter(column.levels))
    if column.distinct == 1:
        return {level: int((level != "0") != turned) for level in column.shown}
    return {level: int((level != lowest) != turned) for level in column.shown}


def _arms(columns: Sequence[Profile]) -> list[Profile]:
    few = [c for c in columns if 2 <= c.distinct <= _MOST_ARMS and c.shown and c.kind != "date"]
    few = [c for c in few if not has(c.name, usual.BASELINE)]
    by_value = [c for c in few if any(has(level, usual.SURE_CONTROL) for level in c.shown)]
    by_name = ranked(few, usual.ARM)
    both = [c for c in by_name if any(c is other for other in by_value)]
    return list({c.name: c for c in [*both, *by_name, *by_value]}.values())


def _groupings(columns: Sequence[Profile], arm: Profile, names: Sequence[str]) -> list[Profile]:
    """A "study id" may number the participants, but then no value of it has both arms."""
    return [
        column
        for column in ranked(columns, names)
        if 0 < len(column.levels) <= limits.STUDIES
        and not has(column.name, usual.NO_GROUPING)
        and column.share_mixed(arm) >= 0.5
        and (median(column.levels.values()) >= _SMALLEST_STUDY or column.distinct <= 3)
    ]


def _timed(free: Sequence[Profile], events: Sequence[Profile]) -> Iterator[Outcome]:
    numbers = [column for column in free if column.is_measurement]
    times = [c for c in ranked(numbers, usual.TIME) if not any(c is event for event in events)]
    dates = [column for column in free if column.kind == "date"]
    period = (*ranked(dates, usual.START)[:1], *ranked(dates, usual.END)[:1])
    for event in events:
        if times:  # relapse_time goes with relapse_event
            own = set(words(event.name))
            time = max(times, key=lambda column: len(own & set(words(column.name))))
            yield Outcome("survival", event, (time,))
        elif len({column.name for column in period}) == 2:
            yield Outcome("survival", event, period)


def _outcomes(free: Sequence[Profile]) -> list[Outcome]:
    states = [c for c in free if 0 < c.distinct <= _MOST_STATES and c.kind != "date" and c.shown]
    events = ranked(states, usual.EVENT)
    numbers = [column for column in free if column.is_measurement]
    counts = [c for c in ranked(numbers, ("events", "count")) if all(map(str.isdigit, c.levels))]
    exposures = ranked(numbers, usual.EXPOSURE)
    found = [Outcome("count", count, (time,)) for count in counts for time in exposures[:1]]
    found += _timed(free, events)

    def plain(columns: Sequence[Profile], by_name: bool) -> Iterator[Outcome]:
        for column in columns:
            if column.distinct == 2 and column.shown and column.kind != "date":
                yield Outcome("binary", column, by_name=by_name)
            elif column.is_measurement and not any(column is event for event in events):
                yield Outcome("continuous", column, by_name=by_name)

    # A trial's outcome tends to come after all else.
    named = [*ranked(free, usual.OUTCOME), *events, *ranked(free, usual.MAYBE_OUTCOME)]
    return [*found, *plain(named, True), *plain(free[::-1], False)]


def roles_in(opened: Opened) -> Roles:
    columns = profiles(opened)
    if lacks_header(columns, (*usual.HEADERS, *usual.ARM, *usual.EVENT)):
        raise Unusable("its first row holds values, and no names of columns")
    if not (arms := _arms(columns)):
        raise Unusable("it has neither a column that looks like the arm, nor a layout of summaries")
    others = [column for column in columns if column is not arms[0]]
    studies = _groupings(others, arms[0], usual.STUDY)
    centres = _groupings(others, arms[0], usual.CENTRE)
    clusters = [
        column
        for column in ranked(others, (*usual.CLUSTER, *usual.CENTRE))
        if len(column.levels) > 2 and column.share_mixed(arms[0]) == 0
    ]
    taken = {c.name for c in [*studies, *centres, *clusters]}
    design = (*usual.BASELINE, *usual.PERSONAL)
    free = [
        column
        for column in others
        if column.name not in taken
        and not has(column.name, design)
        and " ".join(words(column.name)) not in (*usual.STUDY, *usual.CENTRE, *usual.CLUSTER)
    ]
    if not (outcomes := _outcomes(free)):
        raise Unusable("no column looks like an outcome")
    return Roles(opened.place, columns, arms, studies, centres, clusters, outcomes)

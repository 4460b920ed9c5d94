"""Tell from a column's values which one is the control arm, and which ones are events."""

from collections.abc import Sequence

from trialpool.core.text import yes_or_no
from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import Profile
from trialpool.drafting.vocabulary import has, rank

_INITIALS = {"c": ("t", "i", "e"), "p": ("t", "a", "d", "v")}
"""The initials of control and placebo, each with those of an active arm that may go with it."""


def control_among(labels: Sequence[str]) -> str | None:
    """Return the arm whose name or code says that it is the control, if exactly one does."""
    matches = sorted((key, label) for label in labels if (key := rank(label, usual.CONTROL)))
    if matches:
        tied = len(matches) > 1 and matches[0][0] == matches[1][0]
        return None if tied else matches[0][1]
    if len(labels) == 2:
        for label, other in (labels, labels[::-1]):
            if yes_or_no(label) == 0 or other.casefold() in _INITIALS.get(label.casefold(), ()):
                return label
    return "0" if "0" in labels else None


def control_of(arm: Profile) -> str | None:
    """Return the control arm of a participant file, or None if the file does not say."""
    if has(arm.name, ("placebo", "control")) and not has(arm.name, ("vs", "or")):
        return next((label for label in arm.shown if yes_or_no(label) == 1), None)
    return control_among(arm.shown)


def event_codes(column: Profile) -> dict[str, int] | None:
    """Map each value to 1 if it means the event and to 0 if not. Return None if that is unclear."""
    levels, censored = list(column.levels), has(column.name, usual.CENSORED)
    answers = [yes_or_no(level) for level in levels]
    if has(column.name, ("*cnsr",)) and column.holds_counts:  # ADaM numbers the reasons to censor
        events = {"0"}
    elif None not in answers:
        if has(column.name, usual.CENSORED_OR_NOT):
            return None
        events = {level for level in levels if bool(yes_or_no(level)) != censored}
    elif levels == ["1", "2"] and has(column.name, ("status",)):  # as in R's survival package
        events = {"2"}
    else:
        non_events = {level for level in levels if has(level, usual.NOT_HAPPENED)}
        events = {level for level in levels if has(level, usual.HAPPENED)} - non_events
        if len(levels) == 2 and len(non_events) == 1:
            events = set(levels) - non_events
        elif not events or (len(levels) > 2 and events | non_events != set(levels)):
            return None
    return {level: int(level in events) for level in column.shown}

"""Find the columns of a participant file that could be its outcome, and weigh the evidence."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import Profile, called, ranked, share_predicted
from trialpool.drafting.design import NEAR_COPY, DesignColumns
from trialpool.drafting.vocabulary import has, has_only, is_baseline, is_follow_up, words
from trialpool.outcomes import OutcomeType

_MOST_CATEGORIES = 7
_MOST_UNEXPLAINED = 10
"""Among more columns of unknown meaning than this, one suggestive header proves little."""
_GROUPINGS = (*usual.STUDY, *usual.CENTRE, *usual.CLUSTER, *usual.MAYBE_ARM, "region", "visit")
_UNIT = "(time|days?|months?|mos|years?|yrs|weeks?)"
_FLAG = "(event|status|stat|indicator|ind|flag|censored|censor|cens|cnsr)"
_TIME_AFFIXES = re.compile(rf"^({_UNIT}(to)?|t2)|{_UNIT}+$")
_FLAG_AFFIXES = re.compile(rf"^{_FLAG}|{_FLAG}+$")
_FOLLOW_UP_TIMES = ("", "t", "s", "f", "fu", "fup", "followup", "obs", "event", "tte")
_SURVIVAL_TIMES = ("surv", "survival", "os", "overallsurvival")
_ENDPOINT_TIMES = ("*time", "pfs", "dfs", "rfs", "efs", "ttp")


class Support(IntEnum):
    """How strongly a file says that a column is its outcome."""

    BASELINE = auto()
    """Its header usually names a baseline characteristic."""
    DOUBTFUL = auto()
    """It may be a harm, a time at risk, the treatment received or a record of the trial."""
    UNEXPLAINED = auto()
    """Nothing speaks for or against it."""
    SUGGESTED = auto()
    """Its header names an event, a response or a time after baseline."""
    PAIRED = auto()
    """It is an event or a count with its own time at risk."""
    DECLARED = auto()
    """Its header is "outcome", or the like."""
    PRIMARY = auto()
    """Its header says that it is the primary outcome, or CDISC's standard does."""


@dataclass(frozen=True)
class Candidate:
    """A column that could be the outcome, read as one type of outcome."""

    type: OutcomeType
    column: Profile
    """The measurement, the event or the count."""
    support: Support
    time: tuple[Profile, ...] = ()
    """The time at risk, or the dates of its start and end."""


def _names_an_event(name: str) -> bool:
    """Return True for a header such as "died" or "vital status", but not for "HIV status"."""
    if has(name, usual.ORGANS) and has(name, ("failure",)):  # as often a diagnosis at baseline
        return False
    qualifiers = ("vital", "fu", "surv", "survival", "primary", "ind", "indicator", "flag")
    states = (*usual.STATUS, *usual.OUTCOME)
    return has(name, usual.EVENT) or (has(name, states) and has_only(name, (*states, *qualifiers)))


def _names_a_result(name: str) -> bool:
    return has(name, usual.RESULT) or (has(name, usual.EVENT) and _names_an_event(name))


def _is_time_at_risk(column: Profile) -> bool:
    """Return True if the header names the length of follow-up, and no particular event."""
    general = _stem(column, _TIME_AFFIXES) in (*_FOLLOW_UP_TIMES, *_SURVIVAL_TIMES)
    return general and column.kind == "number" and column.distinct > _MOST_CATEGORIES


def _copies_arm(column: Profile, design: DesignColumns) -> bool:
    """Return True if the column is the arm under another coding, or describes only one arm."""
    arm = design.arms[0]
    has_few_values = column.distinct <= max(arm.distinct, len(column.codes) / 5)
    if has_few_values and (
        share_predicted(column, arm, *design.studies[:1]) == 1 or share_predicted(arm, column) == 1
    ):
        return True
    # A dose or a number of sessions varies in one arm, and is zero or blank in the other.
    arms = (column.codes[arm.codes == code] for code in range(arm.distinct))
    return column.distinct > _MOST_CATEGORIES and any(
        len(codes) >= 10 and len(np.unique(codes[codes >= 0])) <= 1 for codes in arms
    )


def visits_with(column: Profile, visit: Profile) -> list[str]:
    """Return the visits at which the column has a value."""
    filled = set(visit.codes[column.codes >= 0].tolist())
    return [name for code, name in enumerate(visit.levels) if code in filled]


def _is_ruled_out(column: Profile, design: DesignColumns) -> bool:
    """Return True for an id, a part of the design, a baseline value or an analysis set's flag."""
    name = column.name
    if column.distinct < 2 or column.numbers_the_rows or is_baseline(name):
        return True
    if any(name == other.name for other in design.columns):
        return True
    if design.visit and all(map(is_baseline, visits_with(column, design.visit))):
        return True
    if has_only(name, (*_GROUPINGS, *usual.PERSONAL, *usual.ARM, *usual.CONDUCT)):
        return True
    if (
        has(name, usual.PERSONAL)
        and column.holds_counts
        and 2 * column.distinct > len(column.codes)
    ):
        return True
    is_flag = has(name, usual.ANALYSIS_SET) and column.distinct <= 3
    is_form_status = has(name, ("redcap", "timestamp")) or words(name)[-1:] == ["complete"]
    return is_flag or is_form_status or _copies_arm(column, design)


def _support(column: Profile, design: DesignColumns, baseline_stems: set[str]) -> Support:
    name = column.name
    is_record = has(name, (*usual.CONDUCT, *usual.ARM)) and not _names_a_result(name)
    if is_record or has(name, usual.SIDE_OUTCOME) or _is_time_at_risk(column):
        return Support.DOUBTFUL
    named = _names_a_result(name) or is_follow_up(name)
    if has(name, ("primary",)) and (named or has_only(name, ("primary",))):
        return Support.PRIMARY
    if has_only(name, usual.OUTCOME):
        return Support.DECLARED
    measured_again = _without_time(name) in baseline_stems or (
        design.id and design.visit and design.id.share_varying(column) > 0.5
    )
    says_dead = any(has(level, ("dead", "died")) for level in column.shown)
    if named or measured_again or says_dead or has_only(name, ("score",)):
        return Support.SUGGESTED
    if has(name, usual.USUALLY_BASELINE):
        return Support.BASELINE
    few = column.distinct <= _MOST_CATEGORIES
    near_copy = few and share_predicted(design.arms[0], column) >= NEAR_COPY
    return Support.DOUBTFUL if near_copy else Support.UNEXPLAINED


def _without_time(name: str) -> str:
    """Return what a header measures, so that pain_0, pain_bl and pain_12 all give "pain"."""
    timing = ("baseline", "base", "bl", "pre", "before")
    return " ".join(word for word in words(name) if not word.isdigit() and word not in timing)


def _stem(column: Profile, affixes: re.Pattern[str]) -> str:
    return affixes.sub("", "".join(words(column.name)))


def _times_of(flag: Profile, times: Sequence[Profile]) -> list[Profile]:
    """Return the columns that could hold the time to this event, or to its censoring."""
    stem = _stem(flag, _FLAG_AFFIXES)
    partners = [c for c in times if stem and _stem(c, _TIME_AFFIXES) in (stem, f"t{stem}")]
    if partners or not _names_an_event(flag.name):
        return partners
    general = list(filter(_is_time_at_risk, times))
    return general or ([] if stem else ranked(times, _ENDPOINT_TIMES))


def _with_time_at_risk(columns: Sequence[Profile]) -> Iterator[tuple[OutcomeType, list[Profile]]]:
    """Yield each event or count that has a time at risk, followed by the columns of that time."""
    times = [
        column
        for column in columns
        if column.kind == "number"
        and column.distinct > _MOST_CATEGORIES
        and 0.9 * len(column.known_numbers) <= (column.known_numbers > 0).sum()
    ]
    dates = [column for column in columns if column.kind == "date"]
    period = [*ranked(dates, usual.START)[:1], *ranked(dates, usual.END)[:1]]
    for column in columns:
        if column.distinct > 2 and column.holds_counts and has(column.name, usual.COUNT):
            for exposure in ranked(columns, usual.EXPOSURE) or filter(_is_time_at_risk, times):
                yield "count", [column, exposure]
        elif column.distinct <= 4 and column.kind != "date":
            partners = _times_of(column, times)
            yield from (("survival", [column, time]) for time in partners)
            if _names_an_event(column.name) and not partners and len(set(period)) == 2:
                yield "survival", [column, *period]


def _types(column: Profile) -> list[OutcomeType]:
    """Return the types of outcome that a column could be.

    A few distinct numbers may be a score or the codes of categories, so they give two types.
    """
    few = column.distinct <= _MOST_CATEGORIES
    if column.kind != "number":
        return ["binary"] if few and column.kind == "text" and column.shown else []
    if column.distinct == 2:
        return ["binary"]
    return ["continuous", "binary"] if few and column.holds_counts else ["continuous"]


def _adam_candidates(columns: Sequence[Profile], design: DesignColumns) -> list[Candidate]:
    """Return the possible outcomes of a CDISC ADaM file, or an empty list for any other file.

    The outcome is AVAL, AVALC or CHG, and a column CNSR makes it a time to an event.
    """
    value = called([column for column in columns if column.distinct], "aval", "avalc", "chg")
    if value is None or not called(columns, "usubjid", "paramcd", "cnsr"):
        return []
    if censoring := called(columns, "cnsr"):
        return [Candidate("survival", censoring, Support.PRIMARY, (value,))]
    types = _types(value)
    if design.parameter and "binary" not in types:
        parameters = (design.parameter.codes == code for code in range(design.parameter.distinct))
        if any(len(np.unique(value.codes[rows & (value.codes >= 0)])) <= 2 for rows in parameters):
            types.append("binary")
    return [Candidate(kind, value, Support.PRIMARY) for kind in types]


def outcome_candidates(columns: Sequence[Profile], design: DesignColumns) -> list[Candidate]:
    """Return every column that could be the outcome, the best supported first."""
    if adam := _adam_candidates(columns, design):
        return adam
    baseline_stems = {_without_time(c.name) for c in columns if is_baseline(c.name)}
    possible = [column for column in columns if not _is_ruled_out(column, design)]
    # The date of entry is a baseline value, but follow-up starts from it.
    dates = [column for column in columns if column.kind == "date" and column not in possible]
    support = {column: _support(column, design, baseline_stems) for column in possible}
    candidates = []
    for kind, (column, *time) in _with_time_at_risk([*possible, *dates]):
        is_harm = has(column.name, usual.SIDE_OUTCOME)
        level = Support.SUGGESTED if is_harm else max(support[column], Support.PAIRED)
        candidates.append(Candidate(kind, column, level, tuple(time)))
    paired = {column for candidate in candidates for column in (candidate.column, *candidate.time)}
    unpaired = [column for column in possible if column not in paired]
    spare_times = list(filter(_is_time_at_risk, unpaired))
    for column in unpaired:
        level = support[column]
        if column is possible[-1]:  # a weight or a BMI that comes last may well be the outcome
            level = max(level, Support.DOUBTFUL)
        candidates += [Candidate(kind, column, level) for kind in _types(column)]
        if _types(column) == ["binary"]:
            candidates += [Candidate("survival", column, level, (time,)) for time in spare_times]
    return sorted(candidates, key=lambda candidate: -candidate.support)


def front_runners(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the candidates that the evidence cannot tell apart."""
    least = candidates[0].support
    unexplained = {c.column for c in candidates if c.support == Support.UNEXPLAINED}
    if least == Support.UNEXPLAINED:
        least = Support.DOUBTFUL
    elif least == Support.SUGGESTED and len(unexplained) > _MOST_UNEXPLAINED:
        least = Support.UNEXPLAINED
    return [candidate for candidate in candidates if candidate.support >= least]


def clear_outcome(candidates: Sequence[Candidate]) -> Candidate | None:
    """Return the outcome if one candidate stands out, and None if the user must choose."""
    first, *rivals = front_runners(candidates)
    doubtful = first.support <= Support.DOUBTFUL or has(first.column.name, usual.SIDE_OUTCOME)
    return None if rivals or doubtful else first

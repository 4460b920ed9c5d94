"""Dates that Stata, SAS, SPSS and R store as numbers, and that only a display format reveals."""

import re
from typing import Any

import numpy as np

from trialpool.core.arrays import Floats

DAY = 86400
_FAR = 1e13
"""Seconds. A date past this is held at it, and is refused as no date if it is used."""
_YEAR_1960 = -3653 * DAY
_SPSS_START = -141428 * DAY
_STATA = re.compile(r"%-?(?:t([cCdwmqh])|d)")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_SAS_TIME = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DTDATE|(E|B|IS)8601D[TNXZ]", re.I)
_SAS_DATE = re.compile(
    r"DATE|DDMMYY|MMDDYY|YYMMDD|MONYY|YYMON|WORDDAT|WEEKDAT|NLDATE|JULIAN|(E|B|IS)8601DA", re.I
)
_SPSS = re.compile(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR")
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
"""The months that began just after a leap second, which Stata's %tC counts."""


def datetimes_from_seconds(seconds: Floats) -> Any:
    """Return the dates and times that lie these numbers of seconds after 1970."""
    held = np.nan_to_num(np.clip(seconds, -_FAR, _FAR)).round().astype("datetime64[s]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "s"), held)


def _month_starts(months: Floats) -> Floats:
    """Return the seconds after 1970 at which each month starts, counting from January 1960."""
    whole = np.nan_to_num(np.clip(months - 120, -1e6, 1e6)).astype(int).astype("datetime64[M]")
    return np.where(np.isnan(months), np.nan, whole.astype("datetime64[s]").astype(float))


def _stata_seconds(values: Floats, unit: str) -> Floats:
    # A week, month, quarter or half-year stands for its first day.
    if unit == "d":
        return _YEAR_1960 + DAY * values
    if unit == "w":  # Every year has 52 weeks, and the first starts on 1 January.
        return _month_starts(values // 52 * 12) + values % 52 * 7 * DAY
    if unit in _MONTHS_IN:
        return _month_starts(values * _MONTHS_IN[unit])
    seconds = _YEAR_1960 + values / 1000
    if unit == "C":
        leaps = np.array(_LEAP_MONTHS.split(), dtype="datetime64[s]").astype(float)
        seconds -= np.searchsorted(leaps + np.arange(len(leaps)), seconds)
    return seconds


def stored_dates(values: Floats, kind: str, display: str) -> Any:
    """Return the numbers as dates, or None if their display format is not that of a date."""
    if kind == "dta":
        stata = _STATA.match(display)
        return datetimes_from_seconds(_stata_seconds(values, stata[1] or "d")) if stata else None
    if kind == "sav":
        return datetimes_from_seconds(_SPSS_START + values) if _SPSS.match(display) else None
    if _SAS_TIME.match(display):
        return datetimes_from_seconds(_YEAR_1960 + values)
    return datetimes_from_seconds(_YEAR_1960 + DAY * values) if _SAS_DATE.match(display) else None

"""Parse dates in the many forms in which people write them."""

import datetime as dt
import re

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"[T ,:]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_EPOCH = dt.datetime(1970, 1, 1)


def days_since_1970(moment: dt.datetime) -> float:
    """Return the days since 1970."""
    return (moment - _EPOCH) / dt.timedelta(days=1)


def _month(word: str) -> str:
    matches = [i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)]
    return str(matches[0]) if matches else word


def is_compact(text: str) -> bool:
    """Return True if the text could be a date without separators, such as 20010403."""
    return bool(re.fullmatch(r"[0-9]{5,8}", text))


def parse_date(text: str, order: str) -> float | None:
    """Return the date as days since 1970, or None if the text is no date.

    `order`, such as "dmy", is used only where the text itself does not show the order.
    """
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        fraction = (hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)) / 86400
        text = text[: clock.start()]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.casefold()))
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if is_compact(text):
        text = text.zfill(6 if len(text) < 7 else 8)  # a spreadsheet drops the leading zero
        year_first = len(text) == 8 and text[4:6] not in ("19", "20")
        parts = [text[:4], text[4:6], text[6:]] if year_first else [text[:2], text[2:4], text[4:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order != "ymd" or len(parts[2]) == 4):
        order = "dmy"
    fields = dict(zip(order, parts, strict=True))
    try:
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        elif len(fields["y"]) != 4:
            return None
        return (
            days_since_1970(dt.datetime(year, int(_month(fields["m"])), int(fields["d"])))
            + fraction
        )
    except (ValueError, OverflowError):
        return None

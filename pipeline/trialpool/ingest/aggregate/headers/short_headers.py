"""Headers of a few letters, such as Ee, Ne, Ec and Nc, which mean something only as a set."""

import re
from collections.abc import Sequence

from trialpool.ingest.aggregate.headers.usual_headers import HeaderMeaning

_FIGURES = {
    "n": ("n",),
    "events": ("e", "ev", "evt", "event", "events", "r", "x"),
    "mean": ("m", "mean"),
    "sd": ("s", "sd"),
    "se": ("se", "sem"),
    "exposure": ("time", "py"),
}
_SIDES = {
    "treatment": ("e", "t", "i", "exp", "int", "trt", "tx"),
    "control": ("c", "p", "con", "ctl", "ctrl"),
}


def _pairs(keys: list[str]) -> dict[str, tuple[int, int]]:
    """Return, for each figure that is spelled in just one way for both arms, the two positions."""
    pairs: dict[str, set[tuple[int, int]]] = {}
    for name, spellings in _FIGURES.items():
        for form in (form for text in spellings for form in (text + "{}", "{}" + text)):
            treated, control = (
                [i for i, key in enumerate(keys) if key in map(form.format, letters)]
                for letters in _SIDES.values()
            )
            if len(treated) == len(control) == 1:
                pairs.setdefault(name, set()).add((treated[0], control[0]))
    return {name: places.pop() for name, places in pairs.items() if len(places) == 1}


def short_meanings(headers: Sequence[str]) -> dict[int, HeaderMeaning]:
    """Return the meanings of headers such as Ee and Nc by position, or {} if the set is partial.

    Both arms need a size or exposure, and events or a mean. Beside Me, Mc and Sc, the header Se is
    the SD of the experimental arm, not a standard error.
    """
    pairs = _pairs([re.sub(r"[\s_.()-]", "", header.casefold()) for header in headers])
    positions = [position for pair in pairs.values() for position in pair]
    complete = pairs.keys() & {"n", "exposure"} and pairs.keys() & {"events", "mean"}
    if not complete or len(set(positions)) < len(positions):
        return {}
    return {
        position: HeaderMeaning(name, side)
        for name, pair in pairs.items()
        for position, side in zip(pair, _SIDES, strict=True)
    }

"""Phrases for messages, and the rules by which two labels count as the same."""

import difflib
import functools
import hashlib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_CONTROLS = (*range(9), 11, 12, *range(14, 32), 127)
_INVISIBLE = dict.fromkeys([*_CONTROLS, 0xAD, 0x200B, 0x2060, 0xFEFF, 0xFFFE, 0xFFFF])
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|\.\d+)", re.ASCII)
_YES = ("yes", "y", "true", "t", "ja", "oui", "si", "sí", "wahr", "vrai", "1")
_NO = ("no", "n", "false", "f", "nein", "non", "nee", "falsch", "faux", "0")
_ANSWERS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


def clean(text: str) -> str:
    """Return the text in Unicode's composed form, without stray spaces or invisible characters."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(text: str) -> str:
    """Return a key for a study's name that ignores case and spacing. 007 and 7 stay different."""
    return clean(text).casefold()


def label_key(text: str) -> str:
    """Return a key for a label that ignores case, spacing and how a number is spelled."""
    key = name_key(text).replace("−", "-")
    if _PLAIN_NUMBER.fullmatch(key):
        return number_text(float(key.replace(",", ".")))
    return key


@functools.lru_cache(4096)  # the search for a header row asks for the same ones again and again
def header_key(text: str) -> str:
    """Return a key for a column's header that ignores case and how its words are joined."""
    return re.sub(r"[\s_.-]+", "_", name_key(text))


def number_text(value: float) -> str:
    """Write a number without loss of precision, and a whole number without a decimal point."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))


def as_text(value: float | str) -> str:
    """Return a cell's value as text."""
    return value if isinstance(value, str) else number_text(value)


def yes_or_no(text: str) -> float | None:
    """Return 1 for a spelling of yes or true, 0 for one of no or false, and otherwise None."""
    return _ANSWERS.get(label_key(text))


def matching_labels(wanted: str, labels: Sequence[str], *, exact_first: bool = False) -> list[int]:
    """Return the positions of the labels that match a label in the config.

    YAML tools rewrite No as false and 01 as 1, so other spellings count when none is the same.
    """
    keys = (name_key, label_key, yes_or_no) if exact_first else (label_key, yes_or_no)
    for key in keys:
        target = key(wanted)
        positions = [
            i for i, label in enumerate(labels) if target is not None and key(label) == target
        ]
        if positions:
            return positions
    return []


def count(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 study", "2 studies" or "2 keys"."""
    plural = noun[:-1] + "ies" if re.search("[^aeiou]y$", noun) else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join items as "a, b and c".

    After the first `most` items, say only how many more there are.
    """
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(items: Iterable[object], most: int = 8) -> str:
    """Join items as "'a', 'b' and 'c'", shortening a long item or a long list."""
    return listed((f"'{str(item)[:60]}'" for item in items), most)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Return " (the nearest is 'x')" for the choice nearest to `name`, or "" if none is near."""
    by_key = {header_key(choice): choice for choice in choices if choice}
    key = header_key(name)
    near = [other for other in by_key if key in other.split("_")]
    near = near or difflib.get_close_matches(key, by_key, n=1, cutoff=0.6)
    near = near or [other for other in by_key if key in other]
    return f" (the nearest is '{by_key[near[0]]}')" if near else ""


def alike(one: str, other: str) -> bool:
    """Return True if two names are so similar that one could be a typo for the other."""
    return difflib.SequenceMatcher(None, header_key(one), header_key(other)).ratio() > 0.85


def decode_utf(data: bytes) -> str:
    """Decode bytes as UTF-8, or as UTF-16 if a byte-order mark says so."""
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def plain_name(name: str) -> str:
    """Reduce a name to a file name that is safe on every system."""
    return re.sub(r"[^a-z0-9_]+", "_", name.lower(), flags=re.ASCII).strip("_")[:40]


def slug(name: str) -> str:
    """Return a safe file name that differs for different names, by adding a digest where needed."""
    plain = plain_name(name)
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def file_stem(analysis: str, outcome: str = "") -> str:
    """Return the start of the file names of an analysis, or of one of its outcomes."""
    return f"{slug(analysis)}-{slug(outcome)}" if outcome else slug(analysis)

"""Parse numbers and missing values in the many forms in which people write them."""

import re
from collections.abc import Iterable

_MISSING = frozenset(
    ["", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "null"]
) | {"#n/a", "#null!", "\\n", "missing", "not available", "not reported", "not recorded"}
# Among labels these can be real categories. Python writes None, but a typed none may mean zero.
_MISSING_NUMBER = frozenset(["unknown", "unk", "nr", "nd", "n.d.", "nk", "not done"]) | {
    f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"
}
_SIGNS = str.maketrans("−–‐‑‒—－０１２３４５６７８９．·’", "-------0123456789..'")  # noqa: RUF001
_SPACED = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?", re.ASCII)
_SPACED_SIGN = re.compile(r"^([+-])\s(?=[\d.,])")
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}


def is_missing(text: str, *, number: bool = False) -> bool:
    """Return True if the text means a missing value. More words do so in a `number` column."""
    key = text.casefold()
    return key in _MISSING or (number and (key in _MISSING_NUMBER or text == "None"))


def parse_number(text: str, decimal: str) -> float | None:
    """Return the text's value under this decimal mark, or None if it is then no number."""
    if not _PLAIN[decimal].fullmatch(text):
        text = text.translate(_SIGNS).removeprefix("'")
        text = _SPACED_SIGN.sub(r"\1", text)
        if _SPACED.fullmatch(text):
            text = text.replace(" ", "").replace("'", "")
        if _GROUPED[decimal].fullmatch(text):
            text = text.replace("," if decimal == "." else ".", "")
        if not _PLAIN[decimal].fullmatch(text):
            return None
    return float(text.replace(",", "."))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that the texts prove: 0,5 proves the comma, but 1,234 nothing."""
    marks: set[str] = set()
    for text in texts:
        if "," in text or ("." in text and "." not in marks):
            fits = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(fits) == 1:
                marks.update(fits)
    return marks


def is_number(text: str) -> bool:
    """Return True if the text is a number under either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_ambiguous(text: str) -> bool:
    """Return True if the text's value depends on the decimal mark, as that of 1,234 does."""
    if "." not in text and "," not in text:
        return False
    values = parse_number(text, "."), parse_number(text, ",")
    return None not in values and values[0] != values[1]

"""Decode text files, and guess the encoding of those that do not declare one."""

import codecs
import re
from contextlib import suppress

from trialpool.core.text import name_key
from trialpool.estimates.notes import Note, remark
from trialpool.formats.table import ExpectedColumns, Unreadable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950")
_RARER = ("cp1250", "cp1254", "cp1257", "cp874", "cp852", "cp866", "koi8_r", "iso8859_2", "euc_jp")
_USUAL_IN_WESTERN_TEXT = frozenset("àáâãäåæçèéêëíîïñóôõöøùúüßÄÅÉÖØÜµ°±²–’\xa0")


def _is_japanese(sample: bytes) -> bool:
    """Return True for Shift JIS, whose short words would pass for accented Western letters."""
    try:
        text = sample.decode("cp932")
    except UnicodeDecodeError:
        return False
    foreign = [character for character in text if not character.isascii()]
    common = sum(0x81 <= character.encode("cp932")[0] <= 0x98 for character in foreign)
    words = re.findall(r"(?<![A-Za-z])[^\x00-\x7f]{2,}(?![a-z])", text)
    return common > 0.9 * len(foreign) and 2 * sum(map(len, words)) > len(foreign)


def _likeliest(sample: bytes) -> str:
    if _is_japanese(sample):
        return "cp932"
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        # Whole words outside ASCII: another script, which the detector tells apart well.
        from charset_normalizer import from_bytes

        if (best := from_bytes(sample, cp_isolation=list(_OTHER_SCRIPTS)).best()) is not None:
            return best.encoding

    def plausibility(encoding: str) -> int:
        return sum(c in _USUAL_IN_WESTERN_TEXT for c in sample.decode(encoding, errors="replace"))

    return max(_WESTERN, key=plausibility)


def legacy_encoding(data: bytes, wanted: ExpectedColumns) -> tuple[str, Note]:
    """Return the code page that shows the config's own words, or else the likeliest, and a note."""
    lines = data[:5_000_000].splitlines()[: None if len(data) <= 5_000_000 else -1]
    sample = b"\n".join(line for line in lines if not line.isascii())
    words = {name_key(word) for word in (*wanted.names, *wanted.labels) if not word.isascii()}

    def words_matched(encoding: str) -> int:
        with suppress(UnicodeDecodeError):
            text = name_key(sample.decode(encoding)) if words else ""
            return sum(word in text for word in words)
        return 0

    encoding = max((_likeliest(sample), *_WESTERN, *_OTHER_SCRIPTS, *_RARER), key=words_matched)
    text = f"It is not UTF-8 and was read as {encoding}. If names look wrong, set encoding."
    return encoding, remark("encoding", text)


def as_utf8(data: bytes, encoding: str | None, wanted: ExpectedColumns) -> tuple[bytes, list[Note]]:
    """Return the text in UTF-8, and a note if its encoding had to be guessed."""
    notes = []
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if encoding is None:
        with suppress(UnicodeDecodeError):
            if not data.isascii():
                data.decode("utf-8")
            return data, []
        encoding, note = legacy_encoding(data, wanted)
        notes.append(note)
    try:
        return data.decode(encoding).encode(), notes
    except (UnicodeError, LookupError) as error:
        raise Unreadable(
            f"it cannot be read as {encoding}",
            "Set encoding to the file's code page, such as cp1250, or save it as UTF-8",
        ) from error

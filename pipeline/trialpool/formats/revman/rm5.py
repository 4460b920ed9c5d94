"""Read RevMan 5's XML file, .rm5, into the table that `columns.py` describes.

The review's text and figures are passed over: only its studies and analyses are held in memory.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from trialpool.config.data import FileEntry
from trialpool.core import limits
from trialpool.core.text import quoted
from trialpool.formats.cells.numerals import parse_number
from trialpool.formats.revman import columns as columns
from trialpool.formats.table import Table, Unreadable

_ROOT, _ANALYSES = "COCHRANE_REVIEW", "ANALYSES_AND_DATA"
_SAVE_AGAIN = "Save it again in RevMan 5, or export its analyses as CSV"
_DATA_TYPES = {"DICH": "DIC", "CONT": "CON", "IPD": "IPD", "IV": "INV"}
"""By the start of an outcome's tag, the code that RevMan 5's CSV export has for it."""
_ATTRIBUTES = {
    columns.FIGURES["events_treatment"]: "EVENTS_1",
    columns.FIGURES["mean_treatment"]: "MEAN_1",
    columns.FIGURES["sd_treatment"]: "SD_1",
    columns.FIGURES["n_treatment"]: "TOTAL_1",
    columns.FIGURES["events_control"]: "EVENTS_2",
    columns.FIGURES["mean_control"]: "MEAN_2",
    columns.FIGURES["sd_control"]: "SD_2",
    columns.FIGURES["n_control"]: "TOTAL_2",
    columns.FIGURES["o_minus_e"]: "O_E",
    columns.FIGURES["variance"]: "VAR",
    columns.FIGURES["estimate"]: "ESTIMATE",
    columns.FIGURES["se"]: "SE",
    columns.EFFECT: "EFFECT_SIZE",
    columns.LOWER: "CI_START",
    columns.UPPER: "CI_END",
    columns.WEIGHT: "WEIGHT",
}
_MODELS = {"YES": "Random", "NO": "Fixed"}
_TOTALS = {"YES": "true", "SUB": "false", "NO": "false"}
Row = dict[str, str | float | None]


def is_review(data: bytes) -> bool:
    """Return True if the bytes start as an .rm5 file does, with a COCHRANE_REVIEW tag."""
    return bool(re.match(rb"(?s)(\xef\xbb\xbf)?\s*(<\?xml.*)?<" + _ROOT.encode(), data[:2000]))


class _Review:
    """A handler that collects a review's studies and analyses while expat parses the file."""

    def __init__(self) -> None:
        self.studies: dict[str, dict[str, str]] = {}
        self._path: list[str] = []
        self._builder = TreeBuilder()
        self.root = self._builder.start(_ROOT, {})

    @property
    def _in_analyses(self) -> bool:
        return self._path[1:2] == [_ANALYSES]

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._path and tag != _ROOT:
            raise Unreadable(
                "it is XML, but no RevMan 5 review", "Check that this is the right file"
            )
        self._path.append(tag)
        if len(self._path) > limits.XML_DEPTH:
            raise Unreadable(f"it is nested past the limit of {limits.XML_DEPTH} deep", _SAVE_AGAIN)
        if self._in_analyses:
            self._builder.start(tag, attributes)
        elif tag == "STUDY" and "ID" in attributes:
            self.studies[attributes["ID"]] = attributes

    def end(self, tag: str) -> None:
        if self._in_analyses:
            self._builder.end(tag)
        self._path.pop()

    def text(self, text: str) -> None:
        if self._in_analyses:
            self._builder.data(text)


def _refuse_doctype(*_: object) -> None:
    """Raise `Unreadable`, as a DOCTYPE's entities can expand without end or name other files."""
    raise Unreadable("it has a DOCTYPE, which can declare entities and is not read", _SAVE_AGAIN)


def _parsed(data: bytes, encoding: str | None) -> _Review:
    if len(data) > limits.REVMAN_BYTES:
        raise Unreadable(f"it is past the limit of {limits.REVMAN_BYTES:,} bytes", _SAVE_AGAIN)
    if data.count(b"<") > limits.XML_TAGS:
        raise Unreadable(f"it is past the limit of {limits.XML_TAGS:,} tags", _SAVE_AGAIN)
    review, parser = _Review(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = review.start, review.end
    parser.CharacterDataHandler = review.text
    try:
        parser.Parse(data.decode(encoding) if encoding else data, True)
    except expat.ExpatError as error:
        cause = f"it is not well-formed XML ({expat.ErrorString(error.code)})"
        raise Unreadable(cause, _SAVE_AGAIN, f"line {error.lineno}") from error
    return review


def _text(element: Element, name: str) -> str:
    """Return a child's text, or else the attribute of that name: RevMan uses both."""
    child = element.find(name)
    text = "" if child is None else "".join(child.itertext()).strip()
    return text or element.get(name, "")


def _number(text: str) -> str | float | None:
    """Parse a number with a decimal point. Return other text unchanged, and None for a blank."""
    number = parse_number(text, ".")
    return (text or None) if number is None else number


def _settings(outcome: Element, data_type: str) -> Row:
    return {
        columns.TITLE: _text(outcome, "NAME"),
        columns.DATA_TYPE: data_type,
        columns.MEASURE: _text(outcome, "EFFECT_MEASURE").replace("_", " "),
        columns.METHOD: outcome.get("METHOD", "IV" if data_type in ("CON", "INV") else None),
        columns.MODEL: _MODELS.get(outcome.get("RANDOM", "")),
        columns.HAS_TOTAL: _TOTALS.get(outcome.get("TOTALS", "")),
        columns.SWAPPED: outcome.get("SWAP_EVENTS"),
        columns.ARM_LABELS[0]: _text(outcome, "GROUP_LABEL_1"),
        columns.ARM_LABELS[1]: _text(outcome, "GROUP_LABEL_2"),
    }


def _entries(comparison: Element, group: str) -> Iterator[tuple[Row, Element]]:
    """Yield the analysis's settings and subgroup, and the XML element, for each study entry."""
    outcomes = [child for child in comparison if child.tag.endswith("_OUTCOME")]
    for position, outcome in enumerate(outcomes, 1):
        prefix = outcome.tag.removesuffix("_OUTCOME")
        if prefix not in _DATA_TYPES:  # a table of text
            continue
        number, settings = outcome.get("NO", str(position)), _settings(outcome, _DATA_TYPES[prefix])
        for place, parent in enumerate([outcome, *outcome.findall(f"{prefix}_SUBGROUP")]):
            numbers = group, number, parent.get("NO", str(place)) if place else "0"
            heading = settings | dict(zip(columns.REVMAN5_NUMBERS, numbers, strict=True))
            heading |= {columns.GROUP: group, columns.NUMBER: number}
            heading[columns.SUBGROUP] = _text(parent, "NAME") if place else None
            yield from ((heading, entry) for entry in parent.findall(f"{prefix}_DATA"))


def _row(heading: Row, entry: Element, studies: dict[str, dict[str, str]]) -> Row:
    if (study := studies.get(identifier := entry.get("STUDY_ID", ""))) is None:
        cause = f"it has figures for {quoted([identifier])}, which is not among its studies"
        place = f"analysis {heading[columns.GROUP]}.{heading[columns.NUMBER]}"
        raise Unreadable(cause, _SAVE_AGAIN, place[:60])
    figures = {header: _number(entry.get(name, "")) for header, name in _ATTRIBUTES.items()}
    return {columns.STUDY: study.get("NAME"), columns.YEAR: study.get("YEAR")} | heading | figures


def read_review(data: bytes, entry: FileEntry) -> Table:
    """Return an .rm5 file as a row for each study in each analysis, or raise `Unreadable`."""
    review = _parsed(data, entry.encoding)
    entries = [
        pair
        for position, comparison in enumerate(review.root.iterfind(f"{_ANALYSES}/COMPARISON"), 1)
        for pair in _entries(comparison, comparison.get("NO", str(position)))
    ]
    if not entries:
        raise Unreadable(
            "this RevMan review has no analysis of an intervention with figures in it",
            "Check that this is the right file",
        )
    if len(entries) > limits.REVMAN_ROWS:
        raise Unreadable(f"it is past the limit of {limits.REVMAN_ROWS:,} rows", _SAVE_AGAIN)
    rows = [_row(heading, element, review.studies) for heading, element in entries]
    columns.check_lengths(cell for row in rows for cell in row.values())
    values = [np.array([row[header] for row in rows], dtype=object) for header in rows[0]]
    return Table(list(rows[0]), values, np.arange(1, len(rows) + 1))

"""Read hidden rows, error cells and per cent formats from the XML of an xlsx workbook."""

import re
import zipfile
from dataclasses import dataclass, field
from posixpath import join, normpath
from xml.etree import ElementTree

from trialpool.formats.table import UNCALCULATED
from trialpool.formats.workbooks.sheet_cells import Place

_TAG = rb"<(?:\w+:)?"
_CELL = _TAG + rb'c (?=[^>]*?\br="([A-Z]{1,3})([0-9]+)")'
_HIDDEN = re.compile(_TAG + rb'row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="([0-9]+)"')
_FORMULA = _TAG + rb"f\b[^<]*(?:</(?:\w+:)?f>)?\s*"
_VALUE = rb"(?:" + _TAG + rb"v>([^<]*))?"
_ERRORS = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*>\s*(?:' + _FORMULA + rb")?" + _VALUE)
_FORMULAS = re.compile(_CELL + rb"([^>]*)>\s*" + _FORMULA + _VALUE)


@dataclass
class Markup:
    """What a sheet's XML says of its cells, beyond their values."""

    hidden: set[int] = field(default_factory=set)
    """The numbers of the hidden rows, from 1."""
    faulty: dict[Place, str] = field(default_factory=dict)
    """The cells with errors, or with formulas that were never calculated."""
    per_cent: set[Place] = field(default_factory=set)


def cell_place(letters: bytes, number: bytes) -> Place:
    """Convert a reference such as B3 to a row and a column, from 0."""
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(number) - 1, column - 1


def local_attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return an element's attributes, with the namespaces taken off their names."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the path of each sheet within the archive, by the sheet's name."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet["name"]: normpath(join("/xl", targets.get(sheet.get("id"), ""))).lstrip("/")
        for sheet in map(local_attributes, book.iterfind(".//{*}sheet"))
    }


def _per_cent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {"9", "10"} | {
        number_format.get("numFmtId")
        for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", number_format.get("formatCode", ""))
    }
    cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return [b"%d" % i for i, style in cells if style.get("numFmtId") in formats]


def read_markup(archive: zipfile.ZipFile, name: str) -> Markup:
    """Return the hidden rows, faulty cells and per cent cells of the sheet with this name."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = archive.read(sheet_paths(archive)[name])
    markup = Markup(
        {int(number) for number in _HIDDEN.findall(sheet)} if b"hidden" in sheet else set()
    )
    formulas = _FORMULAS.findall(sheet) if re.search(_TAG + rb"f\b", sheet) else []
    # A program that cannot calculate stores 0 for every formula, and asks for it to be done later.
    postponed = book.find("{*}calcPr[@fullCalcOnLoad]") is not None
    placeholders = postponed and all(value in (b"", b"0") for *_, value in formulas)
    for letters, number, attributes, value in formulas:
        if (placeholders and value) or (not value and b't="str"' not in attributes):
            markup.faulty[cell_place(letters, number)] = UNCALCULATED
    for letters, number, value in _ERRORS.findall(sheet) if b't="e"' in sheet else []:
        markup.faulty[cell_place(letters, number)] = value.decode() or "#VALUE!"
    if styles := _per_cent_styles(archive):
        styled = _CELL + rb'[^>]*\bs="(?:' + b"|".join(styles) + rb')"'
        markup.per_cent = {cell_place(*cell) for cell in re.findall(styled, sheet)}
    return markup

"""The pieces of the report, ready to be put on the page and into files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from trialpool.results.notes import Note
from trialpool.results.result import Listing
from trialpool.text import plain_name, slug

Row = dict[str, Any]


@dataclass
class Picture:
    title: str
    caption: str
    svg: str
    pdf: str
    """In base 64."""
    inches: float
    file: str = ""
    """Its name under results/figures, without the suffix."""


@dataclass
class Part:
    heading: str
    text: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Section:
    """One analysis, or the simulation studies."""

    name: str
    findings: list[str]
    warnings: list[Note]
    parts: list[Part]
    methods: str
    """The paragraph for a paper."""
    tables: dict[str, list[Row]]
    """Its rows of each result table, by the file's name."""
    hidden_names: list[str] = field(default_factory=list)
    """Of rare categories, which the config on the page must not show."""
    continues: bool = False
    """Whether it belongs to the section before it."""


def assembled(pieces: Iterable[Section]) -> list[Section]:
    """Each analysis's pieces as one section, with a file name for each figure."""
    sections: list[Section] = []
    for piece in pieces:
        if not piece.continues:
            sections.append(piece)
        else:
            sections[-1].warnings += piece.warnings
            sections[-1].parts += piece.parts
            sections[-1].tables |= piece.tables
    for section in sections:
        pictures = [picture for part in section.parts for picture in part.pictures]
        for i, picture in enumerate(pictures, 1):
            picture.file = f"{slug(section.name)}_{i:02}_{plain_name(picture.title)}".rstrip("_")
        for part in section.parts:
            part.listings = [listing for listing in part.listings if listing.rows]
        section.parts = [
            part for part in section.parts if part.listings or part.pictures or part.notes
        ]
    return sections

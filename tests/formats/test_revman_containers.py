"""A zip or XML file that is damaged, or past a limit, is refused in words."""

import random
import re
import zipfile

import pytest

from revman_kit import (
    CONTAINERS,
    DEATHS,
    REVIEW,
    Plot,
    figures_of,
    ingested,
    package_members,
    refusal,
    rm5,
    zipped,
)
from trialpool.core import limits

MEMBERS, XML = package_members(DEATHS), rm5(DEATHS)
PACKAGE, ROWS = zipped(MEMBERS), "R1-analysis-data/R1-data-rows.csv"
DECLARED = XML.partition(b"\n")[0] + b"<!DOCTYPE a [%b]><COCHRANE_REVIEW>&b;</COCHRANE_REVIEW>"
REFUSED = {
    "times its packed size": ("a.zip", zipped({ROWS: b"0" * 2_000_000})),
    "nested past": ("a.zip", zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": PACKAGE})})})),
    "unusual compression": ("a.zip", zipped(MEMBERS, zipfile.ZIP_BZIP2)),
    "neither a workbook": ("a.zip", zipped({"trials.csv": b"study\n"})),
    "nor RevMan's": ("a.zip", zipped({})),
    "several reviews": ("a.zip", zipped(MEMBERS | {"R2-data-rows.csv": MEMBERS[ROWS]})),
    "no column 'Analysis group'": ("a.zip", zipped({ROWS: b"Test number,Study\n1,Ash\n"})),
    "damaged": ("a.zip", PACKAGE[:-30]),
    "DOCTYPE": ("a.rm5", DECLARED % b'<!ENTITY a "aa"><!ENTITY b "&a;&a;">'),
    "declare entities": ("a.rm5", DECLARED % b'<!ENTITY b SYSTEM "other.txt">'),
    "100 deep": ("a.rm5", b"<COCHRANE_REVIEW>" + b"<P>" * 200),
    "well-formed": ("a.rm5", XML[:-40]),
    "no RevMan 5 review": ("a.rm5", b"<html/>"),
    "no analysis": ("a.rm5", b"<COCHRANE_REVIEW/>"),
    "'STD-Ash', which is not": ("a.rm5", XML.replace(b' ID="STD-Ash"', b' ID="STD-Oak"')),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    file, content = REFUSED[words]
    assert words in refusal(ingested(content, file=file))


@pytest.mark.parametrize(
    ("limit", "file"),
    [
        ("ZIP_MEMBERS", "package.zip"),
        ("REVMAN_BYTES", "package.zip"),
        ("REVMAN_BYTES", "nested.zip"),
        ("REVMAN_ROWS", "package.zip"),
        ("REVMAN_BYTES", "review.rm5"),
        ("REVMAN_ROWS", "review.rm5"),
        ("REVMAN_TEXT", "package.zip"),
        ("REVMAN_TEXT", "review.rm5"),
        ("XML_TAGS", "review.rm5"),
    ],
)
def test_limits(monkeypatch, limit, file):
    monkeypatch.setattr(limits, limit, 2)
    assert "the limit of 2 " in refusal(ingested(CONTAINERS[file](DEATHS), file=file))


def test_members_that_are_not_needed_are_not_unpacked():
    content = zipped(MEMBERS | {"figure.svg": b"0" * 2_000_000, "other.zip": b"damaged"})
    assert len(figures_of(ingested(content, file="a.zip"))) == 3


def test_a_review_is_known_by_its_content():
    assert len(figures_of(ingested(XML, file="review.xml"))) == 3


ODD_CELLS = (
    b"",
    b"0",
    b"-1",
    b"0.5",
    b"1e308",
    b"1e-300",
    b"99999999999",
    b"NaN",
    b"x",
    b"Ash",
    b"DIC",
)
TWICE = Plot("Harm", "DIC", "OR", [("a", "Ash", 7, 80, 6, 40), ("b", "Ash", 9, 60, 2, 70)])


def mutated(content, rng):
    """Change a few cells or attributes, lines or bytes."""
    for _ in range(rng.randint(1, 4)):
        lines, choice = content.split(b"\n"), rng.random()
        cells = list(re.finditer(rb'(?<=,)[^,\n]*|(?<==")[^"]*', content))
        if choice < 0.6 and cells:
            start, end = rng.choice(cells).span()
            content = content[:start] + rng.choice(ODD_CELLS) + content[end:]
        elif choice < 0.85:
            at = rng.randrange(len(lines))
            lines[at : at + 1] = [lines[at]] * rng.choice([0, 2])
            content = b"\n".join(lines)
        else:
            at = rng.randrange(len(content) + 1)
            content = content[:at] + rng.randbytes(rng.randint(0, 2)) + content[at + 1 :]
    return content


def fuzz(file, seed, rounds):
    """Return how many mutated files were read. All the others must have a cause and a remedy."""
    rng, plots, read = random.Random(seed), (*REVIEW, TWICE), 0
    original, members = CONTAINERS[file](*plots), package_members(*plots)
    key = "Outcome Number" if file in ("five.csv", "unnumbered.csv") else "Analysis number"
    for _ in range(rounds):
        if file == "package.zip":  # a changed byte of a zip file would only fail its checksum
            content = zipped({name: mutated(member, rng) for name, member in members.items()})
        else:
            content = mutated(original, rng)
        number, kind = rng.choice(
            [*enumerate(["binary", "continuous", *["survival"] * 2, "binary"], 1)]
        )
        result = ingested(content, kind, file=file, keep={key: number})
        assert all(problem.cause and problem.remedy for problem in result.report.problems)
        assert result.report.problems or result.studies
        read += not result.report.problems
    return read


@pytest.mark.parametrize("file", CONTAINERS)
def test_mutated_files_are_read_or_refused(file):
    least = 0 if file == "nested.zip" else 1  # only that one has the zip's own bytes changed
    assert least <= fuzz(file, 1, 15) < 15

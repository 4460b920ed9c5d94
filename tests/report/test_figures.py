"""Figures hold what they were given, in every format, and the flow diagram's counts add up."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pypdfium2
import pytest
from PIL import Image
from pydantic import ValidationError
from pytest import approx
from scipy.spatial.distance import pdist

from trialpool.config.search import Search
from trialpool.diagnostics.descriptive.retrieval import ReportedTotal, StudyFlow
from trialpool.estimates.result import Chart, Series
from trialpool.evidence.attrition import Attrition
from trialpool.report.figures.canvas import axis_ticks, width
from trialpool.report.figures.charts import draw_charts
from trialpool.report.figures.drawing import Drawing
from trialpool.report.figures.flow_diagram import draw_flow
from trialpool.report.figures.png import as_png
from trialpool.report.figures.saving import saved

SEARCH = {
    "records": {"MEDLINE": 900, "Embase": 350},
    "duplicates": 250,
    "excluded_records": 960,
    "other_reports": 2,
    "not_retrieved": 1,
    "excluded_reports": {"not randomised": 30, "no outcome": 7},
    "included_reports": 4,
}


def texts_of(picture):
    """Return each text of a picture, with its place in points."""
    elements = ElementTree.fromstring(picture.svg).findall(".//{*}text")
    return [(e.text, float(e.get("x")), float(e.get("y"))) for e in elements]


def flow_of(sizes):
    analysed, none = ReportedTotal(sum(sizes.values()), 0), ReportedTotal(0, 0)
    return StudyFlow(sizes, list(sizes), analysed, none, {}, {}, Attrition.summed([]), [])


def test_a_point_lies_at_its_value_in_both_the_svg_and_the_png():
    series = [Series([0, 10], [0, 10], "line", colour=6), Series([4], [8], colour=1)]
    (picture,) = draw_charts([Chart("", "x", "y", series)], "Pain <b>", "A model", printed=True)
    corners = re.search(r'fill="#d55e00".* d="M(.*)z"', picture.svg)[1].split()
    x, y = np.array([corner.split(",") for corner in corners], dtype=float).mean(axis=0)
    texts = texts_of(picture)
    assert [text for text, _, _ in texts[:2]] == ["Pain <b>", "A model"]
    assert x == approx(max(at for text, at, _ in texts if text == "4"), abs=0.02)
    assert y == approx(min(at for text, _, at in texts if text == "8") - 3, abs=0.5)
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(picture.pages[0]))))
    rows, columns = np.nonzero((pixels == (0xD5, 0x5E, 0x00)).all(axis=2))
    points_a_pixel = 72 * picture.inches / pixels.shape[1]
    assert points_a_pixel * np.array([columns.mean(), rows.mean()]) == approx([x, y], abs=0.6)


@pytest.mark.parametrize(
    "y", [[], [0, 0], [1e-9, 2e-9], [3, np.nan], [1, np.inf], [1e12, 1e12 + 1]]
)
def test_a_chart_of_awkward_values_stays_within_its_figure(y):
    x = [1.0, 2.0][: len(y)]
    series = [Series(x, y, style, style) for style in ("points", "line", "steps", "band")]
    (picture,) = draw_charts([Chart("", "x", "y", series)])
    assert not re.search("nan|inf", picture.svg)
    assert all(0 < x < 72 * picture.inches and y > 0 for _, x, y in texts_of(picture))


def test_ticks_are_round_numbers_without_rounding_error():
    assert list(axis_ticks(-0.25, 0.35, ratio=False, most=6).values()) == [
        *("−0.2", "−0.1", "0", "0.1", "0.2", "0.3")
    ]
    assert list(axis_ticks(0, 2.1e-5, ratio=False, most=3).values()) == ["0", "0.00001", "0.00002"]


def test_numbers_at_risk_stand_under_their_times():
    curves = [
        Series([0, 5, 9], [1, 0.8, 0.5], "steps", arm, colour=i) for i, arm in enumerate("AB")
    ]
    at_risk = [["120", "61"], ["118", "withheld"]]
    chart = Chart("", "x", "y", curves, x_ticks={0: "0", 6: "6"}, at_risk=at_risk)
    places = {text: (x, y) for text, x, y in texts_of(draw_charts([chart])[0])}
    assert places["6"][0] == places["61"][0] == places["–"][0]
    assert places["6"][1] < places["61"][1] < places["–"][1] == places["118"][1]


@pytest.mark.parametrize("treatments", [3, 12, 30, 100])
def test_the_names_of_a_network_are_all_there_and_stand_apart(treatments):
    turns = np.arange(treatments) * 2 * np.pi / treatments
    names = [f"drug {i}\n2 studies" for i in range(treatments)]
    nodes = Series(np.sin(turns), np.cos(turns), sizes=[1] * treatments, names=names)
    (picture,) = draw_charts([Chart("", "", "", [nodes], axes=False)])
    places = np.array([place for text, *place in texts_of(picture) if text.startswith("drug")])
    # At the top and bottom the rays turn over, so two pairs of baselines face each other.
    assert len(places) == treatments and np.sort(pdist(places))[2] > 9
    box = ElementTree.fromstring(picture.svg).get("viewBox").split()[2:]
    assert (places > 0).all() and (places < np.array(box, dtype=float)).all()


def test_the_flow_diagram_has_the_search_only_if_it_is_given():
    ipd, aggregate = {"pain": flow_of({"Ash": 40})}, {"pain": flow_of({"Elm": 25, "Fir": 35})}
    plain = [text for text, _, _ in texts_of(draw_flow(ipd, aggregate, []))]
    assert plain[:2] == ["Included in the review", "3 studies"] and "Left out" not in plain
    searched = [text for text, _, _ in texts_of(draw_flow(ipd, aggregate, [], Search(**SEARCH)))]
    assert [text for text in searched if re.fullmatch(r"[\d,]+ re\w+", text)] == [
        *("1,250 records", "250 records", "1,000 records", "960 records"),
        *("42 reports", "1 report", "41 reports", "37 reports"),
    ]
    assert {"Embase: 350", "Not randomised: 30", "3 studies, in 4 reports"} < set(searched)


def test_each_outcome_accounts_for_everyone_in_the_flow_diagram():
    aggregate = {"pain": flow_of({"Elm": 25, "Fir": 35}), "sleep": flow_of({"Elm": 21})}
    text = " ".join(text for text, _, _ in texts_of(draw_flow({}, aggregate, [])))
    assert "2 studies, 60 participants" in text and "Sleep: 1 study, 21 participants" in text
    assert "Sleep: 1 study, 35 participants (no such data on this outcome); 4 participants" in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"included_reports": 5}, "leaves 4, but included_reports is 5"),
        ({"duplicates": 1300}, "duplicates is 1,300, but only 1,250 records were found"),
        ({"excluded_reports": 50}, "excluded_reports is 50, but only 41 reports were assessed"),
    ],
)
def test_counts_of_a_search_that_do_not_add_up_are_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        Search(**SEARCH | change)


@pytest.mark.parametrize(
    ("name", "is_lacking"), [("Ash", False), ("Берёза", False), ("\ue123", True)]
)
def test_the_caption_says_if_no_font_has_a_character(name, is_lacking):
    drawing = Drawing(3, 1)
    drawing.write(name, 1, 0.5)
    assert ("No installed font" in saved(drawing, "A figure", "").caption) == is_lacking


@pytest.mark.parametrize("name", ["Ash (1) \\ $a$ τ²", "Берёза", "שלום", "e\u0301te\u0301"])
@pytest.mark.parametrize("angle", [0, 90])
def test_a_text_is_painted_where_it_was_laid_out(name, angle):
    drawing = Drawing(3, 3)
    drawing.write(name, 1.5, 1.5, "center", angle=angle)
    picture = saved(drawing, "A figure", "", printed=True)
    ink = np.asarray(Image.open(io.BytesIO(base64.b64decode(picture.pages[0]))).convert("L")) < 200
    along = np.flatnonzero(ink.any(axis=1 if angle else 0)) * 3 / len(ink)
    assert (along[0], along[-1]) == approx(1.5 + np.array([-0.5, 0.5]) * width(name), abs=0.03)


@pytest.mark.parametrize("name", ["Ash (1) \\ $a$ τ²", "Берёза", "北京试验"])
def test_the_text_of_a_pdf_can_be_searched_and_equal_drawings_give_equal_files(name):
    drawing = Drawing(3, 1)
    drawing.write(name, 1, 0.5)
    first, second = (base64.b64decode(saved(drawing, "A figure", "").pdf) for _ in range(2))
    assert first == second
    assert pypdfium2.PdfDocument(first)[0].get_textpage().get_text_range() == name


def test_a_png_file_holds_its_pixels():
    pixels = np.random.default_rng(1).integers(256, size=(5, 7, 3), dtype=np.uint8)
    assert np.array_equal(Image.open(io.BytesIO(as_png(pixels))), pixels)


def test_a_corner_that_is_no_number_stays_out_of_the_files():
    drawing = Drawing(3, 1)
    drawing.line([(0, 0), (1, np.nan), (2, 1), (np.inf, 1)])
    assert 'd="M0.00,0.00 144.00,72.00"' in saved(drawing, "A figure", "").svg

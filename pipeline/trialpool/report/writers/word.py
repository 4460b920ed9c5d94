"""Build a Word document from headings, paragraphs, tables and figures."""

import base64
import datetime as dt
import io
import re
import zipfile
from collections.abc import Sequence

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor
from docx.table import _Cell
from docx.text.paragraph import Paragraph

from trialpool.report.figures.raster import HEIGHT, WIDTH, printed_width
from trialpool.report.parts import Picture

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EPOCH = dt.datetime(2000, 1, 1)
"""The date of the file and its members, so that equal runs give equal bytes."""
_CHARACTER, _MARGINS = 0.068, 0.2
"""In inches: the width of a table's bold character, and of a cell's margins."""
TO_ADD = "[Authors to add"


def _safe(text: str) -> str:
    return _NOT_XML.sub("", text)


def _widths(rows: Sequence[Sequence[str]]) -> list[float]:
    """Return the columns' widths in inches.

    Each column has room for its longest word, and the rest goes to the columns with long lines.
    """
    least, most = [], []
    for head, *cells in zip(*rows, strict=True):
        words = " ".join([head, *cells]).replace("\n", " ").split(" ")
        lines = [line for text in cells for line in text.split("\n")]
        least.append(_MARGINS + _CHARACTER * min(max(map(len, words)), 24))
        most.append(max(least[-1], _MARGINS + _CHARACTER * max(map(len, lines), default=0)))
    if sum(least) >= WIDTH or sum(most) <= WIDTH:
        widths = least if sum(least) >= WIDTH else most
        return [WIDTH * width / sum(widths) for width in widths]
    share = (WIDTH - sum(least)) / (sum(most) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, most, strict=True)]


class Word:
    """A Word document that numbers its tables and figures as they are added."""

    def __init__(self, title: str) -> None:
        self.file = docx.Document()
        self.tables = self.figures = 0
        page, about = self.file.sections[0], self.file.core_properties
        page.page_width, page.page_height = Mm(210), Mm(297)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
        about.title, about.author, about.comments = _safe(title)[:255], "", ""
        about.created = about.modified = _EPOCH
        self._styles()
        self._number_pages()
        self.paragraph(title, "Title")

    def _styles(self) -> None:
        styles = self.file.styles
        sizes = {"Title": 18, "Heading 1": 14, "Heading 2": 12, "Heading 3": 11, "Caption": 10}
        for name, size in (sizes | {"Normal": 11}).items():
            styles[name].font.size, styles[name].font.color.rgb = Pt(size), RGBColor(0, 0, 0)
        styles["Normal"].font.name = "Times New Roman"
        for name in ("Table text", "Note"):
            style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style, style.font.size = styles["Normal"], Pt(9)
            style.paragraph_format.line_spacing = 1
        styles["Table text"].paragraph_format.space_after = Pt(2)
        styles["Note"].paragraph_format.space_before = Pt(4)
        styles["Caption"].paragraph_format.space_before = Pt(10)
        styles["Caption"].paragraph_format.space_after = Pt(4)
        self._ids = {style.name: style.style_id for style in styles}

    def _number_pages(self) -> None:
        footer = self.file.sections[0].footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))

    def _styled(self, paragraph: Paragraph, style: str) -> Paragraph:
        paragraph._p.style = self._ids[style]  # setting it by name would search all the styles
        return paragraph

    def paragraph(self, text: str, style: str = "Normal") -> Paragraph:
        return self._styled(self.file.add_paragraph(_safe(text)), style)

    def heading(self, text: str, level: int) -> None:
        self.paragraph(text, f"Heading {level}")

    def to_add(self, text: str) -> None:
        """Add a highlighted request for text that only the authors can write."""
        run = self.paragraph("").add_run(f"{TO_ADD}: {text}]")
        run.font.highlight_color = WD_COLOR_INDEX.YELLOW

    def table(self, title: str, rows: Sequence[Sequence[str]], note: str = "") -> None:
        """Add a numbered table, whose first row holds the headings."""
        self.tables += 1
        caption = self.paragraph(f"Table {self.tables}. {title}", "Caption")
        caption.paragraph_format.keep_with_next = True
        table = self.file.add_table(0, len(rows[0]), "Table Grid")
        table.autofit = False
        for column, inches in zip(table.columns, _widths(rows), strict=True):
            column.width = Inches(inches)
        for i, texts in enumerate(rows):
            row = table.add_row()._tr
            for name in ("w:cantSplit", *([] if i else ["w:tblHeader"])):
                row.get_or_add_trPr().append(OxmlElement(name))
            for element, text in zip(row.tc_lst, texts, strict=True):
                paragraph = self._styled(_Cell(element, table).paragraphs[0], "Table text")
                run = paragraph.add_run(_safe(text))
                if i == 0:
                    run.bold = True
                elif TO_ADD in text:
                    run.font.highlight_color = WD_COLOR_INDEX.YELLOW
                if i == 0 or (len(rows) < 12 and i < len(rows) - 1):
                    paragraph.paragraph_format.keep_with_next = True
        self.paragraph(note, "Note")

    def figure(self, title: str, picture: Picture) -> None:
        self.figures += 1
        for i, page in enumerate(picture.pages):
            label = f"Figure {self.figures}{', continued' if i else ''}. {title}"
            self.paragraph(label, "Caption").paragraph_format.keep_with_next = True
            holder = self.paragraph("", "Table text")
            holder.paragraph_format.keep_with_next = i == len(picture.pages) - 1
            stream, inches = io.BytesIO(base64.b64decode(page)), printed_width(picture.inches)
            shape = holder.add_run().add_picture(stream, width=Inches(inches))
            if (excess := shape.height / Inches(HEIGHT)) > 1:
                shape.width, shape.height = Inches(inches / excess), Inches(HEIGHT)
            shape._inline.docPr.set("descr", _safe(title))
        self.paragraph(picture.caption, "Note")

    def as_bytes(self) -> bytes:
        """Return the file, with fixed dates so that equal runs give equal bytes."""
        first, second = io.BytesIO(), io.BytesIO()
        self.file.save(first)
        with zipfile.ZipFile(first) as dated, zipfile.ZipFile(second, "w") as plain:
            for name in dated.namelist():
                packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
                plain.writestr(
                    zipfile.ZipInfo(name, _EPOCH.timetuple()[:6]), dated.read(name), packing
                )
        return second.getvalue()

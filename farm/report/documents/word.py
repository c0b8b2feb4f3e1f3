"""The report as a Word document, with editable tables and numbered captions."""

import io
import math
import re
from collections import Counter
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Inches, Pt, RGBColor

from farm.report.documents.content import Report, Text
from farm.report.figures import pictures
from farm.report.figures.figure import Figure
from farm.report.tables.text import TextTable

MOST_RUNS, _EXCERPT = 150, 20
_WIDTH, _HEIGHT = 6.7, 8.4  # inches of an A4 page, less its margins and a caption
_LETTER = 0.066  # inches: a digit of a cell, in the widest font that may stand in for Arial
_LINE = _WIDTH / _LETTER
_WRAPS_AT, _WRAPS_BEYOND = 18, 48  # the letters of a column of text, on a full page and a free one
_DPI = 160
_NOT_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
_STYLES = {  # points, colour, and the space after
    "lead": (12, "1a1a1a", 8),
    "plain": (10, "1a1a1a", 6),
    "aside": (9, "555555", 6),
    "warning": (9.5, "a34400", 6),
    "code": (8, "1a1a1a", 6),
    "cell": (7.5, "1a1a1a", 0),
}


def document(report: Report) -> bytes:
    """The .docx file."""
    writer = _Writer(report.summary["name"])
    for heading, parts in report.sections.items():
        if heading:
            writer.file.add_heading(heading, 1)
        for part in parts:
            if isinstance(part, Text):
                writer.text(part)
            elif isinstance(part, TextTable):
                writer.table(part)
            elif isinstance(part, Figure):
                writer.figure(part)
    writer.file.save(saved := io.BytesIO())
    return saved.getvalue()


def _clean(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): x for key, x in attributes.items()})


def _letters(column: list[str], wraps_at: int = _WRAPS_BEYOND) -> float:
    """A column's width with its margins. Its heading may wrap, and so may lines that are longer."""
    lines = [line for cell in column[1:] for line in cell.split("\n")]
    longest_word = max(map(len, " ".join(column).split()), default=0)
    capitals = max((len(word) for word in column[0].split() if word.isupper()), default=0)
    unbroken = min(max(longest_word, 1.25 * capitals), _WRAPS_BEYOND)
    return max(min(max(map(len, lines)), wraps_at), unbroken) + 1.5


def _pieces(columns: list[list[str]], room: float) -> list[list[list[str]]]:
    """The columns in the fewest even pieces that fit."""
    for count in range(1, len(columns) + 1):
        size = math.ceil(len(columns) / count)
        pieces = [columns[start : start + size] for start in range(0, len(columns), size)]
        if size == 1 or all(sum(map(_letters, piece)) <= room for piece in pieces):
            return pieces
    return [[]]


class _Writer:
    def __init__(self, name: str) -> None:
        self.file: Any = docx.Document()
        self.counts = Counter[str]()
        page, styles = self.file.sections[0], self.file.styles
        page.page_width, page.page_height = Cm(21), Cm(29.7)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
        for key, (size, colour, after) in _STYLES.items():
            style = styles.add_style(f"Farm {key}", WD_STYLE_TYPE.PARAGRAPH)
            style.font.name = "Courier New" if key == "code" else "Arial"
            style.font.size, style.font.color.rgb = Pt(size), RGBColor.from_string(colour)
            style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(after), 1
        styles["Caption"].font.name, styles["Caption"].font.bold = "Arial", False
        styles["Caption"].font.color.rgb = RGBColor.from_string("1a1a1a")
        properties = self.file.core_properties
        properties.title, properties.author, properties.comments = _clean(name)[:255], "", ""
        self.file.add_heading(_clean(name), 0)
        footer = page.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        self._field(footer, "PAGE", "1")

    def text(self, part: Text) -> None:
        if part.style == "heading":
            self.file.add_heading(_clean(part.text), 2)
            return
        before = self.file.paragraphs[-1].style.name
        paragraph = self.file.add_paragraph(
            _clean("Warning: " * (part.style == "warning") + part.text), f"Farm {part.style}"
        )
        # A line that introduces a table must not end a page, with its heading above it.
        introduces = part.style == "plain" or before.startswith("Heading")
        paragraph.paragraph_format.keep_with_next = introduces and len(part.text) < 300

    def figure(self, figure: Figure) -> None:
        picture, inches = pictures.png(figure, _DPI)
        paragraph = self.file.add_paragraph(style="Farm cell")
        paragraph.paragraph_format.keep_with_next, paragraph.paragraph_format.space_before = (
            True,
            Pt(8),
        )
        shape = paragraph.add_run().add_picture(picture, Inches(min(0.85 * inches, _WIDTH)))
        if shape.height > (most := Inches(_HEIGHT)):
            shape.width, shape.height = int(shape.width * most / shape.height), most
        self._caption("Figure", figure.title, figure.caption)

    def table(self, shown: TextTable) -> None:
        """One that is too wide for the page is cut into several, and one of many runs is thinned."""
        rows, cut = shown.rows, ""
        if shown.header[0] == "Run" and len(rows) > MOST_RUNS:
            cut = f" These are {_EXCERPT} of {len(rows):,} runs, evenly spaced."
            cut += " The HTML report and the exports have them all."
            rows = [rows[at * (len(rows) - 1) // (_EXCERPT - 1)] for at in range(_EXCERPT)]
        caption = self._caption("Table", shown.title, shown.note + cut)
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_before = (
            True,
            Pt(10),
        )
        fixed = shown.text_columns
        columns = [list(x) for x in zip(shown.header, *rows, strict=True)]
        room = _LINE - sum(_letters(column, _WRAPS_AT) for column in columns[:fixed])
        if sum(map(_letters, columns[fixed:])) > room:  # an interval goes under its median
            for column in columns[fixed:]:
                column[1:] = [cell.replace(" (", "\n(") for cell in column[1:]]
        for piece in _pieces(columns[fixed:], room):
            self._cells(columns[:fixed] + piece, fixed)

    def _cells(self, columns: list[list[str]], text_columns: int) -> None:
        rows = list(zip(*columns, strict=True))
        table = self.file.add_table(0, len(columns))
        table.autofit = False
        most = [max(_letters(column), min(len(column[0]), 12) + 2) for column in columns]
        least = [_letters(column, _WRAPS_AT) for column in columns[:text_columns]]
        least += map(_letters, columns[text_columns:])
        share = min(max(_LINE - sum(least), 0) / max(sum(most) - sum(least), 1), 1)
        needs = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
        for column, need in zip(table.columns, needs, strict=True):
            column.width = Inches(need * min(0.075, _WIDTH / sum(needs)))
        borders, margins = _element("tblBorders"), _element("tblCellMar")
        for side, colour in (("top", "1A1A1A"), ("bottom", "1A1A1A"), ("insideH", "D9D9D9")):
            borders.append(_element(side, val="single", sz="4", color=colour))
        for side, width in (("top", "20"), ("left", "45"), ("bottom", "20"), ("right", "45")):
            margins.append(_element(side, w=width, type="dxa"))
        layout = table._tbl.tblPr.find(qn("w:tblLayout"))
        layout.addprevious(borders)
        layout.addnext(margins)
        style = self.file.styles["Farm cell"].style_id
        for number, texts in enumerate(rows):
            row = table.add_row()
            row._tr.get_or_add_trPr().extend(
                [_element("cantSplit"), *[_element("tblHeader")] * (not number)]
            )
            for at, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style
                paragraph.add_run(_clean(text)).bold = None if number else True
                if at >= text_columns:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if number < len(rows) - 1 and (len(rows) < 25 or not 2 <= number < len(rows) - 3):
                    paragraph.paragraph_format.keep_with_next = True
        self.file.add_paragraph(style="Farm cell")

    def _caption(self, kind: str, title: str, rest: str) -> Any:
        """Its number is a field, so Word counts again when figures are moved."""
        self.counts[kind] += 1
        paragraph = self.file.add_paragraph(style="Caption")
        paragraph.add_run(f"{kind} ").bold = True
        self._field(paragraph, f"SEQ {kind} \\* ARABIC", str(self.counts[kind]), bold=True)
        paragraph.add_run(_clean(f". {title}.")).bold = True
        paragraph.add_run(_clean(f" {rest}"))
        return paragraph

    @staticmethod
    def _field(paragraph: Any, code: str, shown: str, bold: bool = False) -> None:
        """python-docx has no call for a field, and its manual points to the XML for such things."""
        (instruction := _element("instrText")).text = code
        begin, middle, end = (
            _element("fldChar", fldCharType=x) for x in ("begin", "separate", "end")
        )
        for part in (begin, instruction, middle, shown, end):
            run = paragraph.add_run(part if isinstance(part, str) else "")
            run.bold = bold
            if not isinstance(part, str):
                run.element.append(part)

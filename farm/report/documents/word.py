"""The report as a Word document, with editable tables and numbered captions."""

import io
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

MOST_ROWS = 150
_MOST_COLUMNS = 13
_WIDTH, _HEIGHT = 6.7, 8.4  # inches of an A4 page, less its margins and a caption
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
        else:
            paragraph = self.file.add_paragraph(
                _clean("Warning: " * (part.style == "warning") + part.text), f"Farm {part.style}"
            )
            # A line that introduces a table must not end a page, with its heading above it.
            paragraph.paragraph_format.keep_with_next = (
                part.style == "plain" and len(part.text) < 300
            )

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
        """One that is too wide for the page is cut into several."""
        more = len(shown.rows) - MOST_ROWS
        cut = f" The other {more:,} rows are in the HTML report and in the exports." * (more > 0)
        caption = self._caption("Table", shown.title, shown.note + cut)
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_before = (
            True,
            Pt(10),
        )
        rows, fixed = [shown.header, *shown.rows[:MOST_ROWS]], shown.text_columns
        letters = [max(len(row[at]) for row in rows[1:]) for at in range(len(shown.header))]
        room = min(_MOST_COLUMNS - fixed, max(110 // (max(letters[fixed:], default=0) + 2), 5))
        for start in range(fixed, max(len(letters), fixed + 1), room):
            kept = [*range(fixed), *range(start, min(start + room, len(letters)))]
            self._cells([[row[at] for at in kept] for row in rows], fixed)

    def _cells(self, rows: list[list[str]], text_columns: int) -> None:
        table = self.file.add_table(0, len(rows[0]))
        table.autofit = False
        needs: list[float] = [
            min(max(*map(len, column[1:]), *map(len, column[0].split() or [""])), 48) + 2
            for column in zip(*rows, strict=True)
        ]
        loose = sum(need for need in needs[:text_columns] if need > 24)  # such columns can wrap
        over = max(sum(needs) - _WIDTH / 0.066, 0)
        squeeze = max(1 - over / loose, 0.4) if loose else 1
        needs = [x * squeeze if at < text_columns and x > 24 else x for at, x in enumerate(needs)]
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
                if number < len(rows) - 1 and (len(rows) < 25 or number < 2):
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

"""Tables in Word, ruled as journals rule them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from docx import Document
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Emu, Pt, RGBColor

from stratalens.core.output.tables.typesetting import Typeset, typeset

_UPRIGHT = 100  # the characters that fit across an upright page
_CHARACTER = Pt(6.5)  # ample for one, so that a narrow table is not stretched across the page
_SHORT = 25  # the rows of a table that is kept on one page


def _rules(tag: str, *sides: str) -> Any:
    borders = OxmlElement(tag)
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    return borders


def _blank_document(wide: bool) -> Any:
    document: Any = Document()
    document.core_properties.author = document.core_properties.comments = ""
    page = document.sections[0]
    page.left_margin = page.right_margin = Cm(2)
    if wide:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    for name in ("Words", "Figures", "Note"):
        style = document.styles.add_style(f"Table {name}", WD_STYLE_TYPE.PARAGRAPH, builtin=False)
        style.font.size = Pt(8 if name == "Note" else 9)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
        style.paragraph_format.line_spacing = 1
    document.styles["Table Figures"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    caption = document.styles["Caption"]
    caption.font.color.rgb, caption.font.size = RGBColor(0, 0, 0), Pt(10)
    caption.paragraph_format.space_before, caption.paragraph_format.keep_with_next = Pt(18), True
    ruled = document.styles.add_style("Ruled", WD_STYLE_TYPE.TABLE)
    ruled.base_style = document.styles["Normal Table"]
    ruled.element.append(properties := OxmlElement("w:tblPr"))
    properties.append(_rules("w:tblBorders", "top", "bottom"))
    return document


def _add(document: Any, table: Typeset) -> None:
    document.add_paragraph(table.caption, "Caption")
    page, grid = document.sections[0], document.add_table(0, len(table.columns), "Ruled")
    room = min(page.page_width - page.left_margin - page.right_margin, table.width * _CHARACTER)
    for column, each in zip(grid.columns, table.columns, strict=True):
        column.width = Emu(room * (each.width + 2) // table.width)
    styles = [document.styles[f"Table {'Words' if each.is_words else 'Figures'}"] for each in table.columns]
    for place, texts in enumerate([[each.heading for each in table.columns], *table.rows]):
        row = grid.add_row()
        row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        for cell, text, style in zip(row.cells, texts, styles, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style.style_id  # python-docx's own setter searches all styles for each cell
            if place < len(table.columns[0].cells) <= _SHORT:
                paragraph.paragraph_format.keep_with_next = True
            run = paragraph.add_run(text)
            if not place:
                run.bold = True
                cell._tc.get_or_add_tcPr().append(_rules("w:tcBorders", "bottom"))
        if not place:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    for note in table.notes:
        document.add_paragraph(note, "Table Note")


def write_word(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    ready = [typeset(each) for each in tables.values()]
    document = _blank_document(wide=max(each.width for each in ready) > _UPRIGHT)
    for table in ready:
        _add(document, table)
    document.save(str(path))

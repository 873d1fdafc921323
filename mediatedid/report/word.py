"""Word documents: real tables with a journal's rules, through python-docx."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

from .._arguments import optional
from .cells import (
    Content,
    Grid,
    Heading,
    Number,
    Row,
    Spans,
    continues,
    in_words,
    placed,
    plain_lines,
    plain_text,
)
from .widths import Widths, note_lines, numbers_width

_FONT, _SIZE, _SMALLEST = "Times New Roman", 11.0, 8.0
#: In points: the margins, the long and short sides of the page, and the padding of a cell.
_MARGIN, _LONG, _SHORT, _PADDING = 72, 792, 612, 3.0
#: In eighths of a point.
_THIN, _HEAVY = 4, 8
#: Word cannot open a table with more.
_MOST_COLUMNS = 63


def document(grids: Sequence[Grid]) -> bytes:
    """Return a .docx file that holds the tables.

    If one is too wide for the page, the page turns sideways; if still, it is split into blocks.
    """
    docx = optional("docx", "office")
    points = docx.shared.Pt
    file = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    normal = file.styles["Normal"]
    normal.font.name, normal.font.size = _FONT, points(_SIZE)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = points(0), 1

    page, sides = file.sections[0], (_SHORT, _LONG)
    if not all(_legible(grid, _SHORT - 2 * _MARGIN) for grid in grids):
        page.orientation, sides = docx.enum.section.WD_ORIENT.LANDSCAPE, (_LONG, _SHORT)
    page.page_width, page.page_height = map(points, sides)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = points(_MARGIN)
    line = sides[0] - 2 * _MARGIN
    for grid in grids:
        first, *rest = grid.in_blocks(lambda block: _legible(block, line))
        for block in (first, *(replace(block, caption="(continued)") for block in rest)):
            _Writer(docx, file, block, line).write()
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _legible(grid: Grid, line: float) -> bool:
    """Return whether a table fits the line, in type no smaller than 8 points or than was asked."""
    smallest = min(_SMALLEST, grid.points(_SIZE))
    return len(grid.header) <= _MOST_COLUMNS and _fitted(grid, line)[1] >= smallest


def _fitted(grid: Grid, line: float) -> tuple[list[float], float]:
    """Return the columns' widths in points, and the largest type in which they fit the line."""
    size = grid.points(_SIZE)
    widths = Widths(grid, line / size)
    ems = [width + stars + 0.2 for width, stars in zip(widths.columns, widths.stars)]
    size = min(size, max((2 * (line - 2 * _PADDING * len(ems)) / sum(ems)) // 1 / 2, 4))
    columns = [width * size + 2 * _PADDING for width in ems]
    wanted = sum(columns) + size * len(ems)
    if note_lines(grid.notes, wanted / size) > 3.5:
        wanted = max(wanted, 0.7 * line)
    spare = (min(wanted, line) - sum(columns)) / len(ems)
    return [width + spare for width in columns], size


class _Writer:
    """Adds one table to a document, with its caption and notes."""

    def __init__(self, docx: ModuleType, file: Any, grid: Grid, line: float) -> None:
        self.docx, self.file, self.grid, self.line = docx, file, grid, line
        self.points, self.align = docx.shared.Pt, docx.enum.text.WD_ALIGN_PARAGRAPH
        self.widths, self.size = _fitted(grid, line)
        self.decimal = list(map(self._point, grid.columns, self.widths))

    def write(self) -> None:
        grid = self.grid
        if grid.caption:
            caption = self.file.add_paragraph()
            caption.add_run(plain_text(grid.caption))
            caption.alignment, caption.paragraph_format.keep_with_next = self.align.CENTER, True
            caption.paragraph_format.space_after = self.points(6)
        self.table = self.file.add_table(0, len(grid.header))
        self.table.alignment = self.docx.enum.table.WD_TABLE_ALIGNMENT.CENTER
        self.table.autofit = False
        margins = self._element("tblCellMar")
        for side in ("left", "right"):
            margins.append(self._element(side, w=round(20 * _PADDING), type="dxa"))
        self.table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
        for column, width in zip(self.table.columns, self.widths):
            column.width = self.points(width)

        top = _HEAVY
        for tier in grid.tiers:
            self._tier(tier, top)
            top = 0
        for names in grid.head:
            self._row(names, top, 0, held=True, repeated=True)
            top = 0
        short = len(grid.rows) <= 35  # then it is kept on one page
        sections = list(filter(None, grid.sections))
        for section in sections:
            for place, row in enumerate(section, 1):
                last = place == len(section)
                held = short or isinstance(row[0], Heading) or last or continues(section[place])
                bottom = _HEAVY if last and section is sections[-1] else 0
                self._row(row, (top or _THIN) if place == 1 else 0, bottom, held)
                top = 0
        self._notes()

    def _notes(self) -> None:
        paragraph = self.file.add_paragraph()
        form = paragraph.paragraph_format
        form.left_indent = form.right_indent = self.points(max(self.line - sum(self.widths), 0) / 2)
        form.space_before, form.space_after = self.points(4), self.points(14)
        if self.grid.notes:
            paragraph.add_run("Notes: ").italic = True
            paragraph.add_run(" ".join(map(plain_text, self.grid.notes)))
        for run in paragraph.runs:
            run.font.size = self.points(min(self.size, 9))

    def _element(self, name: str, **attributes: object) -> Any:
        named = {self.docx.oxml.ns.qn(f"w:{key}"): str(v) for key, v in attributes.items()}
        return self.docx.oxml.OxmlElement(f"w:{name}", named)

    def _cells(
        self, spans: Sequence[int], top: int, bottom: int, repeated: bool, words: bool = False
    ) -> list[Any]:
        """Add a row, and return the paragraph of each of its cells."""
        row = self.table.add_row()
        for name in ("cantSplit", "tblHeader") if repeated else ("cantSplit",):
            row._tr.get_or_add_trPr().append(self._element(name))
        cells, paragraphs, start = row.cells, [], 0
        for span in spans:
            cell = cells[start]
            if span > 1:
                cell.width = self.points(sum(self.widths[start : start + span]))
                cell._tc.grid_span = span
                for covered in cells[start + 1 : start + span]:
                    row._tr.remove(covered._tc)
            if top or bottom:
                cell._tc.get_or_add_tcPr().append(self._rules("tcBorders", top, bottom))
            edge = "top" if words else "bottom"
            cell._tc.get_or_add_tcPr().append(self._element("vAlign", val=edge))
            paragraphs.append(cell.paragraphs[0])
            start += span
        return paragraphs

    def _rules(self, name: str, top: int, bottom: int) -> Any:
        rules = self._element(name)
        for side, size in (("top", top), ("bottom", bottom)):
            if size:
                rules.append(self._element(side, val="single", sz=size, space=1, color="auto"))
        return rules

    def _tier(self, tier: Spans, top: int) -> None:
        spans = [1, *(stop - start for _, start, stop in placed(tier))]
        for paragraph, (title, _) in zip(self._cells(spans, top, 0, True), [("", 1), *tier]):
            paragraph.paragraph_format.keep_with_next = True
            if title:  # the paragraph's rule, unlike the cell's, stops short of its neighbour's
                paragraph._p.get_or_add_pPr().append(self._rules("pBdr", 0, _THIN))
            paragraph.paragraph_format.space_before = self.points(3)
            self._fill(paragraph, title, 1)

    def _row(self, row: Row, top: int, bottom: int, held: bool, repeated: bool = False) -> None:
        spans = [len(row)] if isinstance(row[0], Heading) else [1] * len(row)
        for place, paragraph in enumerate(
            self._cells(spans, top, bottom, repeated, in_words(row) and not repeated)
        ):
            form = paragraph.paragraph_format
            form.keep_with_next = held or None
            form.space_before = self.points(0 if continues(row) and not top else 2.5)
            form.space_after = self.points(1)
            self._fill(paragraph, row[place], place)

    def _fill(self, paragraph: Any, cell: Content, place: int) -> None:
        paragraph.alignment = (
            self.align.CENTER if place and not self.grid.prose else self.align.LEFT
        )
        if isinstance(cell, Heading):
            paragraph.add_run(plain_text(cell.text)).italic = True
        elif isinstance(cell, str):
            paragraph.add_run(re.sub(r"^-(?=\d)", "−", "\n".join(plain_lines(cell))))
        else:
            paragraph.add_run(cell.body.replace("-", "−"))
            if cell.stars:
                paragraph.add_run(plain_text(cell.stars)).font.superscript = True
        if isinstance(cell, Number):
            # An indent lines up the points under any locale, which a decimal tab does not.
            paragraph.alignment = self.align.RIGHT
            indent = self.decimal[place] - _after(cell) * self.size
            paragraph.paragraph_format.right_indent = self.points(indent)
        for run in paragraph.runs:
            run.font.size = self.points(self.size)

    def _point(self, column: Sequence[Content], room: float) -> float:
        """Return how far from a cell's right edge the decimal points go. Stars hang beyond."""
        before, after = numbers_width(column)
        longest = max((_after(cell) for cell in column if isinstance(cell, Number)), default=0.0)
        centred = (room - 2 * _PADDING + (after - before) * self.size) / 2
        return max(centred, longest * self.size)


def _after(cell: Number) -> float:
    """Return the width of a number from its decimal point on, in ems of Times."""
    digits = sum(0.5 if character.isalnum() else 0.333 for character in cell.halves[1])
    return digits + 0.31 * len(cell.stars)

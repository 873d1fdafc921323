"""Excel workbooks, through openpyxl. Numbers are numbers, and text is never a formula."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from .._arguments import optional
from .cells import Cell, Centred, Grid, Heading, Number, Row, placed, plain_lines, written

_WIDEST = 45  # characters


def workbook(grids: Sequence[Grid]) -> bytes:
    """Return an .xlsx file with a sheet for each table."""
    openpyxl = optional("openpyxl", "office")
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = ""
    for grid in grids:
        name = re.sub(r"[\\/*?:\[\]']", "", written(grid.caption or ""))[:28].strip()
        _Writer(openpyxl, book.create_sheet(name or "Table"), grid).write()
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _format(text: str, before: str, after: str, padding: tuple[str, str] = ("", "")) -> str:
    """Return the number format that shows a value as `text` does, between two literals."""
    decimals = re.search(r"\.(\d+)", text)
    digits = ("#,##0" if "," in text else "0") + ("." + "0" * len(decimals[1]) if decimals else "")
    digits += "E+00" if re.search(r"\de", text, re.IGNORECASE) else ""
    before, after = ("".join(f"\\{character}" for character in own) for own in (before, after))
    before, after = padding[0] + before, after + padding[1]
    return f"_-{before}{digits}{after};{before}\\-{digits}{after}"


def _room(cell: Number) -> tuple[int, int]:
    """Return how many digits a number has before its point, and how many stars."""
    return sum(map(str.isdigit, cell.halves[0])), len(cell.stars)


class _Writer:
    def __init__(self, openpyxl: Any, sheet: Any, grid: Grid) -> None:
        self.styles, self.sheet, self.grid, self.line = openpyxl.styles, sheet, grid, 0
        self.letter = openpyxl.utils.get_column_letter
        # A column with intervals takes two of the sheet's, one for each limit.
        self.spans = [
            1 + any(len(getattr(c, "values", ())) > 1 for c in own) for own in grid.columns
        ]
        self.starts = list(accumulate([1, *self.spans]))
        self.rooms = [
            [max(side) for side in zip(*(_room(cell) for cell in own if isinstance(cell, Number)))]
            for own in grid.columns
        ]
        size = grid.points(11)
        self.fonts = [self.styles.Font(name="Calibri", size=size, italic=bool(i)) for i in (0, 1)]

    def write(self) -> None:
        grid, count = self.grid, len(self.grid.header)
        self._set_widths()
        if grid.caption:
            self._paragraph(grid.caption)
        first = self.line + 1
        for tier in grid.tiers:
            self.line += 1
            for title, start, stop in placed(tier):
                self._text(title, self.starts[start], "centerContinuous", self.starts[stop])
                if title:
                    self._rule(self.line, "bottom", "thin", start, stop)
        for names in grid.head:
            self._row(names)
        self.sheet.freeze_panes = f"B{self.line + 1}"
        for section in filter(None, grid.sections):
            self._rule(self.line + 1, "top", "thin", 0, count)
            for row in section:
                self._row(row)
        self._rule(first, "top", "medium", 0, count)
        self._rule(self.line, "bottom", "medium", 0, count)
        for note in grid.notes:
            self._paragraph(note)
        self.sheet.sheet_view.showGridLines = False
        self.sheet.sheet_properties.pageSetUpPr.fitToPage = True
        self.sheet.page_setup.fitToHeight = 0

    def _set_widths(self) -> None:
        for place, (name, column) in enumerate(zip(self.grid.header, self.grid.columns)):
            longest = max(min(len(written(name)), 16), *(len(written(c)) for c in column), 8)
            each = min(longest, _WIDEST) / self.spans[place] + 3
            for at in range(self.starts[place], self.starts[place + 1]):
                self.sheet.column_dimensions[self.letter(at)].width = each

    def _paragraph(self, text: str) -> None:
        self.line += 1
        self._text(text, 1, "left", self.starts[-1])
        self.sheet.merge_cells(None, self.line, 1, self.line, self.starts[-1] - 1)

    def _rule(self, line: int, side: str, style: str, start: int, stop: int) -> None:
        for at in range(self.starts[start], self.starts[stop]):
            cell = self.sheet.cell(line, at)
            sides = {"top": cell.border.top, "bottom": cell.border.bottom}
            cell.border = self.styles.Border(**{**sides, side: self.styles.Side(style)})

    def _put(self, value: Any, at: int, align: str, stop: int = 0, wrap: bool = False) -> Any:
        """Fill a cell. Centring across the empty ones up to `stop` spares merging them."""
        for own in range(at, max(stop, at + 1)):
            alignment = self.styles.Alignment(align, "bottom", wrap_text=wrap)
            self.sheet.cell(self.line, own).alignment = alignment
        cell = self.sheet.cell(self.line, at, value)
        cell.font = self.fonts[0]
        return cell

    def _text(self, text: str, at: int, align: str, stop: int = 0, wrap: bool = True) -> Any:
        words = "\n".join(plain_lines(text))
        if re.fullmatch(r"0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,8})\.\d{0,9}[1-9]", words):
            return self._put(float(words), at, align, stop)  # a label such as an event time
        cell = self._put(words or None, at, align, stop, wrap)
        if wrap:  # a spreadsheet does not always grow a row to fit
            sizes = (
                self.sheet.column_dimensions[self.letter(j)].width
                for j in range(at, max(stop, at + 1))
            )
            room = max(int(sum(sizes)) - 2, 1)
            lines = sum(len(textwrap.wrap(line, room)) for line in plain_lines(text))
            row = self.sheet.row_dimensions[self.line]
            if lines > 1:
                row.height = max(row.height or 0, 1.36 * self.fonts[0].size * lines)
        if words:
            cell.data_type, cell.quotePrefix = "s", words[0] in "=+-@"
        return cell

    def _number(self, value: float, at: int, align: str, form: str, stop: int = 0) -> None:
        if math.isfinite(value):
            self._put(value, at, align, stop).number_format = form
        else:
            self._text(str(value), at, align, stop)

    def _row(self, row: Row) -> None:
        self.line += 1
        for place, cell in enumerate(row[:1] if isinstance(row[0], Heading) else row):
            self._cell(cell, place)

    def _cell(self, cell: Cell, place: int) -> None:
        at, stop = self.starts[place : place + 2]
        centre = "center" if stop == at + 1 else "centerContinuous"
        if isinstance(cell, Heading):
            self._text(cell.text, at, "left", wrap=False).font = self.fonts[1]
        elif isinstance(cell, str):
            self._text(cell, at, centre if place and not self.grid.prose else "left", stop)
        elif isinstance(cell, Centred) and len(cell.values) > 1:
            lower, upper = cell.body[1:-1].split(", ")
            self._number(cell.values[0], at, "right", _format(lower, "[", ","))
            self._number(cell.values[1], at + 1, "left", _format(upper, " ", "]" + cell.stars))
        elif isinstance(cell, Number):
            # An underscore leaves the width of the next character, which lines up the points.
            digits, stars = (most - own for most, own in zip(self.rooms[place], _room(cell)))
            bare = not cell.marks
            padding = ("_0" * digits + "_(" * bare, "_)" * bare + "_*" * stars)
            form = _format(cell.text, cell.marks[:1], cell.marks[1:] + cell.stars, padding)
            self._number(cell.value, at, centre, form, stop)
        else:
            self._number(cell.values[0], at, centre, _format(cell.body, "", ""), stop)

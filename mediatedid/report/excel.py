"""Excel workbooks, through openpyxl. Numbers are numbers, and text is never a formula."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from itertools import accumulate
from types import ModuleType
from typing import Any

from .._arguments import optional
from ..errors import InputError
from .cells import (
    Centred,
    Content,
    Grid,
    Heading,
    Notation,
    Number,
    Row,
    placed,
    plain_lines,
    plain_text,
    written,
)

#: A row's label, such as an event time, that a spreadsheet shows unchanged as a number.
_NUMERIC_LABEL = re.compile(r"0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,8})\.\d{0,9}[1-9]")
_WIDEST = 45  # characters
#: Excel's limits. A row's height is in points.
_MOST_ROWS, _MOST_COLUMNS, _TALLEST = 1_048_576, 16_384, 409


def workbook(grids: Sequence[Grid]) -> bytes:
    """Return an .xlsx file with a sheet for each table."""
    openpyxl = optional("openpyxl", "office")
    for grid in grids:
        rows = len(grid.tiers) + len(grid.head) + len(grid.rows) + len(grid.notes) + 1
        if rows > _MOST_ROWS or sum(_spans(grid)) > _MOST_COLUMNS:
            raise InputError(
                f"Excel takes {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns, and this table "
                "has more. Use to_csv(), or fewer results."
            )
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = ""
    for grid in grids:
        name = re.sub(r"[\\/*?:\[\]']", "", written(grid.caption or ""))[:28].strip()
        if name.casefold() in ("", "history"):  # Excel keeps that name for itself
            name = f"{name} Table".strip()
        _Writer(openpyxl, book.create_sheet(name), grid).write()
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _spans(grid: Grid) -> list[int]:
    """Return how many of the sheet's columns each one takes: an interval has one for each limit."""
    return [
        max((len(cell.numbers) for cell in column if isinstance(cell, Centred)), default=1)
        for column in grid.columns
    ]


def _format(notation: Notation, before: str, after: str, padding: tuple[str, str]) -> str:
    """Return Excel's number format for a notation, between two literals."""
    digits = "#,##0" if notation.grouped else "0"
    if notation.decimals:
        digits += "." + "0" * notation.decimals
    digits += {"f": "", "e": "E+00", "%": "%"}[notation.style]
    before, after = ("".join(f"\\{character}" for character in text) for text in (before, after))
    before, after = padding[0] + before, after + padding[1]
    return f"_-{before}{digits}{after};{before}\\-{digits}{after}"


def _room(cell: Number) -> tuple[int, int]:
    """Return how many digits a number has before its point, and how many stars."""
    return sum(map(str.isdigit, cell.halves[0])), len(cell.stars)


class _Writer:
    """Fills one sheet with a table. `line` is the row in hand."""

    def __init__(self, openpyxl: ModuleType, sheet: Any, grid: Grid) -> None:
        self.styles, self.sheet, self.grid, self.line = openpyxl.styles, sheet, grid, 0
        self.letter = openpyxl.utils.get_column_letter
        self.spans = _spans(grid)
        self.starts = list(accumulate([1, *self.spans]))
        self.rooms = [
            [max(side) for side in zip(*(_room(c) for c in column if isinstance(c, Number)))]
            for column in grid.columns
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

    def _room_for(self, start: int, stop: int) -> int:
        """Return about how many characters fit across some of the sheet's columns."""
        widths = (self.sheet.column_dimensions[self.letter(at)].width for at in range(start, stop))
        return max(int(sum(widths)) - 2, 1)

    def _paragraph(self, text: str) -> None:
        """Write across the table, in several rows if one cannot be tall enough."""
        stop, most = self.starts[-1], int(_TALLEST / (1.36 * self.fonts[0].size))
        lines = textwrap.wrap(plain_text(text), self._room_for(1, stop))
        parts = [" ".join(lines[at : at + most]) for at in range(0, len(lines), most)]
        for part in parts if len(parts) > 1 else [text]:
            self.line += 1
            self._text(part, 1, "left", stop)
            self.sheet.merge_cells(None, self.line, 1, self.line, stop - 1)

    def _rule(self, line: int, side: str, style: str, start: int, stop: int) -> None:
        for at in range(self.starts[start], self.starts[stop]):
            cell = self.sheet.cell(line, at)
            sides = {"top": cell.border.top, "bottom": cell.border.bottom}
            cell.border = self.styles.Border(**{**sides, side: self.styles.Side(style)})

    def _put(
        self, value: float | str | None, at: int, align: str, stop: int = 0, wrap: bool = False
    ) -> Any:
        """Fill a cell. Centring across the empty ones up to `stop` spares merging them."""
        for column in range(at, max(stop, at + 1)):
            alignment = self.styles.Alignment(align, "bottom", wrap_text=wrap)
            self.sheet.cell(self.line, column).alignment = alignment
        cell = self.sheet.cell(self.line, at, value)
        cell.font = self.fonts[0]
        return cell

    def _text(self, text: str, at: int, align: str, stop: int = 0, wrap: bool = True) -> Any:
        words = "\n".join(plain_lines(text))
        cell = self._put(words or None, at, align, stop, wrap)
        if wrap:  # a spreadsheet does not always grow a row to fit
            room = self._room_for(at, max(stop, at + 1))
            lines = sum(len(textwrap.wrap(line, room)) for line in plain_lines(text))
            row = self.sheet.row_dimensions[self.line]
            if lines > 1:
                row.height = min(max(row.height or 0, 1.36 * self.fonts[0].size * lines), _TALLEST)
        if words:
            cell.data_type, cell.quotePrefix = "s", words[0] in "=+-@"
        return cell

    def _number(
        self,
        number: Number,
        at: int,
        stop: int,
        align: str,
        around: tuple[str, str] = ("", ""),
        padding: tuple[str, str] = ("", ""),
    ) -> None:
        """Write a value that shows as the table does, or else the table's text."""
        if number.notation and math.isfinite(number.value):
            cell = self._put(number.value, at, align, stop)
            cell.number_format = _format(number.notation, *around, padding)
        else:
            self._text(around[0] + number.text + around[1], at, align, stop, wrap=False)

    def _row(self, row: Row) -> None:
        self.line += 1
        for place, cell in enumerate(row[:1] if isinstance(row[0], Heading) else row):
            self._cell(cell, place)

    def _cell(self, cell: Content, place: int) -> None:
        at, stop = self.starts[place : place + 2]
        centre = "center" if stop == at + 1 else "centerContinuous"
        if isinstance(cell, Heading):
            self._text(cell.text, at, "left", wrap=False).font = self.fonts[1]
        elif isinstance(cell, str) and not place and _NUMERIC_LABEL.fullmatch(cell):
            self._put(float(cell), at, "left", stop)
        elif isinstance(cell, str):
            self._text(cell, at, centre if place and not self.grid.prose else "left", stop)
        elif isinstance(cell, Number):
            # An underscore leaves the width of the next character, which lines up the points.
            digits, stars = (most - used for most, used in zip(self.rooms[place], _room(cell)))
            left, right = ("", "") if cell.marks else ("_(", "_)")
            around = (cell.marks[:1], cell.marks[1:] + cell.stars)
            self._number(
                cell, at, stop, centre, around, ("_0" * digits + left, right + "_*" * stars)
            )
        elif len(cell.numbers) == 1:
            self._number(cell.numbers[0], at, stop, centre)
        else:
            self._number(cell.numbers[0], at, at + 1, "right", ("[", ","))
            self._number(cell.numbers[1], at + 1, stop, "left", (" ", "]" + cell.stars))

"""What a table holds, before any format is chosen."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise, product
from numbers import Integral, Real
from typing import NamedTuple

import pandas as pd

from ..errors import counted

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


class Latex(str):
    r"""Raw LaTeX for a label, caption or note. All other text is escaped.

    Parameters
    ----------
    code : str
        Written to LaTeX output unchanged.
    text : str, optional
        Shown in the other formats; by default the code.

    Examples
    --------
    >>> import mediatedid as md
    >>> md.Latex(r"$\tau_{IE}$", text="NIE").text
    'NIE'
    """

    text: str

    def __new__(cls, code: str, text: str | None = None) -> "Latex":
        """Make the string itself the code."""
        return super().__new__(cls, code)

    def __init__(self, code: str, text: str | None = None) -> None:
        self.text = str(code) if text is None else text


def plain_text(text: str) -> str:
    """Return text for any format but LaTeX, on one line."""
    return " ".join(_UNPRINTABLE.sub("", text.text if isinstance(text, Latex) else text).split())


def plain_lines(text: str) -> list[str]:
    """Return text for any format but LaTeX, broken where its author broke it."""
    lines = (text.text if isinstance(text, Latex) else text).split("\n")
    return list(filter(None, map(plain_text, lines))) or [""]


def level_text(alpha: float) -> str:
    """Write a confidence level."""
    return f"{100 * (1 - alpha):g}%"


#: Decimal places, or a function that writes a number.
Digits = int | Callable[[float], str]


class Notation(NamedTuple):
    """A way of writing numbers that spreadsheets know. `style` is "f", "e" or "%", as in Python."""

    decimals: int
    style: str = "f"
    grouped: bool = False

    def write(self, value: float) -> str:
        """Return the number in this notation."""
        comma = "," if self.grouped else ""
        return _without_minus_zero(f"{value:{comma}.{self.decimals}{self.style}}")


def _without_minus_zero(text: str) -> str:
    return text[1:] if text.startswith("-") and not text.strip("-0.,%") else text


def _notation_of(value: float, text: str) -> Notation | None:
    """Return the notation that gives a user's text for this value, with either decimal mark."""
    shown = text.lower().removeprefix("+")
    spellings = (shown, shown.translate(str.maketrans(",.", ".,")))
    notations = map(Notation._make, product(range(16), "f%e", (False, True)))
    return next((notation for notation in notations if notation.write(value) in spellings), None)


@dataclass(frozen=True)
class Number:
    """A formatted number, to be aligned on its decimal point.

    Without a `notation` the text is no plain rounding of the value, as "<0.001" is not, and
    spreadsheets get it as text. `marks` are the brackets around it, and `role` names what it is,
    if it is not an estimate.
    """

    text: str
    value: float
    notation: Notation | None
    stars: str = ""
    marks: str = ""
    role: str = ""

    @property
    def body(self) -> str:
        """The number without its stars."""
        return self.marks[:1] + self.text + self.marks[1:]

    @property
    def halves(self) -> tuple[str, str]:
        """What stands before the decimal point, and the rest."""
        body = self.body
        point = body.find(".")
        point = len(body) - len(self.marks[1:]) if point < 0 else point
        return body[:point], body[point:]


@dataclass(frozen=True)
class Centred:
    """Numbers that are centred in their column: a count, or the two limits of an interval."""

    numbers: tuple[Number, ...]
    stars: str = ""
    role: str = ""

    @property
    def body(self) -> str:
        """The numbers without their stars."""
        text = ", ".join(number.text for number in self.numbers)
        return f"[{text}]" if len(self.numbers) > 1 else text


@dataclass(frozen=True)
class Heading:
    """A title that runs across the table. It is the first cell of an otherwise empty row."""

    text: str


Content = str | Number | Centred | Heading
Row = Sequence[Content]
#: Titles over runs of columns, as (title, number of columns).
Spans = Sequence[tuple[str, int]]


def written(cell: Content, minus: str = "-") -> str:
    """Return a cell as text."""
    if isinstance(cell, Number | Centred):
        return cell.body.replace("-", minus) + cell.stars
    return plain_text(cell.text if isinstance(cell, Heading) else cell)


def stars_of(cell: Content) -> str:
    """Return a cell's stars, if it has any."""
    return cell.stars if isinstance(cell, Number | Centred) else ""


def _formatted(value: float, digits: Digits) -> Number:
    if callable(digits):
        text = _without_minus_zero(digits(value).strip())
        return Number(text, float(value), _notation_of(value, text))
    return Number(Notation(digits).write(value), float(value), Notation(digits))


def number(
    value: float, digits: Digits, stars: str = "", marks: str = "", role: str = ""
) -> Content:
    """Format a number, or leave the cell empty if it is missing."""
    if math.isnan(value):
        return ""
    plain = _formatted(value, digits)
    return Number(plain.text, plain.value, plain.notation, stars, marks, role) if plain.text else ""


def whole(value: int, grouped: bool = True) -> Number:
    """Format an integer, with every digit kept."""
    return Number(f"{value:,}" if grouped else str(value), value, Notation(0, "f", grouped))


def interval(lower: float, upper: float, digits: Digits, stars: str = "") -> Content:
    """Format an interval, or leave the cell empty if it is missing."""
    if math.isnan(lower) or math.isnan(upper):
        return ""
    return Centred((_formatted(lower, digits), _formatted(upper, digits)), stars, "interval")


def to_cell(value: object, digits: Digits) -> Content:
    """Format whatever a user puts in a table."""
    if isinstance(value, str | Number | Centred):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return label_text(value)
    if isinstance(value, Integral):
        return Centred((whole(int(value)),))
    return number(float(value), digits)


def label_text(label: object) -> str:
    """Write an index label."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, float):
        return f"{label:.10g}"
    return label if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


def heading(text: str, columns: int) -> Row:
    """Return the row that holds a title."""
    return [Heading(text), *[""] * (columns - 1)]


def runs(titles: Iterable[str]) -> list[tuple[str, int]]:
    """Join neighbouring columns that have the same title."""
    return [(title, len(list(run))) for title, run in groupby(titles)]


def placed(spans: Spans) -> Iterator[tuple[str, int, int]]:
    """Yield each title with its first column and the column after its last."""
    start = 1
    for title, span in spans:
        yield title, start, start + span
        start += span


def unspanned(spans: Spans) -> list[str]:
    """Return the title over each column."""
    return [title for title, span in spans for _ in range(span)]


@dataclass(frozen=True, repr=False)
class Grid:
    """A table's content. Each row starts with its label; rules separate the sections.

    `tiers` are rows of titles above the header, over the columns after the labels. `numbers` go
    under the header. `font_size` is in points, or one of LaTeX's names. `prose` sets all text
    flush left. Each estimate takes `step` columns, which a page break never parts.
    """

    header: Sequence[str]
    sections: Sequence[Sequence[Row]]
    tiers: Sequence[Spans] = ()
    notes: Sequence[str] = ()
    caption: str | None = None
    numbers: Sequence[str] = ()
    font_size: float | str | None = None
    prose: bool = False
    step: int = 1

    def __repr__(self) -> str:
        rows, columns = counted(len(self.rows), "row"), counted(len(self.header) - 1, "column")
        return f"A table's content: {rows} by {columns}."

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of all sections."""
        return [row for section in self.sections for row in section]

    @cached_property
    def columns(self) -> list[list[Content]]:
        """The cells of each column, without the headings."""
        rows = [row for row in self.rows if not isinstance(row[0], Heading)]
        return [[row[place] for row in rows] for place in range(len(self.header))]

    @property
    def groups(self) -> Spans:
        """The top tier of titles."""
        return self.tiers[0] if self.tiers else ()

    @property
    def head(self) -> list[Sequence[str]]:
        """The rows of names and of numbers, if they hold anything."""
        return [row for row in (self.header, ["", *self.numbers]) if any(row)]

    def titles(self) -> list[list[str]]:
        """Return each column's titles, from the top tier down to its name."""
        tiers = [["", *unspanned(tier)] for tier in self.tiers]
        return [list(map(plain_text, column)) for column in zip(*tiers, self.header)]

    def flat_header(self) -> list[str]:
        """Return a one-line header, for formats without spanning cells."""
        names = [": ".join(filter(None, column)) for column in self.titles()]
        numbers = ["", *self.numbers] if self.numbers else [""] * len(names)
        return [f"{number} {name}".strip() for number, name in zip(numbers, names)]

    def points(self, normal: float) -> float:
        """Return the font size in points, where text of the usual size has `normal`."""
        size = self.font_size or "normalsize"
        return round(2 * normal * FONT_SIZES[size]) / 2 if isinstance(size, str) else size

    def in_blocks(self, fits: Callable[["Grid"], bool]) -> list["Grid"]:
        """Split the columns into the fewest even blocks that fit.

        Each block has the rows' labels. The first has the caption, and the last the notes.
        """
        count = (len(self.header) - 1) // self.step
        for pieces in range(1, count + 1):
            edges = [1 + self.step * (count * piece // pieces) for piece in range(pieces + 1)]
            if all(fits(self._block(start, stop)) for start, stop in pairwise(edges)):
                break
        return [self._block(start, stop) for start, stop in pairwise(edges)]

    def _block(self, start: int, stop: int) -> "Grid":
        return replace(
            self,
            header=[self.header[0], *self.header[start:stop]],
            sections=[[[row[0], *row[start:stop]] for row in rows] for rows in self.sections],
            tiers=[runs(unspanned(tier)[start - 1 : stop - 1]) for tier in self.tiers],
            numbers=self.numbers[start - 1 : stop - 1],
            caption=self.caption if start == 1 else None,
            notes=self.notes if stop == len(self.header) else (),
        )


FONT_SIZES = {"normalsize": 1.0, "small": 0.9, "footnotesize": 0.8, "scriptsize": 0.7, "tiny": 0.5}


def continues(row: Row) -> bool:
    """Return whether a row belongs to the one above, as a standard error does to its estimate."""
    return row[0] == ""


def in_words(row: Row) -> bool:
    """Return whether a row holds no number. If its texts wrap, they hang from its top."""
    return all(isinstance(cell, str) for cell in row)


def role(row: Row) -> str:
    """Return what an unlabelled row holds, for formats that drop the brackets."""
    return next((cell.role for cell in row if isinstance(cell, Number | Centred) and cell.role), "")

"""What a table holds, before any format is chosen."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import pandas as pd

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


def fixed(value: float, digits: Digits) -> str:
    """Format a number, never as minus zero."""
    if math.isnan(value):
        return ""
    text = digits(value).strip() if callable(digits) else f"{value:.{digits}f}"
    return text[1:] if text.startswith("-") and not text.strip("-0.") else text


@dataclass(frozen=True)
class Number:
    """A formatted number, to be aligned on its decimal point.

    `marks` are the brackets around it, and `role` names what it is, if it is not an estimate.
    """

    text: str
    value: float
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
    """Formatted numbers that are centred: a count, or the two limits of an interval."""

    body: str
    values: tuple[float, ...]
    stars: str = ""
    role: str = ""


@dataclass(frozen=True)
class Heading:
    """A title that runs across the table. It is the first cell of an otherwise empty row."""

    text: str


Cell = str | Number | Centred | Heading
Row = Sequence[Cell]
#: Titles over runs of columns, as (title, number of columns).
Spans = Sequence[tuple[str, int]]


def written(cell: Cell, minus: str = "-") -> str:
    """Return a cell as text."""
    if isinstance(cell, Number | Centred):
        return cell.body.replace("-", minus) + cell.stars
    return plain_text(cell.text if isinstance(cell, Heading) else cell)


def number(value: float, digits: Digits, stars: str = "", marks: str = "", role: str = "") -> Cell:
    """Format a number, or leave the cell empty if it is missing."""
    text = fixed(value, digits)
    return Number(text, float(value), stars, marks, role) if text else ""


def interval(lower: float, upper: float, digits: Digits, stars: str = "") -> Cell:
    """Format an interval, or leave the cell empty if it is missing."""
    if math.isnan(lower) or math.isnan(upper):
        return ""
    body = f"[{fixed(lower, digits)}, {fixed(upper, digits)}]"
    return Centred(body, (float(lower), float(upper)), stars, "interval")


def to_cell(value: Any, digits: Digits) -> Cell:
    """Format whatever a user puts in a table."""
    if isinstance(value, str | Number | Centred):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return label_text(value)
    if isinstance(value, Integral):
        return Centred(f"{int(value):,}", (int(value),))
    return number(float(value), digits)


def label_text(label: Any) -> str:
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


@dataclass(frozen=True)
class Grid:
    """A table's content. Each row starts with its label; rules separate the sections.

    `tiers` are rows of titles above the header, over the columns after the labels. `numbers` go
    under the header. `font_size` is in points, or one of LaTeX's names. `prose` sets all text
    flush left.
    """

    header: Sequence[str]
    sections: Sequence[Sequence[Row]]
    tiers: Sequence[Spans] = ()
    notes: Sequence[str] = ()
    caption: str | None = None
    numbers: Sequence[str] = ()
    font_size: float | str | None = None
    prose: bool = False

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of all sections."""
        return [row for section in self.sections for row in section]

    @cached_property
    def columns(self) -> list[list[Cell]]:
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
        tiers = [["", *(t for t, span in tier for _ in range(span))] for tier in self.tiers]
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


FONT_SIZES = {"normalsize": 1.0, "small": 0.9, "footnotesize": 0.8, "scriptsize": 0.7, "tiny": 0.5}


def continues(row: Row) -> bool:
    """Return whether a row belongs to the one above, as a standard error does to its estimate."""
    return row[0] == ""


def in_words(row: Row) -> bool:
    """Return whether a row holds no number. If its texts wrap, they hang from its top."""
    return all(isinstance(cell, str) for cell in row)


def role(row: Row) -> str:
    """Return what an unlabelled row holds, for formats that drop the brackets."""
    return next(filter(None, (getattr(cell, "role", "") for cell in row)), "")

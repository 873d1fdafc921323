"""What a table holds, before any format is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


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
        """Keep the plain alternative beside the code."""
        instance = super().__new__(cls, code)
        instance.text = str(code) if text is None else text
        return instance


def plain_text(text: str) -> str:
    """Return text for any format but LaTeX, on one line."""
    return " ".join((text.text if isinstance(text, Latex) else text).split())


def level_text(alpha: float) -> str:
    """Write a confidence level."""
    return f"{100 * (1 - alpha):g}%"


def fixed(value: float, digits: int) -> str:
    """Format a number, never as minus zero."""
    if math.isnan(value):
        return ""
    text = f"{value:.{digits}f}"
    return text.lstrip("-") if float(text) == 0 else text


@dataclass(frozen=True)
class Number:
    """A formatted number, to be aligned on its decimal point."""

    text: str
    stars: str = ""
    parenthesised: bool = False

    @property
    def body(self) -> str:
        """The number without its stars."""
        return f"({self.text})" if self.parenthesised else self.text

    @property
    def halves(self) -> tuple[str, str]:
        """What stands before the decimal point, and the rest."""
        point = self.body.find(".")
        point = len(self.body.rstrip(")")) if point < 0 else point
        return self.body[:point], self.body[point:]


@dataclass(frozen=True)
class Centred:
    """Formatted numbers that are centred: an interval or a count."""

    body: str
    stars: str = ""


Cell = str | Number | Centred
Row = Sequence[Cell]


def to_cell(value: Any, digits: int) -> Cell:
    """Format whatever a user puts in a table."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral):
        return Centred(f"{int(value):,}")
    return Number(fixed(float(value), digits))


def label_text(label: Any) -> str:
    """Write an index label."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, float):
        return f"{label:.10g}"
    return label if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Grid:
    """A table's content. Each row starts with its label; rules separate the sections.

    `groups` are (title, number of columns) over the columns after the labels.
    """

    header: Sequence[str]
    sections: Sequence[Sequence[Row]]
    groups: Sequence[tuple[str, int]] = ()
    notes: Sequence[str] = ()
    caption: str | None = None

    @property
    def rows(self) -> list[Row]:
        """The rows of all sections."""
        return [row for section in self.sections for row in section]

    def numbers(self, column: int) -> list[Number]:
        """Return the aligned numbers of a column."""
        return [cell for row in self.rows if isinstance(cell := row[column], Number)]

    def flat_header(self) -> list[str]:
        """Return a one-line header, for formats without spanning cells."""
        titles = ["", *(title for title, span in self.groups for _ in range(span))]
        titles += [""] * (len(self.header) - len(titles))
        pairs = [(plain_text(title), plain_text(name)) for title, name in zip(titles, self.header)]
        return [": ".join(filter(None, pair)) for pair in pairs]

"""How wide a table will be in print, and where its titles should break.

Widths are in ems of Computer Modern, which is a little wider than most book faces.
"""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from .cells import (
    Centred,
    Content,
    Grid,
    Latex,
    Number,
    placed,
    plain_lines,
    plain_text,
    stars_of,
    written,
)

STAR = 0.45
#: The space between two columns.
GAP = 1.2
#: Text is never broken into lines narrower than these.
_NARROWEST_LABEL, _NARROWEST_TEXT = 11.0, 5.0
_CLASSES = {
    0.28: "!',.:;[]`il|",
    0.33: " -fjI",
    0.39: "()rst",
    0.45: "cez",
    0.5: "$*/0123456789?_ago{}J",
    0.56: "kqvxySbdhnpu",
    0.7: "ZLFEPBCTw",
    0.84: "#%m",
    1.0: "MW",
}
_WIDTHS = {character: size for size, group in _CLASSES.items() for character in group}


@lru_cache(maxsize=4096)
def _line_width(line: str) -> float:
    letters = (c for c in unicodedata.normalize("NFD", line) if not unicodedata.combining(c))
    return sum(_WIDTHS.get(letter, 0.6 if letter.islower() else 0.78) for letter in letters)


def width(text: str) -> float:
    """Return the width of a text's longest line."""
    return max(map(_line_width, plain_lines(text)))


def broken(text: str, room: float) -> list[str]:
    """Break a text between words into the fewest lines that fit, as evenly as possible."""
    if isinstance(text, Latex):
        return [text]
    lines = []
    for line in plain_lines(text):
        best, narrower = _filled(line, room), room - 0.5
        while len(best) > 1 and narrower > 0 and len(_filled(line, narrower)) == len(best):
            best, narrower = _filled(line, narrower), narrower - 0.5
        lines += best
    return lines


def _filled(line: str, room: float) -> list[str]:
    if _line_width(line) <= room + 1e-9:
        return [line]
    lines: list[str] = []
    for word in line.split():
        if lines and _line_width(longer := f"{lines[-1]} {word}") <= room + 1e-9:
            lines[-1] = longer
        else:
            lines.append(word)
    return lines


def _starred_width(column: Sequence[Content]) -> float:
    """Return how wide a column must be for its stars to stay inside it, with numbers centred."""
    before, after = numbers_width(column)
    reaches = [
        2 * (before + _line_width(cell.halves[1]) + STAR * len(cell.stars)) - before - after
        if isinstance(cell, Number)
        else cell_width(cell) + 2 * STAR * len(cell.stars)
        for cell in column
        if isinstance(cell, Number | Centred) and cell.stars
    ]
    return max(reaches, default=0.0)


def numbers_width(column: Sequence[Content]) -> tuple[float, float]:
    """Return the width of a column's numbers before their decimal points, and from them on."""
    halves = [cell.halves for cell in column if isinstance(cell, Number)]
    left = max((_line_width(before.replace("-", "−")) for before, _ in halves), default=0.0)
    return left, max((_line_width(after) for _, after in halves), default=0.0)


def cell_width(cell: Content) -> float:
    """Return a cell's width, without its stars."""
    if isinstance(cell, str):
        return width(cell)
    return _line_width(written(cell, "−").removesuffix(stars_of(cell)))


class Widths:
    """The width of each column, after breaking as little text as will bring the table in line.

    Attributes
    ----------
    columns : list of float
        Without stars and gaps.
    natural : float
        The whole table's width before any line is broken.
    """

    def __init__(self, grid: Grid, line: float) -> None:
        self._starred = [_starred_width(column) for column in grid.columns]
        names, texts, rigid = [[name] for name in grid.header], [], []
        for place, column in enumerate(grid.columns):
            texts.append({cell for cell in column if isinstance(cell, str)})
            others = [cell_width(cell) for cell in column if not isinstance(cell, str | Number)]
            rigid.append(max(sum(numbers_width(column)), *others, 1.3 if place else 0))
        for tier in grid.tiers:
            for title, start, stop in placed(tier):
                if stop - start == 1:
                    names[start].append(title)

        def column_width(place: int, room: float) -> float:
            room = max(room, rigid[place], 0 if place else _NARROWEST_LABEL)
            pairs = [(name, room) for name in names[place]]
            pairs += [(text, max(room, _NARROWEST_TEXT)) for text in texts[place]]
            lines = [
                part
                for text, most in pairs
                for part in ([text] if width(text) <= most else broken(text, most))
            ]
            return max(rigid[place], *map(width, lines))

        places = range(len(grid.header))
        self.columns = [column_width(place, float("inf")) for place in places]
        self.natural = self.total
        room = min(max(self.columns), line)
        while self.total > line and room > 2:
            room *= 0.9  # labels may be twice as wide as the other columns
            self.columns = [column_width(place, room * (1 if place else 2)) for place in places]

    @property
    def stars(self) -> list[float]:
        """How far stars hang out of each column."""
        return [max(reach - size, 0) / 2 for reach, size in zip(self._starred, self.columns)]

    def across(self, start: int, stop: int) -> float:
        """Return the width of a run of columns."""
        return (
            sum(self.columns[start:stop])
            + sum(self.stars[start : stop - 1])
            + GAP * (stop - start - 1)
        )

    @property
    def total(self) -> float:
        """The table's width."""
        return sum(self.columns) + sum(self.stars) + GAP * len(self.columns)


def note_lines(notes: Sequence[str], room: float) -> float:
    """Return about how many lines of the table's own type its notes take."""
    if not notes:
        return 0.0
    return 0.8 * (1 + 0.9 * _line_width(" ".join(map(plain_text, notes))) // room)

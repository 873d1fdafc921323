"""Turning estimates with what goes with them into the rows of a grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from ..errors import InputError
from .cells import Content, Grid, Row, Spans, heading, unspanned
from .options import column_numbers, titled
from .words import joined

#: A title with each column's cells, or a heading, which has none.
Entry = tuple[str, list[list[Content]] | None]


@dataclass(frozen=True)
class Body:
    """A table in which an estimate and its standard error are still one entry."""

    corner: str
    names: Sequence[str]
    tiers: Sequence[Spans]
    numbers: Sequence[str]
    sections: Sequence[Sequence[Entry]]

    def grid(self, beside: Sequence[str]) -> Grid:
        """Put what goes with each estimate under it, or beside it under the given headings."""
        step = 1 + len(beside)

        def rows(title: str, columns: list[list[Content]] | None) -> list[Row]:
            if columns is None:
                return [heading(title, 1 + step * len(self.names))]
            filled = [n for cells in columns for n, cell in enumerate(cells, 1) if cell]
            depth = max(filled, default=1)
            padded = [[*cells, *[""] * (depth + step)] for cells in columns]
            return [
                ["" if at else title, *chain(*(cells[at : at + step] for cells in padded))]
                for at in range(0, depth, step)
            ]

        return Grid(
            [self.corner, *(text for name in self.names for text in (name, *beside))],
            [[row for entry in section for row in rows(*entry)] for section in self.sections],
            titled([[(title, step * span) for title, span in tier] for tier in self.tiers]),
            numbers=[text for number in self.numbers for text in (number, *[""] * len(beside))],
            step=step,
        )


def transposed(
    names: Sequence[str],
    tiers: Sequence[Spans],
    panels: Sequence[tuple[str, Sequence[Sequence[Entry]]]],
    numbered: bool,
) -> Body:
    """Give each name a row, and each group in the top tier a column for every estimate."""
    spans, *others = tiers
    above = list(map(unspanned, others))
    group_of = [group for group, (_, span) in enumerate(spans) for _ in range(span)]
    places: dict[str, dict[int, int]] = {}
    for place, (group, *parts) in enumerate(zip(group_of, *above, names)):
        name = joined(parts, ": ")
        if places.setdefault(name, {}).setdefault(group, place) != place:
            raise InputError(f"Two results in one group are both named {name!r}. Rename one.")
    flat = [(title, _flattened(parts)) for title, parts in panels]
    columns = list(dict.fromkeys(column for _, rows in flat for column in rows))
    sections: list[list[Entry]] = []
    for title, rows in flat:
        sections.append([(title, None)] if title else [])
        for name, found in places.items():
            cells = [
                rows[column][found[group]] if group in found and column in rows else []
                for group in range(len(spans))
                for column in columns
            ]
            sections[-1].append((name, cells))
    header = [title for title, _ in columns * len(spans)]
    numbers = column_numbers(len(header)) if numbered else ()
    return Body("", header, [[(title, len(columns)) for title, _ in spans]], numbers, sections)


def _flattened(parts: Sequence[Sequence[Entry]]) -> dict[tuple[str, int], list[list[Content]]]:
    """Return rows under titles that include their headings, numbering titles that repeat."""
    found, repeats = {}, Counter[str]()
    for entries in parts:
        block = ""
        for title, cells in entries:
            if cells is None:
                block = title
            else:
                name = joined([block, title], ": ")
                repeats[name] += 1
                found[name, repeats[name]] = cells
    return found

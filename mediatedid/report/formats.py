"""Plain text, Markdown, CSV and data frames."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from .cells import (
    Cell,
    Centred,
    Grid,
    Heading,
    Number,
    Row,
    continues,
    placed,
    plain_text,
    role,
    written,
)

_GAP = 2


def _aligner(column: Sequence[Cell]) -> Callable[[Cell], str]:
    """Return a function that writes a cell, padded so that the decimal points line up."""
    numbers = [cell for cell in column if isinstance(cell, Number)]
    left = max((len(cell.halves[0]) for cell in numbers), default=0)
    right = max((len(cell.halves[1] + cell.stars) for cell in numbers), default=0)

    def align(cell: Cell) -> str:
        if not isinstance(cell, Number):
            return written(cell)
        before, after = cell.halves
        return before.rjust(left) + (after + cell.stars).ljust(right)

    return align


def wrap(note: str, width: int, indent: str = "") -> list[str]:
    """Break a note into lines."""
    return textwrap.wrap(plain_text(note), width, subsequent_indent=indent, break_on_hyphens=False)


def text(grid: Grid, least_width: int = 0) -> str:
    """Return a table for a terminal."""
    aligners = [_aligner(column) for column in grid.columns]

    def texts(row: Row) -> list[str]:
        cells = row[:1] if isinstance(row[0], Heading) else row
        return [align(cell) for cell, align in zip(cells, aligners)]

    blocks = [[texts(row) for row in rows] for rows in (grid.head, *grid.sections) if rows]
    full = [row for rows in blocks for row in rows if len(row) == len(aligners)]
    widths = [max((len(row[j]) for row in full), default=0) for j in range(len(aligners))]

    def across(start: int, stop: int) -> int:
        return sum(widths[start:stop]) + _GAP * (stop - start - 1)

    for tier in reversed(grid.tiers):
        for title, start, stop in placed(tier):
            widths[start] += max(len(plain_text(title)) - across(start, stop), 0)
    longest = max((len(row[0]) for rows in blocks for row in rows), default=0)
    spare = max(max(least_width, longest) - across(0, len(widths)), 0)
    widths = [width + spare // len(widths) for width in widths]
    widths[0] += spare % len(widths)

    def line(cells: Sequence[str], sizes: Sequence[int]) -> str:
        rest = [cell.center(size) for cell, size in zip(cells[1:], sizes[1:])]
        return (" " * _GAP).join([cells[0].ljust(sizes[0]), *rest]).rstrip()

    total = across(0, len(widths))
    lines = [plain_text(grid.caption).center(total).rstrip()] if grid.caption else []
    lines.append("=" * total)
    for tier in grid.tiers:
        sizes = [widths[0], *(across(start, stop) for _, start, stop in placed(tier))]
        titles = ["", *(plain_text(title) for title, _ in tier)]
        rules = ["-" * size * bool(title) for title, size in zip(titles, sizes)]
        lines += [line(titles, sizes), line(rules, sizes)]
    bodies = ["\n".join(line(row, widths) for row in rows) for rows in blocks]
    lines += [f"\n{'-' * total}\n".join(filter(None, bodies)), "=" * total]
    return "\n".join(lines + [part for note in grid.notes for part in wrap(note, max(total, 60))])


def escape_markdown(words: str) -> str:
    """Make text safe for Markdown, within a line."""
    return re.sub(r"([\\`*_|<>~$&]|\](?=[(\[]))", r"\\\1", plain_text(words))


def _paragraph(line: str) -> str:
    """Keep a line from starting a list, a heading, a rule or a link's definition."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+#=]|\[[^\]]*\]:))", r"\1\\", line)


def markdown(grid: Grid) -> str:
    """Return a pipe table."""
    from tabulate import tabulate

    def cell_text(cell: Cell) -> str:
        escaped = escape_markdown(written(cell, "−"))
        return f"**{escaped}**" if isinstance(cell, Heading) else escaped

    table = tabulate(
        [list(map(cell_text, row)) for row in grid.rows] or [[""] * len(grid.header)],
        [escape_markdown(name) for name in grid.flat_header()],
        tablefmt="pipe",
        disable_numparse=True,
        colalign=["left"] + ["center"] * (len(grid.header) - 1),
    )
    caption = [f"**{escape_markdown(grid.caption)}**"] if grid.caption else []
    notes = [_paragraph(" ".join(map(escape_markdown, grid.notes)))] if grid.notes else []
    return "\n\n".join([*caption, table, *notes])


def _inert(words: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    words = plain_text(words)
    is_number = re.fullmatch(r"-\d+(\.\d+)?", words)
    return "'" + words if words[:1] in tuple("=+-@") and not is_number else words


def comma_separated(grid: Grid) -> str:
    """Return CSV in which numbers stay numbers.

    Stars get a column of their own, and parentheses go, since spreadsheets read them as a minus.
    """
    starred = [any(getattr(cell, "stars", "") for cell in column) for column in grid.columns]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    if grid.caption:
        writer.writerow([_inert(grid.caption)])
    for row in (grid.flat_header(), *grid.rows):
        fields = []
        for cell, has_stars in zip(row, starred):
            if isinstance(cell, Number | Centred):
                digits = cell.text if isinstance(cell, Number) else cell.body
                fields.append(re.sub(r",(?=\d)", "", digits))
            else:
                fields.append(_inert(written(cell)))
            fields += [_inert(getattr(cell, "stars", ""))] if has_stars else []
        writer.writerow([fields[0] or role(row), *fields[1:]])
    writer.writerows([_inert(note)] for note in grid.notes)
    return out.getvalue()


def _value(cell: Cell) -> Any:
    if isinstance(cell, Centred):
        return cell.values if len(cell.values) > 1 else cell.values[0]
    return cell.value if isinstance(cell, Number) else written(cell) or math.nan


def data_frame(grid: Grid, numeric: bool) -> pd.DataFrame:
    """Return the cells as they are shown, or as unrounded numbers."""
    labels: list[tuple[str, str]] = []
    rows, title = [], ""
    for section in grid.sections:
        above: list[str] = []  # a panel's title, then a block's
        fresh = False
        for row in section:
            if isinstance(row[0], Heading):
                above, fresh = [*(above if fresh else above[:-1]), written(row[0])], True
                continue
            fresh, title = False, title if continues(row) else written(row[0])
            label = f"{title}: {role(row)}" if numeric and continues(row) and role(row) else None
            labels.append((", ".join(above), label or written(row[0])))
            rows.append([(_value if numeric else written)(cell) for cell in row[1:]])
    titles = list(map(tuple, grid.titles()[1:]))
    if grid.numbers and len(set(titles)) < len(titles):
        titles = [(*own, number) for own, number in zip(titles, grid.numbers)]
    columns = pd.MultiIndex.from_tuples(titles) if len(titles[0]) > 1 else [t for (t,) in titles]
    corner = plain_text(grid.header[0]) or None
    index = pd.MultiIndex.from_tuples(labels, names=[None, corner])
    frame = pd.DataFrame(rows, index if any(b for b, _ in labels) else index.droplevel(0), columns)
    frame.attrs = {
        "caption": grid.caption and plain_text(grid.caption),
        "notes": list(map(plain_text, grid.notes)),
    }
    return frame

"""Plain text, Markdown, CSV, HTML and data frames."""

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from .cells import (
    Centred,
    Content,
    Grid,
    Heading,
    Number,
    Row,
    continues,
    in_words,
    placed,
    plain_lines,
    plain_text,
    role,
    stars_of,
    written,
)

_GAP = 2
# HTML has its style inline, so that it survives notebooks, e-mail and word processors.
_RULE, _HEAVY = "1px solid", "2px solid"
_PAGE = """<!DOCTYPE html>
<html>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>body {{font-family: "Times New Roman", Times, serif; margin: 2em}}
table {{margin: 0 auto 2em}}</style>
</head>
<body>
{body}
</body>
</html>
"""


def _aligner(column: Sequence[Content]) -> Callable[[Content], str]:
    """Return a function that writes a cell, padded so that the decimal points line up."""
    numbers = [cell for cell in column if isinstance(cell, Number)]
    left = max((len(cell.halves[0]) for cell in numbers), default=0)
    right = max((len(cell.halves[1] + cell.stars) for cell in numbers), default=0)

    def align(cell: Content) -> str:
        if not isinstance(cell, Number):
            return written(cell)
        before, after = cell.halves
        return before.rjust(left) + (after + cell.stars).ljust(right)

    return align


def _width(words: str) -> int:
    """Count a terminal's columns: two for a Chinese letter, and none for a combining accent."""
    if words.isascii():
        return len(words)
    letters = (letter for letter in words if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in letters)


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
    widths = [max((_width(row[j]) for row in full), default=0) for j in range(len(aligners))]

    def across(start: int, stop: int) -> int:
        return sum(widths[start:stop]) + _GAP * (stop - start - 1)

    for tier in reversed(grid.tiers):
        for title, start, stop in placed(tier):
            widths[start] += max(_width(plain_text(title)) - across(start, stop), 0)
    longest = max((_width(row[0]) for rows in blocks for row in rows), default=0)
    spare = max(max(least_width, longest) - across(0, len(widths)), 0)
    widths = [width + spare // len(widths) for width in widths]
    widths[0] += spare % len(widths)

    def line(cells: Sequence[str], sizes: Sequence[int]) -> str:
        first, *sizes = (size + len(cell) - _width(cell) for cell, size in zip(cells, sizes))
        rest = [cell.center(size) for cell, size in zip(cells[1:], sizes)]
        return (" " * _GAP).join([cells[0].ljust(first), *rest]).rstrip()

    total = across(0, len(widths))
    lines = [plain_text(grid.caption).center(total).rstrip()] if grid.caption else []
    lines.append("=" * total)
    for tier in grid.tiers:
        sizes = [widths[0], *(across(start, stop) for _, start, stop in placed(tier))]
        titles = ["", *(plain_text(title) for title, _ in tier)]
        rules = ["-" * size if title else "" for title, size in zip(titles, sizes)]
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

    def cell_text(cell: Content) -> str:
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


def _field(cell: Content) -> str:
    """Write a cell for CSV: a number from its value, with a decimal point and no separators."""
    if isinstance(cell, Centred):
        fields = ", ".join(map(_field, cell.numbers))
        return f"[{fields}]" if len(cell.numbers) > 1 else fields
    if not isinstance(cell, Number):
        return _inert(written(cell))
    if cell.notation is None:
        return _inert(cell.text)
    if isinstance(cell.value, int):  # a float would round a long identifier
        return str(cell.value)
    return cell.notation._replace(grouped=False).write(cell.value)


def comma_separated(grid: Grid) -> str:
    """Return CSV in which numbers stay numbers.

    Stars get a column of their own, and parentheses go, since spreadsheets read them as a minus.
    """
    starred = [any(map(stars_of, column)) for column in grid.columns]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    if grid.caption:
        writer.writerow([_inert(grid.caption)])
    for row in (grid.flat_header(), *grid.rows):
        fields = []
        for cell, has_stars in zip(row, starred):
            fields.append(_field(cell))
            if has_stars:
                fields.append(_inert(stars_of(cell)))
        writer.writerow([fields[0] or role(row), *fields[1:]])
    writer.writerows([_inert(note)] for note in grid.notes)
    return out.getvalue()


def _value(cell: Content) -> object:
    if isinstance(cell, Centred):
        values = tuple(number.value for number in cell.numbers)
        return values if len(values) > 1 else values[0]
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
        titles = [(*names, number) for names, number in zip(titles, grid.numbers)]
    columns = pd.MultiIndex.from_tuples(titles) if len(titles[0]) > 1 else [t for (t,) in titles]
    corner = plain_text(grid.header[0]) or None
    index = pd.MultiIndex.from_tuples(labels, names=[None, corner])
    frame = pd.DataFrame(rows, index if any(b for b, _ in labels) else index.droplevel(0), columns)
    frame.attrs = {
        "caption": grid.caption and plain_text(grid.caption),
        "notes": list(map(plain_text, grid.notes)),
    }
    return frame


def html_page(body: str, title: str | None) -> str:
    """Return a whole document."""
    return _PAGE.format(title=html.escape(plain_text(title or "Table")), body=body)


def _html_words(text: str) -> str:
    return "<br>".join(map(html.escape, plain_lines(text)))


def _tag(name: str, content: str, style: str, span: int = 1) -> str:
    wide = f' colspan="{span}"' if span > 1 else ""
    return f'<{name}{wide} style="{style}">{content}</{name}>'


def _size(half: str) -> float:
    """Return the width of part of a number, in digits."""
    return sum({"-": 1.13, ".": 0.5, ",": 0.5}.get(c, 1 if c.isalnum() else 0.67) for c in half)


def _room(cell: Number) -> tuple[float, float]:
    return _size(cell.halves[0]), _size(cell.halves[1]) + len(cell.stars)


def _html_cell(cell: Content, room: Sequence[float]) -> str:
    if isinstance(cell, str | Heading):
        return _html_words(cell.text if isinstance(cell, Heading) else cell)
    shown = html.escape(written(cell, "−"))
    if not isinstance(cell, Number):
        return f'<span style="white-space:nowrap">{shown}</span>'
    # Boxes of one width in each column, and an indent that brings the decimal points in line.
    style = f"width:{sum(room):.2f}ch;text-indent:{room[0] - _room(cell)[0]:.2f}ch"
    return _tag("span", shown, f"display:inline-block;text-align:left;white-space:nowrap;{style}")


def html_table(grid: Grid) -> str:
    """Return a table element."""
    count = len(grid.header)
    rooms = [
        [max(side) for side in zip(*(_room(c) for c in column if isinstance(c, Number)))]
        for column in grid.columns
    ]

    def line(row: Row, name: str) -> str:
        above = 0 if continues(row) else 0.25
        edge = "top" if name == "td" and in_words(row) else "bottom"
        style = f"font-weight:normal;vertical-align:{edge};padding:{above}em .6em .05em;text-align:"
        if isinstance(row[0], Heading):
            title = _tag("th", _html_cell(row[0], ()), f"font-style:italic;{style}left", count)
            return f"<tr>{title}</tr>"
        cells = [_html_cell(cell, room) for cell, room in zip(row, rooms)]
        align = "left;max-width:36em" if grid.prose else "center"
        rest = "".join(_tag(name, content, style + align) for content in cells[1:])
        short = ";white-space:nowrap" if len(written(row[0])) <= 24 else ""
        return f"<tr>{_tag('th', cells[0], f'{style}left{short}')}{rest}</tr>"

    size = f";font-size:{grid.points(12):g}pt" if grid.font_size else ""
    lines = [f'<table style="border-collapse:collapse;font-variant-numeric:tabular-nums{size}">']
    if grid.caption:
        style = "caption-side:top;text-align:center;padding:.4em"
        lines.append(_tag("caption", _html_words(grid.caption), style))
    lines.append(f'<thead style="border-top:{_HEAVY}">')
    for tier in grid.tiers:
        style = "font-weight:normal;text-align:center;vertical-align:bottom;padding:.25em .4em 0"
        ruled = [
            _tag("div", _html_words(t), f"border-bottom:{_RULE}") if t else "" for t, _ in tier
        ]
        titles = "".join(_tag("th", title, style, span) for title, (_, span) in zip(ruled, tier))
        lines.append(f"<tr><th></th>{titles}</tr>")
    lines += [*(line(row, "th") for row in grid.head), "</thead>"]
    sections = list(filter(None, grid.sections))
    for place, section in enumerate(sections, 1):
        last = f";border-bottom:{_HEAVY}" if place == len(sections) else ""
        lines.append(f'<tbody style="border-top:{_RULE}{last}">')
        lines += [*(line(row, "td") for row in section), "</tbody>"]
    if grid.notes:
        # A block of no width of its own takes the table's, and does not stretch it.
        notes = _tag("div", "<br>".join(map(_html_words, grid.notes)), "width:0;min-width:100%")
        style = "text-align:left;font-size:85%;padding:.4em .7em;min-width:22em"
        lines.append(f"<tfoot><tr>{_tag('td', notes, style, count)}</tr></tfoot>")
    return "\n".join([*lines, "</table>"])


def html_folded(grid: Grid) -> str:
    """Return a table that opens at a click on its caption."""
    title = _html_words(grid.caption or "Table")
    table = html_table(replace(grid, caption=None))
    return f"<details><summary>{title}</summary>\n{table}\n</details>"

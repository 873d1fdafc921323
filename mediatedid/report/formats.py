"""Plain text, HTML, Markdown and CSV."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence

from .cells import Cell, Grid, Number, Row, plain_text

_GAP = 2


def written(cell: Cell, minus: str = "-") -> str:
    """Return a cell as text."""
    return plain_text(cell) if isinstance(cell, str) else cell.body.replace("-", minus) + cell.stars


def _aligned(cell: Cell, column: Sequence[Number], space: str = " ") -> tuple[str, str]:
    """Return the padding before and after a number that lines up the decimal points."""
    if not isinstance(cell, Number):
        return "", ""
    left = max(len(number.halves[0]) for number in column) - len(cell.halves[0])
    right = max(len(number.halves[1] + number.stars) for number in column)
    return space * left, space * (right - len(cell.halves[1] + cell.stars))


def wrap(note: str, width: int, indent: str = "") -> list[str]:
    """Break a note into lines."""
    return textwrap.wrap(plain_text(note), width, subsequent_indent=indent, break_on_hyphens=False)


def text(grid: Grid, least_width: int = 0) -> str:
    """Return a table for a terminal."""
    columns = [grid.numbers(j) for j in range(len(grid.header))]

    def texts(row: Row) -> list[str]:
        return [written(c).join(_aligned(c, column)) for c, column in zip(row, columns)]

    blocks = [[texts(row) for row in rows] for rows in ([grid.header], *grid.sections) if rows]
    widths = [max(len(row[j]) for rows in blocks for row in rows) for j in range(len(columns))]
    spans, start = [], 1
    for title, span in grid.groups:
        lacking = len(plain_text(title)) - sum(widths[start : start + span]) - _GAP * (span - 1)
        widths[start] += max(lacking, 0)
        spans.append(slice(start, start + span))
        start += span
    spare = max(least_width - sum(widths) - _GAP * (len(widths) - 1), 0)
    widths = [width + spare // len(widths) for width in widths]
    widths[0] += spare % len(widths)

    def line(cells: Sequence[str], sizes: Sequence[int]) -> str:
        rest = [cell.center(size) for cell, size in zip(cells[1:], sizes[1:])]
        return (" " * _GAP).join([cells[0].ljust(sizes[0]), *rest]).rstrip()

    total = sum(widths) + _GAP * (len(widths) - 1)
    lines = [plain_text(grid.caption).center(total).rstrip()] if grid.caption else []
    lines.append("=" * total)
    if grid.groups:
        sizes = [widths[0], *(sum(w + _GAP for w in widths[span]) - _GAP for span in spans)]
        titles = ["", *(plain_text(title) for title, _ in grid.groups)]
        lines += [
            line(titles, sizes),
            line(["-" * n * bool(t) for t, n in zip(titles, sizes)], sizes),
        ]
    bodies = ["\n".join(line(row, widths) for row in rows) for rows in blocks]
    lines += [f"\n{'-' * total}\n".join(filter(None, bodies)), "=" * total]
    return "\n".join(lines + [part for note in grid.notes for part in wrap(note, max(total, 60))])


def escape_html(words: str) -> str:
    """Make text safe for HTML."""
    return html.escape(plain_text(words))


def web(grid: Grid) -> str:
    """Return an HTML table."""
    columns = [grid.numbers(j) for j in range(len(grid.header))]

    def tag(name: str, content: str, align: str, span: int = 1) -> str:
        wide = f' colspan="{span}"' if span > 1 else ""
        return f'<{name}{wide} style="text-align:{align}">{content}</{name}>'

    def line(row: Row, name: str) -> str:
        texts = [
            html.escape(written(cell, "−")).join(_aligned(cell, column, "\u2007"))
            for cell, column in zip(row, columns)
        ]
        rest = "".join(tag(name, content, "center") for content in texts[1:])
        return f"<tr>{tag('th', texts[0], 'left')}{rest}</tr>"

    lines = ['<table style="border-collapse:collapse;font-variant-numeric:tabular-nums">']
    if grid.caption:
        lines.append(f"<caption>{escape_html(grid.caption)}</caption>")
    head = [line(grid.header, "th")] if any(grid.header) else []
    if grid.groups:
        titles = "".join(tag("th", escape_html(t), "center", span) for t, span in grid.groups)
        head.insert(0, f"<tr><th></th>{titles}</tr>")
    lines += ["<thead>", *head, "</thead>"]
    for section in filter(None, grid.sections):
        rows = [line(row, "td") for row in section]
        lines += ['<tbody style="border-top:1px solid">', *rows, "</tbody>"]
    if grid.notes:
        notes = tag("td", "<br>".join(map(escape_html, grid.notes)), "left", len(columns))
        lines.append(f'<tfoot style="border-top:1px solid"><tr>{notes}</tr></tfoot>')
    return "\n".join([*lines, "</table>"])


def escape_markdown(words: str) -> str:
    """Make text safe for Markdown."""
    return re.sub(r"([\\`*_|<>~$&]|\](?=\())", r"\\\1", plain_text(words))


def markdown(grid: Grid) -> str:
    """Return a pipe table."""
    from tabulate import tabulate

    table = tabulate(
        [[escape_markdown(written(cell, "−")) for cell in row] for row in grid.rows],
        [escape_markdown(name) for name in grid.flat_header()],
        tablefmt="pipe",
        disable_numparse=True,
        colalign=["left"] + ["center"] * (len(grid.header) - 1),
    )
    caption = [f"**{escape_markdown(grid.caption)}**"] if grid.caption else []
    notes = [" ".join(map(escape_markdown, grid.notes))] if grid.notes else []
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
    starred = [any(getattr(r[j], "stars", "") for r in grid.rows) for j in range(len(grid.header))]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    if grid.caption:
        writer.writerow([_inert(grid.caption)])
    for row in (grid.flat_header(), *grid.rows):
        fields = []
        for cell, has_stars in zip(row, starred):
            if isinstance(cell, str):
                fields.append(_inert(cell))
            else:
                fields.append(
                    cell.text if isinstance(cell, Number) else re.sub(r",(?=\d)", "", cell.body)
                )
            fields += [_inert(getattr(cell, "stars", ""))] if has_stars else []
        if not fields[0] and any(getattr(cell, "parenthesised", False) for cell in row):
            fields[0] = "std. err."
        writer.writerow(fields)
    writer.writerows([_inert(note)] for note in grid.notes)
    return out.getvalue()

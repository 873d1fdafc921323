"""HTML, with its style inline so that it survives notebooks, e-mail and word processors."""

import html
from collections.abc import Sequence

from .cells import (
    Cell,
    Grid,
    Heading,
    Number,
    Row,
    continues,
    in_words,
    plain_lines,
    plain_text,
    written,
)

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


def page(body: str, title: str | None) -> str:
    """Return a whole document."""
    return _PAGE.format(title=html.escape(plain_text(title or "Table")), body=body)


def _words(text: str) -> str:
    return "<br>".join(map(html.escape, plain_lines(text)))


def _tag(name: str, content: str, style: str, span: int = 1) -> str:
    wide = f' colspan="{span}"' if span > 1 else ""
    return f'<{name}{wide} style="{style}">{content}</{name}>'


def _size(half: str) -> float:
    """Return the width of part of a number, in digits."""
    return sum({"-": 1.13, ".": 0.5, ",": 0.5}.get(c, 1 if c.isalnum() else 0.67) for c in half)


def _room(cell: Number) -> tuple[float, float]:
    return _size(cell.halves[0]), _size(cell.halves[1]) + len(cell.stars)


def _cell(cell: Cell, room: Sequence[float]) -> str:
    if isinstance(cell, str | Heading):
        return _words(cell.text if isinstance(cell, Heading) else cell)
    text = html.escape(written(cell, "−"))
    if not isinstance(cell, Number):
        return f'<span style="white-space:nowrap">{text}</span>'
    # Boxes of one width in each column, and an indent that brings the decimal points in line.
    style = f"width:{sum(room):.2f}ch;text-indent:{room[0] - _room(cell)[0]:.2f}ch"
    return _tag("span", text, f"display:inline-block;text-align:left;white-space:nowrap;{style}")


def table(grid: Grid) -> str:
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
            title = _tag("th", _cell(row[0], ()), f"font-style:italic;{style}left", count)
            return f"<tr>{title}</tr>"
        cells = [_cell(cell, room) for cell, room in zip(row, rooms)]
        align = "left;max-width:36em" if grid.prose else "center"
        rest = "".join(_tag(name, content, style + align) for content in cells[1:])
        short = ";white-space:nowrap" if len(written(row[0])) <= 24 else ""
        return f"<tr>{_tag('th', cells[0], f'{style}left{short}')}{rest}</tr>"

    size = f";font-size:{grid.points(12):g}pt" if grid.font_size else ""
    lines = [f'<table style="border-collapse:collapse;font-variant-numeric:tabular-nums{size}">']
    if grid.caption:
        style = "caption-side:top;text-align:center;padding:.4em"
        lines.append(_tag("caption", _words(grid.caption), style))
    lines.append(f'<thead style="border-top:{_HEAVY}">')
    for tier in grid.tiers:
        style = "font-weight:normal;text-align:center;vertical-align:bottom;padding:.25em .4em 0"
        ruled = [_tag("div", _words(t), f"border-bottom:{_RULE}") if t else "" for t, _ in tier]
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
        notes = _tag("div", "<br>".join(map(_words, grid.notes)), "width:0;min-width:100%")
        style = "text-align:left;font-size:85%;padding:.4em .7em;min-width:22em"
        lines.append(f"<tfoot><tr>{_tag('td', notes, style, count)}</tr></tfoot>")
    return "\n".join([*lines, "</table>"])

"""A table on a LaTeX page: its rows, its float, its notes, and how it is made to fit.

Only the document knows its line width and fonts, so the code that we write measures the table
and takes smaller type until it fits. What we decide here is where titles break, and whether the
table is too long for any page.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from ..errors import InputError
from .cells import Content, Grid, Heading, Number, Row, continues, placed
from .letters import beyond_core, escape, superscript
from .widths import Widths, broken, cell_width, note_lines

#: The article class at 10pt: its line in ems, and its page in lines.
_LINE, _PAGE = 34.5, 45
#: Wider than this, in ems, a table that cannot be scaled would need illegible type.
_WIDEST = 44
_STEPS = (("small", 4), ("footnotesize", 3), ("scriptsize", 2))
_MEASURE = r"\sbox0{\tablebody}"
_ZEROS = str.maketrans("123456789", "0" * 9)
_INDENT = r"\enspace "


class Tabular:
    """A grid set for a line of the given width, in ems."""

    def __init__(self, grid: Grid, line: float) -> None:
        self.grid, self.widths = grid, Widths(grid, line)
        self._paddings = [_paddings(column) for column in grid.columns]
        #: Lines of type, counting a rule as a third of one. It grows as rows are written.
        self.height = 0.7
        self.head = self._head()
        self._body = self._sections()

    @property
    def layout(self) -> str:
        """The column types. Stars hang outside their cell, so they get room of their own."""
        return "l" + "".join(
            rf"c@{{\hspace{{{stars:.2f}em}}\hspace{{{gaps}\tabcolsep}}}}" if stars else "c"
            for stars, gaps in zip(self.widths.stars[1:], [2] * (len(self.grid.header) - 2) + [""])
        )

    def body(self, breakable: bool = False) -> list[str]:
        """Return the rows. Across pages, a heading or an estimate stays with the next row."""
        return [f"{code}*" if breakable and held else code for code, held in self._body]

    def code(self, body: Sequence[str] | None = None) -> str:
        """Return the tabular environment."""
        rows = [*self.head, *(self.body() if body is None else body), r"\bottomrule"]
        return "\n".join([rf"\begin{{tabular}}{{{self.layout}}}", *rows, r"\end{tabular}"])

    def widest_row(self) -> str:
        """Return the cells of a made-up row that is as wide as the widest in each column."""
        stacks = []
        for place, column in enumerate(self.grid.columns):
            room = self.widths.columns[place]
            sizes: dict[str, float] = {}
            for cell in dict.fromkeys(cell for cell in column if not isinstance(cell, Number)):
                lines = broken(cell, room) if isinstance(cell, str) else [cell]
                for depth, line in enumerate(lines):
                    code = escape(line) if isinstance(line, str) else self._cell(line, place)[0]
                    if depth and not place:
                        sizes[_INDENT + code] = cell_width(line) + 0.5
                    else:
                        sizes[code] = cell_width(line)
            # The estimate is rough, so the runners-up are measured too. Numbers are all alike.
            widest = sorted(filter(None, sizes), key=sizes.__getitem__)[-4:]
            numbers = [cell for cell in column if isinstance(cell, Number)][:1]
            stacks.append(_stack([self._cell(n, place)[0] for n in numbers] + widest or [""], "l"))
        return _joined(stacks)

    def _text(self, text: str, room: float, align: str = "c", edge: str = "b") -> tuple[str, int]:
        lines = [escape(line) for line in broken(text, room)]
        if align == "l":
            lines[1:] = [_INDENT + line for line in lines[1:]]
        return _stack(lines, align, edge), len(lines)

    def _line(self, cells: Sequence[tuple[str, int]]) -> str:
        self.height += max(lines for _, lines in cells)
        return _joined([code for code, _ in cells]) + r" \\"

    def _head(self) -> list[str]:
        lines = [r"\toprule"]
        for tier in self.grid.tiers:
            titles, rules = [("", 1)], []
            for title, start, stop in placed(tier):
                code, count = self._text(title, self.widths.across(start, stop))
                titles.append((rf"\multicolumn{{{stop - start}}}{{c}}{{{code}}}", count))
                rules += [rf"\cmidrule(lr){{{start + 1}-{stop}}}"] if title else []
            lines += [self._line(titles), " ".join(rules)]
        lines += [self._row(row) for row in self.grid.head]
        self.height += 0.4 * (len(self.grid.tiers) + 1)
        return [*lines, r"\midrule"] if self.grid.head else lines

    def _sections(self) -> list[tuple[str, bool]]:
        lines: list[tuple[str, bool]] = []
        for section in filter(None, self.grid.sections):
            if lines:
                lines.append((r"\midrule", False))
            self.height += 0.4
            for before, row, after in zip([None, *section], section, [*section[1:], None]):
                is_heading = isinstance(row[0], Heading)
                if is_heading and before is not None and not isinstance(before[0], Heading):
                    lines.append((r"\addlinespace", False))
                    self.height += 0.4
                # A label ends beside its estimate, so that the standard error follows at once.
                held = is_heading or bool(after and continues(after))
                lines.append((self._row(row, "b" if held else "t"), held))
        return lines

    def _row(self, row: Row, edge: str = "b") -> str:
        if not isinstance(row[0], Heading):
            return self._line([self._cell(cell, place, edge) for place, cell in enumerate(row)])
        code, count = self._text(row[0].text, max(self.widths.across(0, len(row)), 20), "l")
        return self._line([(rf"\multicolumn{{{len(row)}}}{{l}}{{\textit{{{code}}}}}", count)])

    def _cell(self, cell: Content, place: int, edge: str = "b") -> tuple[str, int]:
        if isinstance(cell, str | Heading):
            text = cell.text if isinstance(cell, Heading) else cell
            return self._text(text, self.widths.columns[place], "c" if place else "l", edge)
        code = _digits(cell.body) + (rf"\rlap{{{superscript(cell.stars)}}}" if cell.stars else "")
        if isinstance(cell, Number):
            before, after = self._paddings[place][_shapes(cell)]
            code = before + code + after
        return code, 1


def _texts(grid: Grid) -> list[str]:
    """Return all the words in a grid."""
    cells = [cell.text if isinstance(cell, Heading) else cell for row in grid.rows for cell in row]
    titles = [title for tier in grid.tiers for title, _ in tier]
    words = [cell if isinstance(cell, str) else cell.stars for cell in cells]
    return [*grid.header, *titles, *words, *grid.notes, grid.caption or ""]


def _guarded(code: str) -> str:
    """Keep the start of a line from being read as the options of the line break before it."""
    return "{}" + code if code.lstrip()[:1] in ("[", "*") else code


def _joined(cells: Sequence[str]) -> str:
    return _guarded(" & ".join(cells))


def _stack(lines: Sequence[str], align: str, edge: str = "b") -> str:
    if len(lines) == 1:
        return lines[0]
    rows = r"\\ ".join(map(_guarded, lines))
    return rf"\begin{{tabular}}[{edge}]{{@{{}}{align}@{{}}}}{rows}\end{{tabular}}"


def _digits(text: str) -> str:
    return escape(text.replace("-", "−").replace("inf", "∞"))


def _shapes(cell: Number) -> tuple[str, str]:
    """Return a number's two halves with zeros for digits, which are all equally wide."""
    before, after = (half.translate(_ZEROS).replace("inf", "∞") for half in cell.halves)
    return before, after


def _paddings(column: Sequence[Content]) -> dict[tuple[str, str], list[str]]:
    """Return the invisible characters that fill each shape of number up to the column's widest."""
    shapes = {_shapes(cell) for cell in column if isinstance(cell, Number)}
    widest: list[Counter[str]] = [reduce(or_, map(Counter, side)) for side in zip(*shapes)]

    def padding(half: str, full: Counter[str]) -> str:
        lacking = "".join(sorted((full - Counter(half)).elements()))
        return rf"\phantom{{{_digits(lacking)}}}" if lacking else ""

    return {shape: list(map(padding, shape, widest)) for shape in shapes}


def tabular(grid: Grid, fit: bool = True) -> str:
    """Return the bare tabular environment."""
    return _set(grid, fit).code()


def table(grid: Grid, label: str | None, position: str, fit: bool = True) -> str:
    """Return a numbered table: a float if it can fit on a page, and otherwise a longtable."""
    if label and set(label) & set("\\{}%#~"):
        raise InputError(f"label={label!r} is a LaTeX key and cannot hold \\ {{ }} % # or ~.")
    if not re.fullmatch(r"[htbpH!]*", position):
        raise InputError(f"position={position!r} is not a float's placement, such as 'htbp'.")
    caption = [rf"\caption{{{escape(grid.caption)}}}"] if grid.caption else []
    key = [rf"\label{{{label}}}"] if label else []
    body = _set(grid, fit)
    if fit and _height(body) > _PAGE:
        return with_needs(_long(body, "".join(caption + key) if caption else ""), [grid])
    title = [*caption, *key, r"\smallskip"] if caption else key
    start, end = (rf"\begin{{table}}[{position}]" if position else r"\begin{table}"), r"\end{table}"
    lines = []
    if fit and body.widths.total > _WIDEST and "H" not in position:
        # In two-column text, a wide table takes both columns. The braces hide the choice from
        # beamer, which pairs up a frame's environments before it runs them.
        lines = [
            rf"\def\tablestart{{{start}}}\def\tableend{{{end}}}",
            r"\ifdim\columnwidth<.6\textwidth",
            r"\def\tablestart{\begin{table*}[tp]}\def\tableend{\end{table*}}\fi",
        ]
        start, end = r"\tablestart", r"\tableend"
    blocks = _stacked(body) if fit else [_boxed(body, fit=False)]
    per_page = max(int(0.75 * _PAGE / _height(body)), 1)
    for first in range(0, len(blocks), per_page):
        if first:
            title = [rf"\textit{{{_continued(bool(caption))}}}\par\smallskip"]
        lines += [start, r"\centering", *title, *blocks[first : first + per_page], end]
    return with_needs("\n".join(lines), [grid])


def in_place(grid: Grid) -> str:
    """Return an unnumbered table that stays where it is put."""
    body = _set(grid, True)
    title = [rf"{escape(grid.caption)}\par\nopagebreak\smallskip"] if grid.caption else []
    if _height(body) > _PAGE:
        return "\n".join([*(rf"\medskip\noindent {line}" for line in title), _long(body, "")])
    return "\n".join([r"\begin{center}", *title, *_stacked(body), r"\end{center}"])


def with_needs(code: str, grids: Sequence[Grid]) -> str:
    """Start with a comment that names what the code needs, if that is more than booktabs."""
    symbols, foreign = beyond_core([text for grid in grids for text in _texts(grid)])
    needs = {
        "graphicx": r"\resizebox" in code,
        "longtable": r"\begin{longtable}" in code,
        "float": r"\begin{table}[H]" in code,
        "amssymb": symbols,
    }
    packages = ",".join(["booktabs", *(name for name, needed in needs.items() if needed)])
    if not (any(needs.values()) or foreign):
        return code
    fonts = f", and a font that has {foreign[:12]}" if foreign else ""
    return f"% Needs \\usepackage{{{packages}}}{fonts}\n{code}"


def _set(grid: Grid, fit: bool) -> Tabular:
    return Tabular(grid, _room(grid) if fit else float("inf"))


def _room(grid: Grid) -> float:
    """Return the line's width in ems of the table's own type, whose letters widen as it shrinks."""
    return _LINE * 10 / (2 + 0.8 * grid.points(10))


def _height(body: Tabular) -> float:
    """Return the table's height with its caption and notes, in lines of ordinary type."""
    notes = note_lines(body.grid.notes, max(min(body.widths.total, _LINE), 20))
    return body.height * body.grid.points(10) / 10 + notes + (2.2 if body.grid.caption else 0)


def _blocks(grid: Grid) -> list[Tabular]:
    """Split a table into runs of columns that fit the line."""
    blocks = grid.in_blocks(lambda block: Widths(block, _room(grid)).total <= _room(grid))
    return [_set(block, True) for block in blocks]


def _stacked(body: Tabular) -> list[str]:
    """Return a short table's code: whole, or in blocks if scaling would make it illegible."""
    if body.widths.total <= 1.7 * _WIDEST:
        return [_boxed(body, fit=True)]
    return [f"{{{_boxed(block, fit=True)}\\par}}\\medskip" for block in _blocks(body.grid)]


def _continued(numbered: bool) -> str:
    return r"\tablename~\thetable{} (continued)" if numbered else "(continued)"


def _font(grid: Grid) -> list[str]:
    size = grid.font_size
    if size is None or isinstance(size, str):
        return [f"\\{size}"] if size else []
    return [rf"\fontsize{{{size:g}}}{{{1.2 * size:g}}}\selectfont"]


def _fitting(body: Tabular, steps: Sequence[tuple[str, int]]) -> Iterator[str]:
    """Yield the code that narrows the table in box 0 until it fits the line."""
    for size, gap in steps[-1:] if body.grid.font_size else steps:
        font = "" if body.grid.font_size else f"\\{size}"
        yield rf"\ifdim\wd0>\linewidth {font}\setlength{{\tabcolsep}}{{{gap}pt}}{_MEASURE}\fi"


def _widening(body: Tabular) -> Iterator[str]:
    """Yield the code that spreads a narrow table, if its notes would otherwise run long."""
    if note_lines(body.grid.notes, max(body.widths.total, 10)) > 3.5:
        extra = rf"\dimexpr(.7\linewidth-\wd0)/{2 * len(body.grid.header)}"
        yield rf"\ifdim\wd0<.7\linewidth \addtolength{{\tabcolsep}}{{{extra}}}{_MEASURE}\fi"


def _notes(grid: Grid) -> str:
    size = r"\scriptsize" if grid.points(10) < 8 else r"\footnotesize"
    return rf"{size}\raggedright \textit{{Notes:}} " + "\n".join(map(escape, grid.notes))


def _boxed(body: Tabular, fit: bool) -> str:
    """Return the code that fits the table, and sets the notes to its width."""
    lines = [*_font(body.grid), r"\def\tablebody{%", body.code() + "}", _MEASURE]
    if fit:
        lines += _widening(body)
        if _height(body) > 0.7 * _PAGE and not body.grid.font_size:
            room = rf"\dimexpr\textheight-{_height(body) - body.height + 1:.0f}\baselineskip"
            for size, _ in _STEPS:
                lines.append(rf"\ifdim\dimexpr\ht0+\dp0>{room}\relax \{size}{_MEASURE}\fi")
        lines += _fitting(body, _STEPS)
        if body.widths.natural * body.grid.points(10) / 10 > 1.03 * _LINE:
            scale = r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}"
            lines.append(rf"\ifdim\wd0>\linewidth \ifdefined\resizebox {scale}\fi\fi")
    if body.grid.notes:
        lines += [
            r"\begin{minipage}{\ifdim\wd0<10em 10em\else\wd0\fi}",
            r"\centerline{\usebox0}\smallskip",
            _notes(body.grid),
            r"\end{minipage}",
        ]
    else:
        lines.append(r"\usebox0")
    return "\n".join(lines)


def _long(body: Tabular, caption: str) -> str:
    """Return longtables: one, or if the table is also very wide, one for each run of columns."""
    grid = body.grid
    fits = body.widths.total <= (_room(grid) if grid.font_size else _WIDEST)
    first, *rest = [body] if fits else _blocks(grid)
    tables = [_longtable(first, caption, numbered=bool(caption))]
    for block in rest:
        title = _across(len(block.grid.header), "(continued: further columns)")
        tables.append(_longtable(block, title, numbered=False))
    return "\n".join(tables)


def _across(count: int, words: str) -> str:
    return rf"\multicolumn{{{count}}}{{l}}{{\rlap{{\textit{{{words}}}}}}}"


def _longtable(body: Tabular, title: str, numbered: bool) -> str:
    grid, count, widest = body.grid, len(body.grid.header), body.widest_row()
    # The widest row is measured to choose the font. It also starts each head, unseen, so that
    # the columns line up from the first run of LaTeX.
    head = [widest + r" \kill", *body.head]
    notes = (
        rf"\multicolumn{{{count}}}{{@{{}}l@{{}}}}{{\parbox[t]{{\tablewidth}}{{{_notes(grid)}}}}}"
    )
    lines = [
        r"\begingroup",
        *_font(grid),
        r"\def\tablebody{%",
        body.code([widest + r" \\"]) + "}",
        _MEASURE,
        *_widening(body),
        *_fitting(body, (*_STEPS, ("tiny", 2))),
        r"\edef\tablewidth{\the\wd0}\setlength{\LTcapwidth}{\linewidth}",
        rf"\begin{{longtable}}{{{body.layout}}}",
        *([title + r" \\"] if title else []),
        *head,
        r"\endfirsthead",
        _across(count, _continued(numbered)) + r"\\",
        *head,
        r"\endhead",
        r"\bottomrule",
        r"\endfoot",
        *([r"\bottomrule", notes + r" \\", r"\endlastfoot"] if grid.notes else []),
        *body.body(breakable=True),
        r"\end{longtable}",
        *([] if numbered else [r"\addtocounter{table}{-1}"]),
        r"\endgroup",
    ]
    return "\n".join(lines)

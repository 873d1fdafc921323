"""LaTeX that needs the booktabs package and nothing else."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from ..errors import InputError
from .cells import Cell, Centred, Grid, Latex, Number

_ESCAPES = {
    **{character: "\\" + character for character in "_%&#${}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "≠": r"$\neq$",
    "∞": r"$\infty$",
    "ϖ": r"$\varpi$",
    "ς": r"$\varsigma$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
    **{c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγδεζηθικμνξπρστυφχψω"},
    **{c: f"$\\{unicodedata.name(c).split()[-1].title()}$" for c in "ΓΔΘΞΠΣΥΦΨΩ"},
}
_SIGN = re.compile(r"(?<![^\s(\[=,])-(?=\d|inf\b)")
_STAR_WIDTH = 0.45  # em


def escape(text: str) -> str:
    """Make text safe for LaTeX, unless it is marked as LaTeX already."""
    if isinstance(text, Latex):
        return str.__str__(text)
    signed = _SIGN.sub("−", unicodedata.normalize("NFC", " ".join(text.split())))
    escaped = "".join(_ESCAPES.get(character, character) for character in signed)
    # After a line break, these would be read as its options.
    return "{}" + escaped if escaped[:1] in ("[", "*") else escaped


def superscript(stars: str) -> str:
    """Raise stars or another symbol."""
    return f"$^{{{stars}}}$" if set(stars) == {"*"} else rf"\textsuperscript{{{escape(stars)}}}"


def tabular(grid: Grid) -> str:
    """Return the bare tabular environment."""
    columns = [grid.numbers(column) for column in range(len(grid.header))]
    layout = "l"
    for column in range(1, len(grid.header)):
        stars = max((len(getattr(row[column], "stars", "")) for row in grid.rows), default=0)
        # Stars hang outside their cell, so they get room of their own.
        layout += rf"c@{{\hspace{{{0.6 + _STAR_WIDTH * stars:.2f}em}}}}" if stars else "c"
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
    if grid.groups:
        titles = [rf"\multicolumn{{{span}}}{{c}}{{{escape(t)}}}" for t, span in grid.groups]
        rules, start = [], 2
        for title, span in grid.groups:
            rules += [rf"\cmidrule(lr){{{start}-{start + span - 1}}}"] if title else []
            start += span
        lines += [_line(["", *titles]), " ".join(rules)]
    blocks = [[_line(list(map(escape, grid.header)))]] if any(grid.header) else []
    for section in filter(None, grid.sections):
        blocks.append([_line(list(map(_cell, row, columns))) for row in section])
    lines.append("\n\\midrule\n".join("\n".join(block) for block in blocks))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def floating(grid: Grid, label: str | None, position: str) -> str:
    """Return a table float, with the notes set to the width of the table."""
    lines = [rf"\begin{{table}}[{position}]", r"\centering"]
    if grid.caption:
        lines.append(rf"\caption{{{escape(grid.caption)}}}")
    if label:
        if set(label) & set("\\{}%#~"):
            raise InputError(f"label={label!r} is a LaTeX key and cannot hold \\ {{ }} % # or ~.")
        lines.append(rf"\label{{{label}}}")
    if grid.caption:
        lines.append(r"\smallskip")
    if grid.notes:
        lines += [
            r"\sbox0{%",
            tabular(grid) + "}",
            r"\begin{minipage}{\ifdim\wd0<10em 10em\else\wd0\fi}",
            r"\centerline{\usebox0}\smallskip",
            r"\footnotesize\raggedright \textit{Notes:} " + "\n".join(map(escape, grid.notes)),
            r"\end{minipage}",
        ]
    else:
        lines.append(tabular(grid))
    return "\n".join([*lines, r"\end{table}"])


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(cell: Cell, column: Sequence[Number]) -> str:
    if isinstance(cell, str):
        return escape(cell)
    text = _signs(cell.body) + (rf"\rlap{{{superscript(cell.stars)}}}" if cell.stars else "")
    if isinstance(cell, Centred):
        return text
    return _padding(cell, column, 0) + text + _padding(cell, column, 1)


def _signs(text: str) -> str:
    return text.replace("-", "$-$").replace("inf", r"$\infty$")


def _padding(cell: Number, column: Sequence[Number], side: int) -> str:
    """Fill one side with invisible characters, up to what any number in the column has there."""

    def shapes(number: Number) -> Counter[str]:
        return Counter(re.sub(r"\d", "0", number.halves[side]))

    widest: Counter[str] = Counter()
    for number in column:
        widest |= shapes(number)
    lacking = "".join(sorted((widest - shapes(cell)).elements()))
    return rf"\phantom{{{_signs(lacking)}}}" if lacking else ""

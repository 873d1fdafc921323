"""The printed summary: a statsmodels ``Summary`` whose exports escape their text."""

from collections.abc import Sequence
from itertools import zip_longest

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from .._files import PathLike
from . import formats, latex
from .cells import Grid
from .table import RENDERERS, Exportable, deliver

WIDTH = 78
Facts = Sequence[tuple[str, str]]


class Summary(Exportable, StatsmodelsSummary):
    """A title, short facts in two columns, long facts, tables, and notes.

    Like a table it has ``as_text``, ``as_latex``, ``as_html``, ``as_markdown`` and ``as_csv``.
    """

    def __init__(
        self, title: str, facts: Facts, details: Facts, grids: Sequence[Grid], notes: Sequence[str]
    ) -> None:
        StatsmodelsSummary.__init__(self)
        self._title, self._facts, self._details, self._grids = title, facts, details, grids
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self._top = Grid(["", ""], [facts, details], caption=title)
        self.extra_txt = "\n".join(self._notes)
        self.tables = [
            SimpleTable([[formats.written(cell) for cell in row] for row in grid.rows], grid.header)
            for grid in (self._top, *grids)
            if grid.rows
        ]

    def as_latex(self, path: PathLike | None = None) -> str:
        """Return LaTeX for the body of a document, and write it if `path` is given."""
        parts = [rf"\noindent\textbf{{{latex.escape(self._title)}}}"]
        parts += [rf"\noindent {latex.escape(f'{k}: {v}')}" for k, v in self._top.rows]
        for grid in self._grids:
            caption = rf"{latex.escape(grid.caption)}\\[2pt]" if grid.caption else ""
            parts.append(f"\\begin{{center}}{caption}\n{latex.tabular(grid)}\n\\end{{center}}")
        parts += [rf"\noindent{{\footnotesize {latex.escape(note)}\par}}" for note in self._notes]
        return deliver("\n\n".join(parts), path)

    def _repr_latex_(self) -> None:
        """Leave notebooks to the HTML form, since they cannot typeset tables."""

    def _render(self, form: str) -> str:
        if form == "text":
            return self._text()
        *grids, last = (self._top, *self._grids)
        last = Grid(last.header, last.sections, last.groups, self._notes, last.caption)
        return "\n\n".join(RENDERERS[form](grid) for grid in (*grids, last) if grid.rows)

    def _text(self) -> str:
        def pair(fact: tuple[str, str] | None) -> str:
            return f"{fact[0]}: {fact[1].rjust(WIDTH // 2 - 4 - len(fact[0]))}" if fact else ""

        half = (len(self._facts) + 1) // 2
        columns = zip_longest(self._facts[:half], self._facts[half:])
        lines = [self._title.center(WIDTH).rstrip(), "=" * WIDTH]
        lines += [f"{pair(left)}    {pair(right)}".rstrip() for left, right in columns]
        lines += ["-" * WIDTH] if self._facts and self._details else []
        margin = max((len(name) for name, _ in self._details), default=0) + 2
        for name, value in self._details:
            first, *rest = formats.wrap(value, WIDTH - margin)
            lines += [f"{name}:".ljust(margin) + first, *(" " * margin + part for part in rest)]
        for grid in self._grids:
            lines += [""] * bool(grid.caption) + [formats.text(grid, WIDTH)]
        if self._notes:
            lines += ["", "Notes:"]
            lines += [part for note in self._notes for part in formats.wrap(note, WIDTH, "    ")]
        return "\n".join(lines)

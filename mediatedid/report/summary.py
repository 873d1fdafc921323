"""The printed summary: a statsmodels ``Summary`` whose exports escape their text."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import pandas as pd
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from .._arguments import strict
from .._files import PathLike
from . import formats, latex
from .cells import Grid, plain_text, written
from .letters import escape
from .table import Exportable, deliver

WIDTH = 78
Facts = Sequence[tuple[str, str]]


class Summary(Exportable, StatsmodelsSummary):  # type: ignore[misc]  # statsmodels has no types
    """A title, short facts in two columns, long facts, tables, and notes.

    It exports as a `Table` does, and every format holds all of it.
    """

    def __init__(
        self, title: str, facts: Facts, details: Facts, grids: Sequence[Grid], notes: Sequence[str]
    ) -> None:
        self._title, self._facts, self._details, self._tables = title, facts, details, grids
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self._top = Grid(["", ""], [facts, details], caption=title, prose=True)
        self.extra_txt = "\n".join(self._notes)

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The tables, in statsmodels' form."""
        return [
            SimpleTable([[written(cell) for cell in row] for row in grid.rows], grid.flat_header())
            for grid in (self._top, *self._tables)
            if grid.rows
        ]

    def as_latex(self, path: PathLike | None = None) -> str:
        """Return LaTeX for the body of a document, and write it if `path` is given."""
        facts = [rf"\noindent {escape(f'{name}: {text}')}\par" for name, text in self._top.rows]
        notes = [rf"\noindent {escape(note)}\par" for note in self._notes]
        parts = [
            rf"\noindent\textbf{{{escape(self._title)}}}",
            "\n".join([r"\begin{flushleft}", *facts, r"\end{flushleft}"]) if facts else "",
            *map(latex.in_place, self._tables),
            "\n".join([r"{\footnotesize\raggedright", *notes, "}"]) if notes else "",
        ]
        return deliver(latex.with_needs("\n\n".join(filter(None, parts)), self._grids()), path)

    @strict
    def as_frame(self, *, numeric: bool = False) -> pd.DataFrame:
        """Return the first table as a data frame, with all the notes in its ``attrs``."""
        frame = formats.data_frame(self._tables[0], numeric)
        notes = [note for grid in self._grids() for note in grid.notes]
        frame.attrs["notes"] = list(map(plain_text, notes))
        return frame

    def _repr_latex_(self) -> None:
        """Leave notebooks to the HTML form, since they cannot typeset tables."""

    def _repr_html_(self) -> str:
        """Show the first table with the notes, and fold the rest away, to fit one screen."""
        first, *rest = self._tables or [self._top]
        repeats = (first.caption or self._title).casefold() == self._title.casefold()
        title = self._title if repeats else f"{self._title}: {first.caption}"
        parts = [formats.html_table(*self._noted([replace(first, caption=title)]))]
        if self._tables and self._top.rows:
            rest.append(replace(self._top, caption="Model and data"))
        return "\n".join([*parts, *map(formats.html_folded, rest)])

    def _noted(self, grids: Sequence[Grid]) -> list[Grid]:
        *others, last = grids
        return [*others, replace(last, notes=[*last.notes, *self._notes])]

    def _grids(self) -> Sequence[Grid]:
        return self._noted([grid for grid in (self._top, *self._tables) if grid.rows])

    def _text(self) -> str:
        def pair(fact: tuple[str, str] | None) -> str:
            return f"{fact[0]}: {fact[1].rjust(WIDTH // 2 - 4 - len(fact[0]))}" if fact else ""

        half = (len(self._facts) + 1) // 2
        columns = zip_longest(self._facts[:half], self._facts[half:])
        lines = [self._title.center(WIDTH).rstrip(), "=" * WIDTH]
        lines += [f"{pair(left)}    {pair(right)}".rstrip() for left, right in columns]
        lines += ["-" * WIDTH] if self._facts and self._details else []
        margin = min(max((len(name) for name, _ in self._details), default=0) + 2, WIDTH // 2)
        for name, value in self._details:
            first, *rest = formats.wrap(value, WIDTH - margin) or [""]
            lines += [f"{name}: ".ljust(margin) + first, *(" " * margin + part for part in rest)]
        for grid in self._tables:
            if grid.caption:
                lines.append("")
            lines.append(formats.text(grid, WIDTH))
        if self._notes:
            lines += ["", "Notes:"]
            lines += [part for note in self._notes for part in formats.wrap(note, WIDTH, "    ")]
        return "\n".join(lines)

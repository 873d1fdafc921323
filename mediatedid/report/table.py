"""A table that can be written in any format."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._arguments import strict
from .._files import PathLike, write_atomically
from . import formats, latex
from .cells import Grid, label_text, to_cell


def deliver(text: str, path: PathLike | None) -> str:
    """Return the text, after writing it as UTF-8 if a path is given."""
    if path is not None:
        write_atomically(path, text.encode())
    return text


class Exportable:
    """Prints as text, and shows as HTML in a notebook."""

    def as_text(self, path: PathLike | None = None) -> str:
        """Return plain text, and write it if `path` is given."""
        return deliver(self._render("text"), path)

    def as_html(self, path: PathLike | None = None) -> str:
        """Return HTML, and write it if `path` is given."""
        return deliver(self._render("html"), path)

    def as_markdown(self, path: PathLike | None = None) -> str:
        """Return Markdown, and write it if `path` is given."""
        return deliver(self._render("markdown"), path)

    def as_csv(self, path: PathLike | None = None) -> str:
        """Return CSV, and write it if `path` is given."""
        return deliver(self._render("csv"), path)

    def _render(self, form: str) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.as_text()

    def __str__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


RENDERERS: Mapping[str, Any] = {
    "text": formats.text,
    "html": formats.web,
    "markdown": formats.markdown,
    "csv": formats.comma_separated,
}


@dataclass(frozen=True, repr=False)
class Table(Exportable):
    """A table of results, as `summary_col` returns it.

    It has ``as_text``, ``as_latex``, ``as_html``, ``as_markdown`` and ``as_csv``. Each returns
    the text and takes an optional path; a failed write leaves an existing file whole.

    Examples
    --------
    >>> import mediatedid as md
    >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
    >>> res.table(stars=False).as_csv().splitlines()[0]
    ',Estimate'
    """

    grid: Grid
    label: str | None = None

    @strict
    def as_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        tabular: bool = False,
        position: str = "htbp",
    ) -> str:
        r"""Return LaTeX that compiles with ``\usepackage{booktabs}`` alone.

        Parameters
        ----------
        path : str or path, optional
            A file to write.
        caption, label : str, optional
            The float's caption and its key for ``\ref``.
        tabular : bool, default False
            Give only the ``tabular`` environment, without float, caption or notes.
        position : str, default "htbp"
            The float's placement.

        Returns
        -------
        str
        """
        if tabular:
            return deliver(latex.tabular(self.grid), path)
        grid = replace(self.grid, caption=caption or self.grid.caption)
        return deliver(latex.floating(grid, label or self.label, position), path)

    def _render(self, form: str) -> str:
        return RENDERERS[form](self.grid)


def frame_grid(frame: pd.DataFrame, digits: int | Mapping[str, int], caption: str = "") -> Grid:
    """Lay out a data frame, with the same digits for all columns or digits by column."""
    places = [digits if isinstance(digits, int) else digits[name] for name in frame.columns]
    rows = [
        [label_text(label), *map(to_cell, values, places)]
        for label, *values in frame.itertuples(name=None)
    ]
    corner = ", ".join(str(name) for name in frame.index.names if name is not None)
    return Grid([corner, *map(label_text, frame.columns)], [rows], caption=caption or None)

"""How a result shows itself: summary, table and plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from .._arguments import strict
from .._files import PathLike
from ..report import plots
from ..report.cells import Grid
from ..report.compare import check_options, table_of
from ..report.description import details, headlines
from ..report.estimates import degrees_text
from ..report.protocol import Presentation
from ..report.table import Table
from .core import Core

if TYPE_CHECKING:
    from ..report.summary import Summary


T = TypeVar("T")


def _export(form: str, write: Callable[[Table, Any], T], what: str) -> Callable[..., T]:
    """Return the method that exports a result's table in one format."""

    def export(self: "Display", path: PathLike | None = None, **options: Any) -> T:
        check_options(options, f"to_{form}()", ["path"])
        return write(self.table(**options), path)

    export.__name__ = export.__qualname__ = f"to_{form}"
    export.__doc__ = f"""Give ``table(**options)`` as {what}; see `Table.as_{form}`.

        Parameters
        ----------
        path : str or path
            A file to write. Text formats are returned too, and can do without.
        **options
            Those of `summary_col`.

        Examples
        --------
        >>> import tempfile
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = res.to_{form}(folder + "/effects", digits=2)
        """
    return export


class Display(Core, ABC):
    """Summaries, tables and plots, from the labels of the estimates and their `presentation`."""

    @property
    @abstractmethod
    def presentation(self) -> Presentation:
        """What tables and plots need to know beside the numbers."""

    @abstractmethod
    def _summary_tables(self, alpha: float, cells: bool) -> list[Grid]:
        """Return the tables of the summary."""

    @abstractmethod
    def _overall(self) -> "Display":
        """Return the result that a table shows by default."""

    @strict
    def summary(self, alpha: float = 0.05, *, cells: bool = False) -> "Summary":
        """Return the summary, to print or to export with ``as_latex()`` and its siblings.

        A staggered fit shows its overall effects, its event study and its placebo tests.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.
        cells : bool, default False
            Add a staggered fit's estimates for each cohort and period.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> "Proportion mediated" in res.summary().as_markdown()
        True
        """
        from ..report.summary import Summary  # it imports statsmodels, which is slow

        self._raised_findings()
        about, overall = self._state.description, self._overall()
        facts = headlines(
            about, outcome_model_alone=overall.presentation.outcome_model_alone == "everywhere"
        )
        lines = details(about, self._estimates.imputations)
        if overall is self and self.use_t:
            lines.append(("Df of t", degrees_text(self.degrees_of_freedom)))
        return Summary(about.title, facts, lines, self._summary_tables(alpha, cells), self.notes)

    def table(self, **options: Any) -> Table:
        """Return a table for a paper, in any format.

        Subgroups and arms get a column each. Estimates over time get a row for each time, and
        a column for each effect. A staggered fit shows its overall effects, unless ``cells=True``.

        Parameters
        ----------
        **options
            Those of `summary_col`.

        Returns
        -------
        Table

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> list(res.table(first_stage=True, uncertainty=None).to_frame().index)
        ['Indirect effect', 'Direct effect', 'Total effect', 'First stage: M', 'Units']
        """
        return table_of(self, **options)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        tabular: bool = False,
        position: str = "htbp",
        fit: bool = True,
        **options: Any,
    ) -> str:
        r"""Return `table` in LaTeX, and write it if `path` is given.

        It needs booktabs; if it needs more, a comment on its first line says so. There are also
        ``to_docx``, ``to_excel``, ``to_html``, ``to_markdown``, ``to_csv`` and ``to_text``.

        Parameters
        ----------
        path : str or path, optional
            A file to write. A failed write leaves an existing file whole.
        tabular : bool, default False
            Give only the ``tabular`` environment.
        position : str, default "htbp"
            The float's placement.
        fit : bool, default True
            Fit the table to the line, and break it across pages if it is long.
        **options
            Those of `summary_col`, such as ``caption``, ``label``, ``stars`` and ``digits``.

        Returns
        -------
        str

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> res.to_latex(caption="Effects").splitlines()[2]
        '\\caption{Effects}'
        """
        check_options(options, "to_latex()", ["path", "tabular", "position", "fit"])
        return self.table(**options).as_latex(path, tabular=tabular, position=position, fit=fit)

    as_latex = to_latex
    as_text = to_text = _export("text", Table.as_text, "plain text")
    as_html = to_html = _export("html", Table.as_html, "HTML")
    as_markdown = to_markdown = _export("markdown", Table.as_markdown, "Markdown")
    as_csv = to_csv = _export("csv", Table.as_csv, "CSV")
    as_docx = to_docx = _export("docx", Table.as_docx, "a Word document")
    as_excel = to_excel = _export("excel", Table.as_excel, "an Excel workbook")

    def to_frame(self, *, numeric: bool = False, **options: Any) -> pd.DataFrame:
        """Return ``table(**options)`` as a data frame; `summary_frame` has the plain numbers.

        Parameters
        ----------
        numeric : bool, default False
            Give numbers in place of formatted text.
        **options
            Those of `summary_col`.

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> list(res.to_frame().columns)
        ['Estimate']
        """
        return self.table(**options).as_frame(numeric=numeric)

    as_frame = to_frame

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        effect: str | Sequence[str] | None = None,
        label: str | None = None,
        color: Any = None,
        labels: Mapping[Any, str] | None = None,
        panels: bool | None = None,
        histogram: bool = True,
        sharey: bool = True,
    ) -> Any:
        """Draw the estimates with their intervals, and return the axes.

        Effects give a coefficient plot, a staggered fit its event study, and controlled effects
        a curve, which is solid where its pointwise interval excludes zero. A result drawn on axes
        that already hold one of its kind is set beside that one.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw: one, or one for each panel.
        alpha : float, default 0.05
            One minus the level of the intervals.
        uniform : bool, default True
            Add the uniform band to estimates over time and to a single curve.
        effect : str or list of str, optional
            The effects to show, such as "indirect".
        label : str, optional
            This result's name in the legend.
        color : matplotlib colour, optional
            By default black and greys.
        labels : mapping, optional
            Display names for effects, the outcome, mediators and groups, as in `summary_col`.
        panels : bool, optional
            Give each effect a panel, or each curve if there are several. By default an event study
            with over eight times gets panels, and the first is returned.
        histogram : bool, default True
            Show the mediator's distribution under a curve.
        sharey : bool, default True
            Give new panels one vertical scale. False frees them, so that a small effect shows.

        Returns
        -------
        Axes, or an array of them for panels

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> [ax.get_title() for ax in res.plot(panels=True)]
        ['Indirect effect', 'Direct effect', 'Total effect']
        """
        return plots.plot_results(
            [self],
            ax,
            model_names=["" if label is None else label],
            colors=[color],
            labels=labels,
            effect=effect,
            alpha=alpha,
            uniform=uniform,
            panels=panels,
            histogram=histogram,
            sharey=sharey,
        )

    @strict
    def plot_paths(
        self,
        ax: Any = None,
        *,
        labels: Mapping[Any, str] | None = None,
        digits: int | None = None,
        stars: Any = True,
        label: str | None = None,
        color: Any = None,
    ) -> Any:
        """Draw the path diagram of treatment, mediator and outcome, and return the axes.

        The arrow into the mediator has the first stage, unless the result was loaded from a
        file. The arrow out of it has no number: the method estimates the two arrows together.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        labels : mapping, optional
            Display names for the treatment, mediators, outcome and groups.
        digits : int, optional
            Decimal places; by default as in `summary_col`.
        stars : bool, sequence or mapping, default True
            As in `summary_col`.
        label : str, optional
            A title.
        color : matplotlib colour, optional
            That of the boxes and arrows.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> ax = res.plot_paths(labels={"G": "Training", "M": "Hours", "dY": "Earnings"})
        """
        return plots.paths(self, ax, labels, digits, stars, label, color)

    def __repr__(self) -> str:
        size = f"{self.nobs:,} {self.nobs_label.lower()}"
        heading = f"{self._state.description.title} ({size}, {self.cov_type})"
        return f"{heading}\n{self.summary_frame()!r}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

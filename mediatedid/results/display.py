"""How a result shows itself: summary, table and plot."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_keywords, choice, strict
from .._files import PathLike
from ..analyses.natural import EFFECTS
from ..report import plots
from ..report.cells import level_text
from ..report.compare import EFFECT_LABELS, summary_col
from ..report.table import Table, frame_grid
from .core import Core
from .frames import digits_for

if TYPE_CHECKING:
    from ..report.summary import Summary

_TABLE_OPTIONS = list(inspect.signature(summary_col).parameters)[1:]
_LONG_TABLE = 12  # rows


class Display(Core):
    """Summaries, tables and plots, from the labels of the estimates alone."""

    @strict
    def summary(self, alpha: float = 0.05) -> "Summary":
        """Return the summary, to print or to export with ``as_latex()`` and its siblings."""
        from ..report.summary import Summary

        self._alert()
        about, frame = self._state.description, self.summary_frame(alpha)
        plural = "s" if len(about.mediators) > 1 else ""
        facts = [
            ("Outcome", about.outcome),
            ("Treatment", about.treatment),
            (f"Mediator{plural}", ", ".join(about.mediators)),
            ("Method", about.method),
            ("No. units", f"{self.nobs:,}"),
            ("Treated", f"{about.n_treated:,}"),
            ("Controls", f"{about.n_control:,}"),
            ("Covariance type", about.cov_type),
        ]
        details = [(name, text) for name, text in (*about.facts, *about.models)]
        details += [("Df of t", self._df_text())] * self.use_t
        letter = "t" if self.use_t else "z"
        frame.columns = [
            "coef",
            "std err",
            letter,
            f"P>|{letter}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        digits = digits_for(self._estimates.errors)
        grid = frame_grid(frame, dict(zip(frame.columns, (digits, digits, 3, 3, digits, digits))))
        grid = replace(grid, notes=self._remarks(alpha))
        return Summary(about.title, facts, details, [grid], self.notes)

    def table(self, **options: Any) -> Table:
        """Return a table for a paper, in any format.

        Parameters
        ----------
        **options
            Those of `summary_col`.

        Returns
        -------
        Table
        """
        check_keywords(options, _TABLE_OPTIONS, "table()")
        columns, names = self._table_columns()
        defaults = {
            "model_names": names,
            "beside": len(columns) == 1 and len(self._index) > _LONG_TABLE,
        }
        if len(columns) > 1 and "labels" in options:  # here the effects are columns
            labels = dict(options["labels"])
            defaults["model_names"] = [labels.pop(e, name) for e, name in zip(EFFECTS, names)]
            options["labels"] = labels
        return summary_col(columns, **{**defaults, **options})

    def _table_columns(self) -> tuple[Sequence[Core], list[str]]:
        if self._index.nlevels == 1 or self._index.names[-1] != "effect":
            curve = "exact" in self._state.details
            return [self], ["Controlled direct effect" if curve else "Estimate"]
        return [self._column_result(name) for name in EFFECTS], [
            EFFECT_LABELS[name] for name in EFFECTS
        ]

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        tabular: bool = False,
        position: str = "htbp",
        **options: Any,
    ) -> str:
        """Return a LaTeX table that needs only booktabs, and write it if `path` is given.

        Parameters
        ----------
        path : str or path, optional
            A file to write. A failed write leaves an existing file whole.
        tabular : bool, default False
            Give only the ``tabular`` environment.
        position : str, default "htbp"
            The float's placement.
        **options
            Those of `summary_col`, such as ``caption``, ``label``, ``stars`` and ``digits``.

        Returns
        -------
        str
        """
        check_keywords(options, ["path", "tabular", "position", *_TABLE_OPTIONS], "to_latex()")
        return self.table(**options).as_latex(path, tabular=tabular, position=position)

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        effect: str | None = None,
    ) -> Any:
        """Draw the estimates with their intervals on `ax`, or on new axes, and return the axes."""
        self._alert()
        if "cells" in self._state.details:
            return self.aggregate("event").plot(ax, alpha=alpha, uniform=uniform, effect=effect)  # type: ignore[attr-defined]
        limits, values, index = self.conf_int(alpha).to_numpy(), self._estimates.values, self._index
        band = self.conf_int(alpha, uniform=True).to_numpy() if uniform else None
        if "exact" in self._state.details and self._state.rows is None:
            exact = np.array(self._state.details["exact"])
            return plots.curve(ax, index, values, limits, band, exact, level_text(alpha))
        if index.names[1:] != ["effect"]:
            labels = [EFFECT_LABELS.get(label, label) for label in index]
            title = f"Effect on {self.model.endog_names}, with {level_text(alpha)} interval"
            return plots.coefficients(ax, labels, values, limits, title)
        series = {}
        for name in EFFECTS if effect is None else [choice("effect", effect, EFFECTS)]:
            rows = slice(EFFECTS.index(name), None, len(EFFECTS))
            own = None if band is None else band[rows]
            series[EFFECT_LABELS[name]] = (values[rows], limits[rows], own)
        times = index.get_level_values(0)[:: len(EFFECTS)]
        return plots.series(ax, times, series, level_text(alpha), times.name == "event_time")

    def __repr__(self) -> str:
        heading = f"{self._state.description.title} ({self.nobs:,} units, {self.cov_type})"
        return f"{heading}\n{self.summary_frame()!r}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

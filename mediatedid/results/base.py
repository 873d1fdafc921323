"""What every results class shares."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arguments import check_keywords, choice, fraction, strict
from .._files import PathLike
from .._typing import Floats
from ..errors import InputError, UnavailableError
from ..inference import bands
from ..inference.estimates import Estimates
from ..report import plots
from ..report.cells import label_text, level_text
from ..report.compare import EFFECT_LABELS, summary_col
from ..report.table import Table, frame_grid
from . import hypotheses, storage
from .frames import EFFECTS, digits_for, estimates_frame
from .state import ModelInfo, State

if TYPE_CHECKING:
    from ..report.summary import Summary

_TABLE_OPTIONS = list(inspect.signature(summary_col).parameters)[1:]
_LONG_TABLE = 12  # rows


class Results:
    """Estimates with their covariance, tests, tables and plots.

    Fits create these objects; do not construct them yourself.

    Attributes
    ----------
    nobs, n_treated, n_control : int
        Units in all, and in each arm.
    n_clusters : int or None
        The number of clusters.
    cluster : str or None
        The name of the clusters.
    method, cov_type : str
        The estimator and the covariance used.
    df_resid : float
        Degrees of freedom of t statistics: clusters minus one, Satterthwaite's, or infinite.
    use_t : bool
        Whether tests use t rather than the normal distribution.
    model : ModelInfo
        The formula and the names of the variables.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
    >>> list(res.summary_frame().columns)
    ['coef', 'std_err', 'stat', 'pvalue', 'ci_lower', 'ci_upper']
    >>> float(res.t_test("direct = indirect").pvalue) < 0.05
    True
    """

    _kind = "estimates"  # the name of the class in saved files

    def __init__(self, state: State) -> None:
        self._state = state
        self._contrast, self._index = self._reported()
        self._estimates = self._derived(self._contrast)
        about = state.description
        self.n_treated, self.n_control = about.n_treated, about.n_control
        self.nobs = about.n_treated + about.n_control
        self.cluster, self.n_clusters = about.cluster, about.n_clusters
        self.method, self.cov_type = about.method, about.cov_type
        self.df_resid = state.estimates.df
        self.use_t = bool(np.isfinite(self.df_resid))
        names = [label_text(label) for label in self._index]
        self.model = ModelInfo(
            about.formula, about.outcome, names, about.treatment, list(about.mediators)
        )

    def _reported(self) -> tuple[Floats, pd.Index]:
        """Return the map from the state's estimates to `params`, and their labels."""
        return np.eye(len(self._state.estimates.values)), self._state.labels["params"]

    def _derived(self, contrast: Floats) -> Estimates:
        return self._state.estimates.without_influence().transform(contrast)

    def _jointly(self, estimates: Estimates) -> Estimates:
        """Return estimates with the degrees of freedom that simultaneous inference uses."""
        return replace(estimates, df=self._state.details.get("band_df", estimates.df))

    def _substate(self, title: str, estimates: Estimates, index: pd.Index) -> State:
        """Return the state of a result that derives from this one."""
        labels = {name: own for name, own in self._state.labels.items() if name == "units"}
        about = replace(self._state.description, title=title, notes=self.notes)
        return State(estimates, about, {**labels, "params": index}, self._state.ids)

    def _column(self, name: str) -> pd.Series:
        # A fresh object each time: some table packages rename the index in place.
        return self._frame[name].rename(None).set_axis(self._index.copy()).copy()

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self.summary_frame()

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._column("coef")

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._column("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._column("stat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        return self._column("pvalue")

    @property
    def notes(self) -> list[str]:
        """The warnings and diagnostic failures that `summary` lists."""
        return list(self._state.description.notes)

    @property
    def influence(self) -> pd.DataFrame:
        """Each unit's influence values, in the order of the data.

        Their cross-product over ``nobs**2``, after summing within clusters, is `cov_params`.
        A bootstrap fit gives the sandwich's values; repeated cross-fitting gives their mean.
        """
        state = self._state
        if state.estimates.influence is None:
            raise UnavailableError(
                "This result was saved with remove_data=True. Fit the model again."
            )
        return self._by_unit((self._contrast @ state.estimates.influence).T, self._index.copy())

    def _by_unit(self, values: Any, columns: pd.Index) -> pd.DataFrame:
        assert self._state.ids is not None
        order = np.argsort(self._state.ids)
        index = self._state.labels["units"][self._state.ids[order]]
        return pd.DataFrame(values[order], index, columns)

    @property
    def bootstrap_draws(self) -> pd.DataFrame:
        """The estimates in each successful draw of ``cov_type="bootstrap"``."""
        if self._estimates.draws is None:
            raise UnavailableError("There are no bootstrap draws. Fit with cov_type='bootstrap'.")
        return pd.DataFrame(self._estimates.draws.copy(), columns=self._index.copy())

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates."""
        return pd.DataFrame(self._estimates.cov.copy(), self._index.copy(), self._index.copy())

    @strict
    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        uniform: bool = False,
        method: str = "normal",
        reps: int = bands.REPS,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        uniform : bool, default False
            Make the intervals hold for all estimates at once, by the multiplier bootstrap.
        method : {"normal", "percentile"}, default "normal"
            "normal" uses the standard errors, with t if there are clusters. "percentile" takes
            quantiles of the draws of a bootstrap fit.
        reps, seed : int
            The draws behind uniform intervals. The fixed default seed keeps them repeatable.

        Returns
        -------
        DataFrame
            Lower and upper limits in columns 0 and 1, as in statsmodels.
        """
        alpha, estimates = fraction("alpha", alpha), self._estimates
        if choice("method", method, ("normal", "percentile")) == "percentile":
            if uniform:
                raise InputError("Percentile intervals are pointwise. Drop one of the options.")
            limits = np.quantile(self.bootstrap_draws, (alpha / 2, 1 - alpha / 2), axis=0).T
        elif uniform:
            critical = bands.uniform_critical_value(self._jointly(estimates), alpha, reps, seed)
            limits = estimates.interval(critical)
        else:
            limits = estimates.interval(estimates.critical_value(alpha))
        return pd.DataFrame(limits, self._index.copy())

    @strict
    def t_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"direct = indirect"``, a matrix R, or (R, q). Where labels are
            not names, strings call the estimates ``b0``, ``b1``, ... in order.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.t_test(self._estimates, self._testable_names(), r_matrix)

    @strict
    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear restrictions jointly: by chi-squared, or by F if there are clusters.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        scalar : bool
            Accepted as in statsmodels; the statistic is always a number.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.wald_test(self._estimates, self._testable_names(), r_matrix)

    def _testable_names(self) -> list[str]:
        if all(isinstance(label, str) and label.isidentifier() for label in self._index):
            return list(self._index)
        return [f"b{place}" for place in range(len(self._index))]

    @strict
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns coef, std_err, stat, pvalue, ci_lower and ci_upper."""
        return estimates_frame(self._estimates, self._index, alpha)

    @strict
    def summary(self, alpha: float = 0.05) -> "Summary":
        """Return the summary, to print or to export with ``as_latex()`` and its siblings."""
        from ..report.summary import Summary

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
        details += [("Df of t", f"{round(self.df_resid, 1):,.10g}")] * self.use_t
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
        grid = replace(grid, notes=self._findings(alpha))
        return Summary(about.title, facts, details, [grid], self.notes)

    def _findings(self, alpha: float) -> list[str]:
        """Return the lines that go right under the summary's table."""
        return []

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

    def _table_columns(self) -> tuple[Sequence["Results"], list[str]]:
        if self._index.nlevels == 1 or self._index.names[-1] != "effect":
            return [self], ["Estimate"]
        return [self._effect(name) for name in EFFECTS], [EFFECT_LABELS[name] for name in EFFECTS]

    def _effect(self, name: str) -> "Results":
        rows = self._index.get_level_values("effect") == name
        estimates, index = self._derived(self._contrast[rows]), self._index[rows].droplevel(-1)
        return Results(self._substate(name, estimates, index))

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
    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the estimates with their intervals on `ax`, or on new axes, and return the axes."""
        labels = [EFFECT_LABELS.get(label, label) for label in self._index]
        title = f"Effect on {self.model.endog_names}, with {level_text(alpha)} interval"
        limits = self.conf_int(alpha).to_numpy()
        return plots.coefficients(ax, labels, self._estimates.values, limits, title)

    @strict
    def save(self, path: PathLike, *, remove_data: bool = False) -> None:
        """Write the result to a file that `load` reads. A failure leaves an existing file whole.

        Parameters
        ----------
        path : str or path
            The file, by convention ending in ``.mdid``.
        remove_data : bool, default False
            Leave out the influence values and unit labels, the only unit-level content.
        """
        state = self._state
        state = replace(state, description=replace(state.description, notes=self.notes))
        labels = {name: index for name, index in state.labels.items() if name != "units"}
        if remove_data or state.ids is None:
            state = replace(state, estimates=state.estimates.without_influence(), ids=None)
        else:
            used, ids = np.unique(state.ids, return_inverse=True)
            labels["units"], state = state.labels["units"][used], replace(state, ids=ids)
        storage.write(path, self._kind, replace(state, labels=labels))

    def __repr__(self) -> str:
        heading = f"{self._state.description.title} ({self.nobs:,} units, {self.cov_type})"
        return f"{heading}\n{self.summary_frame()!r}"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

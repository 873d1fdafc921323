"""The numbers of a result: estimates, covariance, intervals and tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict
from .._files import PathLike
from ..engine import combine
from ..engine.origin import Origin, Step
from ..engine.state import State
from ..errors import DiagnosticWarning, InputError, UnavailableError, announce
from ..inference import bands
from ..report.cells import label_text
from . import hypotheses, storage
from .descriptives import Descriptives
from .diagnosis import Diagnosis
from .findings import findings
from .frames import estimates_frame


@dataclass(frozen=True)
class ModelInfo:
    """The names that table tools read from ``results.model``."""

    formula: str
    endog_names: str
    exog_names: list[str]
    treatment: str
    mediators: list[str]


class Core:
    """A view of one `State`. Its `origin` holds the data, which a loaded result lacks."""

    _kind: ClassVar[str] = "estimates"  # the name of the analysis in saved files
    #: Makes the result of a kind for a state; `kinds` sets it, once all classes exist.
    _make: ClassVar[Callable[[str, State, Origin | None], Any]]

    def __init__(self, state: State, origin: Origin | None = None) -> None:
        self._state, self._origin = state, origin
        self._memo: dict[str, Any] = {} if origin is None else origin.memo
        self._estimates, self._index = state.view("params")
        about = state.description
        self.n_treated, self.n_control = about.n_treated, about.n_control
        self.nobs = about.n_treated + about.n_control
        self.nobs_label = (
            "Observations" if state.details.get("shape") == "cross_sections" else "Units"
        )
        self.cluster, self.n_clusters = about.cluster, about.n_clusters
        self.method, self.cov_type = about.method, about.cov_type
        self.control_mean: float = state.control_mean
        self.reference: float | None = state.details.get("reference")

    def __reduce__(self) -> tuple[Any, ...]:
        return Core._make, (self._kind, self._state, self._origin)

    @cached_property
    def model(self) -> ModelInfo:
        """The formula and the names of the variables."""
        about, names = self._state.description, [label_text(label) for label in self._index]
        return ModelInfo(
            about.formula, about.outcome, names, about.treatment, list(about.mediators)
        )

    def _derive(self, step: Step, kind: str | None = None) -> Any:
        """Return the result of a step that any other analysis of this fit can take too."""
        origin = self._origin and self._origin.then(step)
        return self._related(kind or self._kind, step(self._state), origin)

    def _related(self, kind: str, state: State, origin: Origin | None) -> Any:
        result = Core._make(kind, state, origin)
        result._memo = self._memo
        return result

    def _with_data(self, purpose: str) -> Origin:
        if self._origin is None:
            raise UnavailableError(
                f"{purpose} needs the data, which saved results lack. Fit the model again."
            )
        return self._origin

    def _headline(self) -> Any:
        """Return the result that a table shows by default."""
        return self

    def _part(self, level: str, label: Any) -> Any:
        """Return one subgroup or arm by itself."""
        return self._derive(partial(combine.part, level=level, label=label))

    def _alert(self) -> None:
        """Raise each finding as a warning, once for all the results of a fit, and for the fit."""
        raised = self._memo.setdefault("raised", set(self._state.description.notes))
        fresh = [finding for finding in self.findings if finding not in raised]
        raised.update(fresh)
        announce(map(DiagnosticWarning, fresh))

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
    def degrees_of_freedom(self) -> pd.Series:
        """The degrees of freedom of each estimate's t statistic; infinite means normal."""
        df = np.where(np.isnan(self._estimates.errors), np.nan, self._estimates.df)
        return pd.Series(df, self._index.copy())

    @cached_property
    def df_resid(self) -> float:
        """The fewest degrees of freedom of any estimate."""
        df = self._estimates.df
        return float(df[~np.isnan(self._estimates.errors)].min(initial=df.max()))

    @property
    def use_t(self) -> bool:
        """Whether any test uses t rather than the normal distribution."""
        return bool(np.isfinite(self.df_resid))

    @property
    def findings(self) -> list[str]:
        """The serious results of the diagnostic checks, which run when first asked for."""
        if self._origin is None:
            return list(self._state.details.get("findings", ()))
        return findings(self._origin)

    @strict
    def diagnose(self) -> Diagnosis:
        """Check overlap, balance and the outcome model's form in the mediator.

        Returns
        -------
        Diagnosis
            Of the whole fit, whose cells count by the size of their treated group.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit()
        >>> list(res.diagnose().balance.index)
        ['x1', 'x2', 'M', 'M squared']
        """
        return Diagnosis(self)

    @strict
    def describe(self) -> Descriptives:
        """Tabulate the outcome, mediators and covariates by arm, before and after weighting.

        Returns
        -------
        Descriptives
            Of the whole fit, with a block for each subgroup or treatment arm. The cells of a
            staggered design count as they do in the overall effect.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1", data).fit()
        >>> list(res.describe().means.columns)
        ['treated', 'control', 'propensity', 'pseudo_propensity']
        """
        return Descriptives(self)

    @property
    def notes(self) -> list[str]:
        """The warnings and diagnostic findings that `summary` lists."""
        return list(dict.fromkeys([*self._state.description.notes, *self.findings]))

    @property
    def influence(self) -> pd.DataFrame:
        """Each unit's influence values, in the order of the data.

        Their cross-product over the squared number of units, after summing within clusters, is
        `cov_params`. A bootstrap fit gives the sandwich's values, repeated cross-fitting their
        mean, and two-way clustering those of the first way.
        """
        estimates = self._state.estimates
        if estimates.influence is None:
            raise UnavailableError(
                "This result was pooled, or saved with remove_data=True, and has no unit-level "
                "values. Take them from a new fit."
            )
        values = estimates.influence.values(estimates.spread)[self._state.places("params").ravel()]
        return self._by_unit(values.T, self._index.copy())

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
        """Return the covariance matrix of the estimates.

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> res.cov_params().shape
        (3, 3)
        """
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
            "normal" uses the standard errors, with `degrees_of_freedom`. "percentile" takes
            quantiles of the draws of a bootstrap fit, and stretches them as t does the normal's
            where units or clusters are few.
        reps, seed : int
            The draws behind uniform intervals. The fixed default seed keeps them repeatable.

        Returns
        -------
        DataFrame
            Lower and upper limits in columns 0 and 1, as in statsmodels.

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> res.conf_int(0.1, uniform=True).shape
        (3, 2)
        """
        alpha, estimates = fraction("alpha", alpha), self._estimates
        if choice("method", method, ("normal", "percentile")) == "percentile":
            if uniform:
                raise InputError("Percentile intervals are pointwise. Drop one of the options.")
            limits = estimates.percentiles(self.bootstrap_draws.to_numpy(), alpha)
        elif uniform:
            limits = estimates.interval(bands.uniform_critical_values(estimates, alpha, reps, seed))
        else:
            limits = estimates.interval(estimates.critical_values(alpha))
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

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> float(res.t_test("total = 0").pvalue) < 0.01
        True
        """
        return hypotheses.t_test(self._estimates, self._testable_names(), r_matrix)

    @strict
    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear restrictions jointly: by chi-squared, or by F if t is in use.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        scalar : bool
            Accepted as in statsmodels; the statistic is always a number.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> float(res.wald_test("indirect = 0, direct = 0").pvalue) < 0.01
        True
        """
        return hypotheses.wald_test(self._estimates, self._testable_names(), r_matrix)

    def _testable_names(self) -> list[str]:
        if all(isinstance(label, str) and label.isidentifier() for label in self._index):
            return list(self._index)
        return [f"b{place}" for place in range(len(self._index))]

    @strict
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns coef, std_err, stat, pvalue, ci_lower and ci_upper.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> list(res.summary_frame().index)
        ['indirect', 'direct', 'total']
        """
        return estimates_frame(self._estimates, self._index, alpha)

    @strict
    def save(self, path: PathLike, *, remove_data: bool = False) -> None:
        """Write the result to a file that `load` reads. A failure leaves an existing file whole.

        Parameters
        ----------
        path : str or path
            The file, by convention ending in ``.mdid``.
        remove_data : bool, default False
            Leave out the influence values and unit labels.

        Examples
        --------
        >>> import tempfile
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/effects.mdid", remove_data=True)
        """
        state = replace(self._state, details={**self._state.details, "findings": self.findings})
        storage.write(path, self._kind, state, remove_data=remove_data)

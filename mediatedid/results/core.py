"""The numbers of a result: estimates, covariance, intervals and tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict, whole_number
from .._files import PathLike
from .._parallel import fixed_seed
from .._typing import Floats
from ..checks import changes
from ..checks import run as checks
from ..engine.combine import APPROXIMATE_ERRORS
from ..engine.estimation import Estimation, Memory, Step
from ..engine.state import State
from ..errors import DiagnosticWarning, InputError, UnavailableError
from ..estimators.refusals import Request
from ..features import Feature
from ..findings import Finding
from ..formulas.formula import linear_constraint
from ..inference import bands, hypotheses
from ..inference.multiplicity import adjusted
from ..report.cells import label_text
from ..report.protocol import Adjustment
from . import storage
from .frames import COLUMNS, estimates_frame

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults
    from typing_extensions import Self

R = TypeVar("R", bound="Core")


@dataclass(frozen=True)
class ModelInfo:
    """The names that table tools read from ``results.model``."""

    formula: str
    endog_names: str
    exog_names: list[str]
    treatment: str
    mediators: list[str]


class Core:
    """A view of one `State`. Its `estimation` holds the data, which a loaded result lacks."""

    _kind: ClassVar[storage.ResultKind] = "estimates"

    def __init__(self, state: State, estimation: Estimation | None = None) -> None:
        self._state, self._estimation = state, estimation
        self._memory = Memory() if estimation is None else estimation.memory
        self._estimates, self._index = state.view("params")
        about, clusters = state.description, state.description.counts.clusters
        self.n_treated, self.n_control = about.counts.treated, about.counts.controls
        self.nobs = self.n_treated + self.n_control
        self.nobs_label: Literal["Units", "Observations"] = (
            "Observations" if about.setting.shape == "cross_sections" else "Units"
        )
        self.cluster = " and ".join(way.name for way in clusters) or None
        self.n_clusters = min((way.count for way in clusters), default=None)
        self.method, self.cov_type = about.method, about.cov_type
        self.control_mean, self.reference = state.control_mean, about.setting.reference

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._state, self._estimation)  # without what is cached

    @cached_property
    def model(self) -> ModelInfo:
        """The formula and the names of the variables."""
        about, names = self._state.description, [label_text(label) for label in self._index]
        return ModelInfo(
            about.formula, about.outcome, names, about.treatment, list(about.mediators)
        )

    def _related(self, kind: type[R], state: State, step: Step | None = None) -> R:
        """Return another result of this fit. Its further analyses take the `step` too."""
        estimation, about = self._estimation, replace(state.description, trend_test=None)
        result = kind(
            replace(state, description=about),
            estimation.then(step) if estimation and step else estimation,
        )
        result._memory = self._memory
        if state.lacks_replicates:
            self._memory.warn([f for f in state.findings if f.kind == APPROXIMATE_ERRORS], state)
        return result

    def _corrected(self, kind: type[R], correction: Step) -> R:
        """Return a result whose columns are changed. Its further analyses are left as they are."""
        result = self._related(kind, correction(self._state))
        if (source := self._estimation) is not None:
            result._estimation = replace(source, corrections=(*source.corrections, correction))
        return result

    def _derive(self, step: Step) -> "Self":
        """Return the result of a step that leaves its class as it is."""
        return self._related(type(self), step(self._state), step)

    def _with_data(self, purpose: str) -> Estimation:
        if self._estimation is None:
            raise UnavailableError(
                f"{purpose} needs the data, which saved results lack. Fit the model again."
            )
        return self._estimation

    def _require(self, feature: Feature) -> None:
        """Stop if the fit's estimator or its covariance lacks something, and say what has it."""
        Request.of_result(self._state.description, feature).require()

    def _column(self, name: str) -> pd.Series:
        # A fresh object each time: some table packages rename the index in place.
        return pd.Series(COLUMNS[name](self._estimates).copy(), self._index.copy())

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
        """The degrees of freedom of each estimate's t statistic; infinite means normal.

        The wild bootstrap's tests do not use them.
        """
        df = np.where(np.isnan(self._estimates.errors), np.nan, self._estimates.variance_df)
        return pd.Series(df, self._index.copy())

    @cached_property
    def df_resid(self) -> float:
        """The fewest degrees of freedom of any estimate."""
        df = self._estimates.variance_df
        return float(df[~np.isnan(self._estimates.errors)].min(initial=df.max()))

    @property
    def use_t(self) -> bool:
        """Whether any test uses t rather than the normal distribution."""
        return self._estimates.wild is None and bool(np.isfinite(self.df_resid))

    @property
    def findings(self) -> list[Finding]:
        """The `notes` that put the estimates in doubt. Each has a ``code`` and a ``remedy``."""
        return [finding for finding in self.notes if finding.kind.serious]

    @property
    def notes(self) -> list[Finding]:
        """All that `summary` lists under its tables. Some checks run when first asked for."""
        found = list(self._state.findings)
        if self._estimation is not None:
            serious = [f for f in self._estimation.fitted.findings if f.kind.serious]
            found += [*serious, *checks.on_request(self._estimation)]
        about = self._state.description
        if (about.reliability, about.noise_variance) != (None, None):
            found = list(map(changes.given_noise, found))
        return list(dict.fromkeys(found))

    def _raised_findings(self) -> list[Finding]:
        """Return `findings`, after warning of those that the fit itself could not."""
        if self._estimation is None:
            late = [f for f in self.findings if f.kind.category is DiagnosticWarning]
        else:
            late = [f for f in checks.on_request(self._estimation) if f in self.findings]
        self._memory.warn(late, self._state)
        return self.findings

    @property
    def sample(self) -> pd.Series:
        """Which rows of the caller's data the fit used, on their index: Stata's ``e(sample)``."""
        return self._with_data("sample").usage("sample").sample()

    @property
    def dropped(self) -> pd.Series:
        """Why the fit did not use each other row of the caller's data, on those rows' labels.

        Together with `sample` it accounts for every row. A row that any cell uses is not dropped,
        and one with several reasons has the first of those that the manual lists.

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(300, periods=4, seed=1)
        >>> model = md.StaggeredMediatedDiD.from_panel(
        ...     "Y ~ G + diff(M)", panel, "id", "t", window=(0, 0), subset="id >= 10"
        ... )
        >>> model.fit("twfe").dropped.value_counts().to_dict()
        {'in no comparison': 161, 'outside the subset': 40}
        """
        return self._with_data("dropped").usage("dropped").dropped()

    @property
    def influence(self) -> pd.DataFrame:
        """Each unit's influence values, in the order of the data.

        Their cross-product over the squared number of units, after summing within clusters, is
        `cov_params`. A bootstrap fit gives the sandwich's values, repeated cross-fitting their
        mean, and two-way clustering those of the first way. Under a covariance of your own they
        are those that it starts from.
        """
        estimates = self._estimates
        if estimates.influence is None:
            raise UnavailableError(
                "This result was pooled, or saved with remove_data=True, and has no unit-level "
                "values. Take them from a new fit."
            )
        values = estimates.influence.values(estimates.factor)
        return self._by_unit(values.T, self._index.copy())

    def _by_unit(self, values: Any, columns: pd.Index) -> pd.DataFrame:
        assert self._state.units is not None
        labels, ids = self._state.units
        order = np.argsort(ids)
        return pd.DataFrame(values[order], labels[ids[order]], columns)

    @property
    def bootstrap_draws(self) -> pd.DataFrame:
        """The estimates in each successful draw of ``cov_type="bootstrap"``."""
        if self._estimates.draws is None:
            raise UnavailableError(
                "There are no bootstrap draws. Fit with cov_type='bootstrap', and save without "
                "remove_data=True."
            )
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
        method: Literal["normal", "percentile"] = "normal",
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
            "normal" uses the standard errors, with `degrees_of_freedom`, or inverts the tests of
            ``cov_type="wild"``. "percentile" takes quantiles of the draws of a bootstrap fit, and
            stretches them as t does the normal's where units or clusters are few.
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
        reps, seed = whole_number("reps", reps, 100), None if seed is None else fixed_seed(seed)
        if choice("method", method, ("normal", "percentile")) == "percentile":
            if uniform:
                raise InputError("Percentile intervals are pointwise. Drop one of the options.")
            limits = estimates.percentiles(alpha)
        elif uniform:
            limits = bands.uniform_limits(estimates, alpha, reps, seed)
        else:
            limits = estimates.limits(alpha)
        return pd.DataFrame(limits, self._index.copy())

    @strict
    def adjusted_pvalues(self, method: Adjustment = "romano_wolf") -> pd.Series:
        """Adjust the p-values for testing many estimates of the same effect.

        A family is all the rows of one effect: every outcome, mediator, subgroup or event time.
        An estimate that stands in several rows, as an outcome's total does, counts once.

        Parameters
        ----------
        method : {"romano_wolf", "holm", "fdr_bh"}, default "romano_wolf"
            Romano and Wolf's (2005) step-down, which uses the estimates' correlation, or Holm's,
            both of which limit the chance of any false rejection. Benjamini and Hochberg's
            limits the expected share of false ones.

        Returns
        -------
        Series
            Like `pvalues`.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1).assign(old=lambda d: d.x2 > 0)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit(by="old")
        >>> bool((res.adjusted_pvalues() >= res.pvalues).all())
        True
        """
        choice("method", method, ("romano_wolf", "holm", "fdr_bh"))
        places = np.arange(len(self._index)).reshape(len(self._state.grid), -1)
        # With a single row, a curve's points or the mediators' shares are the family.
        one_family = len(places) == 1 and self._state.columns["params"].names != ["effect"]
        pvalues = self.pvalues
        for family in places if one_family else places.T:
            pvalues.iloc[family] = adjusted(self._estimates.take(family), method)
        return pvalues

    @strict
    def t_test(self, r_matrix: Any) -> "ContrastResults":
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
        return hypotheses.t_test(self._estimates, *self._restrictions(r_matrix))

    @strict
    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> "ContrastResults":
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
        return hypotheses.wald_test(self._estimates, *self._restrictions(r_matrix))

    def _restrictions(self, hypothesis: Any) -> tuple[Floats, Floats]:
        """Read a hypothesis as R and q."""
        names = list(self._index)
        if not all(isinstance(name, str) and name.isidentifier() for name in names):
            names = [f"b{place}" for place in range(len(names))]
        return linear_constraint(names, hypothesis)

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
            Keep only the estimates, their covariance and counts, for taking results out of a
            secure environment. The manual says what even those can reveal.

        Examples
        --------
        >>> import tempfile
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/effects.mdid", remove_data=True)
        """
        storage.write(path, self._kind, self._to_save(), remove_data=remove_data)

    def _to_save(self) -> State:
        """Return the state with what is worked out only on request, and needs the data."""
        return replace(self._state, findings=self.notes)

"""What every results class shares."""

from functools import partial

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from ..engine import combine
from ..engine.state import crossed
from ..errors import InputError
from . import hypotheses
from .display import Display


class Results(Display):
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
    control_mean : float
        The controls' mean of the formula's left side: a change, or in cross-sections a level.
        Staggered cells count as they do in the effects.
    reference : float or None
        The event time of a universal base period.
    nobs_label : str
        What `nobs` counts: "Units" or "Observations".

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

    def _branch(self, level: str | None) -> str:
        present = [name for name in combine.BRANCHES if name in self._state.levels]
        if not present:
            raise InputError(
                "There is nothing to compare. Fit subgroups with by=, or several treatment arms "
                "with treated=[...]."
            )
        return present[0] if level is None else str(choice("level", level, present))

    @strict
    def differences(self, level: str | None = None) -> "Results":
        """Subtract each subgroup, or each treatment arm, from each later one.

        The standard errors allow for shared controls, and for clusters that span groups. A
        staggered fit compares its overall effects; aggregate first to compare others.

        Parameters
        ----------
        level : {"group", "arm"}, optional
            What to compare, if the fit has both; by default the groups.

        Returns
        -------
        Results
            Indexed by comparison, such as "south - north", and then as this result is.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1).assign(old=lambda d: d.x2 > 0)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit(by="old")
        >>> res.differences().params.index[0]
        ('True - False', 'indirect')
        """
        step = partial(combine.differences, level=self._branch(level))
        return self._headline()._derive(step)

    @strict
    def test_equal(self, level: str | None = None) -> pd.DataFrame:
        """Test jointly, for each effect, that it is the same in all subgroups or arms.

        Parameters
        ----------
        level : {"group", "arm"}, optional
            As in `differences`.

        Returns
        -------
        DataFrame
            Wald's statistic (chi-squared, or F if t is in use), its p-value and the number of
            restrictions.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1).assign(old=lambda d: d.x2 > 0)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit(by="old")
        >>> bool(res.test_equal().loc["indirect", "pvalue"] < 0.05)
        True
        """
        state = self.differences(level)._state
        tests = [hypotheses.all_zero(state.estimates.take(own)) for own in state.places("params").T]
        return pd.DataFrame(map(vars, tests), crossed(None, state.columns["params"]))

    def _remarks(self, alpha: float) -> list[str]:
        levels = self._headline()._state.levels
        if (
            len(levels) != 1
            or levels[0] not in combine.BRANCHES
            or len(self._state.columns["params"]) > 3
        ):
            return []
        tests = self.test_equal()["pvalue"].items()
        pvalues = ", ".join(f"{name} {p:.3f}" for name, p in tests if not np.isnan(p))
        return [f"P-values of equality across {levels[0]}s: {pvalues}."] * bool(pvalues)

"""t and Wald tests of linear hypotheses, returned as statsmodels returns them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._typing import Floats
from ..errors import InputError
from ..formulas.formula import linear_constraint
from ..inference.bands import JointTest
from ..inference.estimates import Estimates


def t_test(estimates: Estimates, names: Sequence[str], hypothesis: Any) -> Any:
    """Test each restriction by itself."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, target = linear_constraint(names, hypothesis)
    tested = estimates.transform(matrix)
    if not tested.testable.all():
        raise _untestable(tested)
    statistic, df = (tested.values - target) / tested.errors, tested.df
    if np.isinf(df).all():
        law = {"statistic": statistic, "distribution": "norm"}
        return ContrastResults(effect=tested.values, sd=tested.errors, **law)
    shared = float(df[0]) if (df == df[0]).all() else df
    return ContrastResults(effect=tested.values, sd=tested.errors, t=statistic, df_denom=shared)


def wald_test(estimates: Estimates, names: Sequence[str], hypothesis: Any) -> Any:
    """Test the restrictions jointly. Those implied by others use no degree of freedom."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, target = linear_constraint(names, hypothesis)
    statistic, rank, df = _wald(estimates.transform(matrix), target)
    if np.isinf(df):
        return ContrastResults(
            chi2=statistic,
            df_denom=rank,
            statistic=statistic,
            distribution="chi2",
            dist_args=(rank,),
        )
    return ContrastResults(F=statistic, df_denom=df, df_num=rank)


def all_zero(estimates: Estimates) -> JointTest:
    """Test by Wald that all estimates are zero; NaN if that cannot be tested."""
    try:
        statistic, rank, df = _wald(estimates, np.zeros(len(estimates.values)))
    except InputError:
        return JointTest(np.nan, np.nan, 0)
    pvalue = special.chdtrc(rank, statistic) if np.isinf(df) else special.fdtrc(rank, df, statistic)
    return JointTest(statistic, float(pvalue), rank)


def _wald(tested: Estimates, target: Floats) -> tuple[float, int, float]:
    """Return chi-squared or F, the number of restrictions, and F's second degrees of freedom."""
    gaps, random = tested.values - target, tested.testable
    if (
        np.isnan(tested.errors).any()
        or (abs(gaps) > 1e3 * tested.floor)[~random].any()
        or not random.any()
    ):
        raise _untestable(tested)
    tested, gaps = tested.take(np.flatnonzero(random)), gaps[random]
    roots, vectors = np.linalg.eigh(tested.cov / tested.errors / tested.errors[:, None])
    gaps, random = vectors.T @ (gaps / tested.errors), roots > 1e-12
    if (abs(gaps[~random]) > 1e-4).any():
        raise _untestable(tested)
    rank, chi2 = int(random.sum()), float((gaps[random] ** 2 / roots[random]).sum())
    if tested.common_df is not None:
        df = float(tested.df[0])
        return chi2 if np.isinf(df) else chi2 / rank, rank, df
    # Hotelling's T²: inverting a noisy covariance costs a degree of freedom for each restriction.
    df = float(1 / np.mean(1 / tested.df))
    if df - rank + 1 <= 0:
        raise InputError(
            f"A joint test of {rank} restrictions needs over {rank - 1} degrees of freedom, and "
            f"these estimates have {df:.1f}: too few clusters carry their variance. Use t_test "
            "for one at a time, or conf_int(uniform=True) for all the estimates at once."
        )
    return chi2 / rank * (df - rank + 1) / df, rank, df - rank + 1


def _untestable(tested: Estimates) -> InputError:
    if np.isnan(tested.errors).any():
        return InputError(
            "The hypothesis involves an estimate that has no standard error, because its treated "
            "units are a single unit or cluster. Test an average over several cohorts."
        )
    return InputError(
        "The hypothesis restricts a combination that has no variance: the effects add up by "
        "construction, and there can be no more restrictions than clusters. Test fewer at once."
    )

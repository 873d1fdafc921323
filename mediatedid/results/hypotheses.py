"""t and Wald tests of linear hypotheses, returned as statsmodels returns them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulas.formula import linear_constraint
from ..inference.estimates import Estimates


def t_test(estimates: Estimates, names: Sequence[str], hypothesis: Any) -> Any:
    """Test each restriction by itself."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, target = linear_constraint(names, hypothesis)
    tested = estimates.transform(matrix)
    if (tested.errors <= 1e-7 * abs(matrix) @ estimates.errors).any():
        raise _untestable()
    statistic = (tested.values - target) / tested.errors
    if np.isinf(estimates.df):
        law = {"statistic": statistic, "distribution": "norm"}
        return ContrastResults(effect=tested.values, sd=tested.errors, **law)
    return ContrastResults(
        effect=tested.values, sd=tested.errors, t=statistic, df_denom=estimates.df
    )


def wald_test(estimates: Estimates, names: Sequence[str], hypothesis: Any) -> Any:
    """Test the restrictions jointly. Those implied by others use no degree of freedom."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, target = linear_constraint(names, hypothesis)
    scale = abs(matrix) @ estimates.errors
    if not scale.all():
        raise _untestable()
    tested = estimates.transform(matrix / scale[:, None])
    roots, vectors = np.linalg.eigh(tested.cov)
    gaps, random = vectors.T @ (tested.values - target / scale), roots > 1e-12
    if not random.any() or (abs(gaps[~random]) > 1e-4).any():
        raise _untestable()
    rank, chi2 = int(random.sum()), float((gaps[random] ** 2 / roots[random]).sum())
    if np.isinf(estimates.df):
        return ContrastResults(
            chi2=chi2, df_denom=rank, statistic=chi2, distribution="chi2", dist_args=(rank,)
        )
    return ContrastResults(F=chi2 / rank, df_denom=estimates.df, df_num=rank)


def _untestable() -> InputError:
    return InputError(
        "The hypothesis restricts a combination that has no variance: the effects add up by "
        "construction, and there can be no more restrictions than clusters. Test fewer at once."
    )

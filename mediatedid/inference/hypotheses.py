"""t and Wald tests of ``matrix @ estimates = target``, and Fieller's set for a ratio."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._arguments import fraction
from .._typing import Floats
from ..errors import InputError
from .bands import JointTest, joint_test
from .estimates import Estimates

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

_FIELLER_ROUNDS = 8
_HALVINGS = 20


def t_test(estimates: Estimates, matrix: Floats, target: Floats) -> "ContrastResults":
    """Test each restriction by itself."""
    from statsmodels.stats.contrast import ContrastResults

    tested = estimates.transform(matrix)
    if not tested.testable.all():
        raise _untestable(tested)
    statistic = (tested.values - target) / tested.errors
    if tested.wild is not None:
        result = ContrastResults(
            effect=tested.values, sd=tested.errors, t=statistic, df_denom=np.nan
        )
        result.pvalue = np.squeeze(replace(tested, values=tested.values - target).pvalues())
        result.conf_int = partial(_conf_int, tested)  # which its summary calls too
        return result
    df = tested.df
    if np.isinf(df).all():
        law = {"statistic": statistic, "distribution": "norm"}
        return ContrastResults(effect=tested.values, sd=tested.errors, **law)
    shared = float(df[0]) if (df == df[0]).all() else df
    return ContrastResults(effect=tested.values, sd=tested.errors, t=statistic, df_denom=shared)


def _conf_int(tested: Estimates, alpha: float = 0.05) -> Floats:
    return tested.limits(fraction("alpha", alpha))


def wald_test(estimates: Estimates, matrix: Floats, target: Floats) -> "ContrastResults":
    """Test the restrictions jointly. Those implied by others use no degree of freedom."""
    from statsmodels.stats.contrast import ContrastResults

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


def all_zero(estimates: Estimates, degrees: Floats | None = None) -> JointTest:
    """Test by Wald that all estimates are zero; NaN if that cannot be tested.

    `degrees` are those of all the restrictions that these imply, if there are more. The wild
    bootstrap tests the smallest p-value instead.
    """
    if estimates.wild is not None and not np.isnan(estimates.errors).any():
        return joint_test(estimates)
    try:
        statistic, rank, df = _wald(estimates, np.zeros(len(estimates.values)), degrees)
    except InputError:
        return JointTest(np.nan, np.nan, 0)
    pvalue = special.chdtrc(rank, statistic) if np.isinf(df) else special.fdtrc(rank, df, statistic)
    return JointTest(statistic, float(pvalue), rank)


def _wald(
    tested: Estimates, target: Floats, degrees: Floats | None = None
) -> tuple[float, int, float]:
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
    degrees = tested.df if degrees is None else degrees
    if tested.common_df is not None and (degrees == degrees[0]).all():
        df = float(degrees[0])
        return chi2 if np.isinf(df) else chi2 / rank, rank, df
    # Hotelling's T²: inverting a noisy covariance costs a degree of freedom for each restriction.
    df = float(1 / np.mean(1 / degrees))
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


def fieller(pair: Estimates, alpha: float) -> list[tuple[float, float]]:
    """Return the ratios that a t-test does not reject: an interval, two rays, or the line.

    The test of a ratio has degrees of freedom of its own, so each limit is found by iteration,
    from those of the denominator, which decide whether the set is bounded.
    """
    if np.isnan(pair.errors).any():
        return [(math.nan, math.nan)]
    if pair.wild is not None:
        return [_wild_ratios(pair, alpha)]
    found = _limits(pair, float(pair.critical_values(alpha)[1]))
    if found is None:
        return [(-math.inf, math.inf)]
    *limits, bounded = found
    for side in (0, 1) if pair.common_df is None else ():
        for _ in range(_FIELLER_ROUNDS):
            tested = pair.transform(np.array([[1.0, -limits[side]]]))
            again = _limits(pair, float(tested.critical_values(alpha)[0]))
            if again is None or again[2] != bounded or math.isclose(again[side], limits[side]):
                break
            limits[side] = again[side]
    low, high = limits
    return [(low, high)] if bounded else [(-math.inf, low), (high, math.inf)]


def _wild_ratios(pair: Estimates, alpha: float) -> tuple[float, float]:
    """Invert the wild bootstrap's test. A set without bounds is given as the whole line."""
    if not pair.values[1]:
        return -math.inf, math.inf
    top, bottom = pair.values
    ratio = top / bottom
    step = pair.transform(np.array([[1.0, -ratio]])).errors[0] / abs(bottom)
    line = [[1.0, -(ratio + place * step)] for place in (-1, 0, 1)]
    tested = pair.transform(np.array([*line, [0.0, 1.0]]))
    assert tested.wild is not None
    if not tested.pvalues()[-1] <= alpha:
        return -math.inf, math.inf
    # Each limit lies at the tangent of some angle, between the estimate and infinity.
    inside, outside = np.zeros(2), np.array([-1.0, 1.0]) * np.pi / 2
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        kept = tested.wild.along_line(np.tan(middle), -bottom * step * np.tan(middle)) > alpha
        inside, outside = np.where(kept, middle, inside), np.where(kept, outside, middle)
    low, high = (ratio + step * np.tan(outside)).tolist()
    return low, high


def _limits(pair: Estimates, critical: float) -> tuple[float, float, bool] | None:
    (top, bottom), scaled = pair.values, critical**2 * pair.cov
    a, b, c = bottom**2 - scaled[1, 1], top * bottom - scaled[0, 1], top**2 - scaled[0, 0]
    discriminant = b * b - a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return None
    low, high = sorted(float(b + sign * math.sqrt(max(discriminant, 0))) / a for sign in (-1, 1))
    return low, high, bool(a > 0)

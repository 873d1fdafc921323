"""Simultaneous inference by the multiplier bootstrap.

With standard normal multipliers on the clusters' influence values, a bootstrap draw is exactly
normal with the estimates' covariance. Drawing from that law gives the same distribution at a
cost that does not grow with the sample, and needs no unit-level data. Where estimates differ in
their degrees of freedom, each t statistic is first turned into the normal one of equal p-value.
Wild bootstrap intervals make a band in the same way, and their joint test uses their own draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import limits
from .._arguments import whole_number
from .._parallel import fixed_seed
from .._typing import Floats
from ..errors import UnavailableError
from ..thresholds import FEW_DEGREES
from .estimates import Estimates

REPS = 20_000
_SQUARE_ROOT_UP_TO = 600  # estimates
_DRAWN_AT_ONCE = 2**22


@dataclass(frozen=True)
class JointTest:
    """A test that several estimates are all zero, from their largest absolute t statistic.

    Attributes
    ----------
    statistic : float
        The largest absolute t statistic; the least likely one if degrees of freedom differ.
    pvalue : float
        From the multiplier bootstrap, or the wild bootstrap if the fit has one.
    restrictions : int
        The number of estimates tested.
    """

    statistic: float
    pvalue: float
    restrictions: int


def normal_draws(estimates: Estimates, rng: np.random.Generator, reps: int) -> Iterator[Floats]:
    """Yield batches of standard normal draws that are correlated as the estimates are."""
    if len(estimates.values) > _SQUARE_ROOT_UP_TO and not estimates.factor.kinds.any():
        root = (estimates.factor.root / estimates.errors[:, None]).T
    else:
        roots, vectors = np.linalg.eigh(
            estimates.cov / estimates.errors / estimates.errors[:, None]
        )
        # The symmetric root is unique, so the same covariance gives the same draws on any machine.
        root = (vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T
    # Two or three clusters make any estimates look correlated, so part of each is drawn alone.
    df = estimates.variance_df
    few = (estimates.common_df is None) & (df < FEW_DEGREES)
    alone, step = np.where(few, df**-2.0, 0.0), max(_DRAWN_AT_ONCE // max(root.shape), 1)
    for start in range(0, reps, step):
        drawn = rng.standard_normal((min(step, reps - start), len(root))) @ root
        if alone.any():
            drawn = drawn * np.sqrt(1 - alone) + rng.standard_normal(drawn.shape) * np.sqrt(alone)
        yield drawn


def _largest(estimates: Estimates, reps: int, seed: int | None) -> Floats:
    """Draw the largest absolute statistic: a t if all share their degrees of freedom, else a z."""
    reps = limits.DRAWS.check(whole_number("reps", reps, 100), "reps=")
    rng = np.random.default_rng(fixed_seed(seed))
    tested, df = estimates.take(np.flatnonzero(estimates.testable)), estimates.common_df
    largest = np.concatenate([abs(drawn).max(axis=1) for drawn in normal_draws(tested, rng, reps)])
    if df is not None and np.isfinite(df):  # the covariance is itself uncertain
        largest /= np.sqrt(rng.chisquare(df, reps) / df)
    return np.asarray(largest)


def uniform_limits(
    estimates: Estimates, alpha: float, reps: int = REPS, seed: int | None = 0
) -> Floats:
    """Return intervals that all hold at once. None is shorter than its pointwise one."""
    if not estimates.testable.any():
        return estimates.limits(alpha)
    if estimates.wild is not None and estimates.wild.by_arm is None:
        raise UnavailableError(
            "A uniform band needs the wild bootstrap's values by cluster, which remove_data=True "
            "left out. Pass uniform=False, or compute the band before saving."
        )
    drawn = np.quantile(_largest(estimates, reps, seed), 1 - alpha)
    if estimates.common_df is None:
        return estimates.limits(min(2 * special.ndtr(-drawn), alpha))
    return estimates.interval(np.maximum(drawn, estimates.critical_values(alpha)))


def joint_test(estimates: Estimates, reps: int = REPS, seed: int | None = 0) -> JointTest:
    """Test that all values are zero. Unlike Wald's test, this needs no inverse covariance.

    Estimates without a standard error are left out. If all are zero by construction, nothing
    speaks against the hypothesis.
    """
    tested, statistics = estimates.testable, abs(estimates.statistics)
    if not tested.any():
        fixed = (estimates.errors == 0).all() and (abs(estimates.values) <= estimates.floor).all()
        return JointTest(0.0, 1.0, 0) if fixed else JointTest(np.nan, np.nan, 0)
    compared = statistics
    if estimates.common_df is None:
        compared = -special.ndtri(estimates.pvalues() / 2)
    worst = np.nanargmax(compared)
    if estimates.wild is not None:
        random = estimates.take(np.flatnonzero(tested))
        assert random.wild is not None
        pvalue = random.wild.joint_pvalue(random.values)
        return JointTest(float(statistics[worst]), pvalue, int(tested.sum()))
    exceeded = (_largest(estimates, reps, seed) >= compared[worst]).sum()
    pvalue = float((1 + exceeded) / (1 + reps))
    return JointTest(float(statistics[worst]), pvalue, int(tested.sum()))

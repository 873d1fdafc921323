"""Simultaneous inference by the multiplier bootstrap.

With standard normal multipliers on the blocks' influence values, a bootstrap draw is exactly
normal with the estimates' covariance. Drawing from that law gives the same distribution at a
cost that does not grow with the sample, and needs no unit-level data.
"""

from dataclasses import dataclass

import numpy as np

from .._arguments import whole_number
from .._parallel import fixed_seed
from .._typing import Floats
from .estimates import Estimates

REPS = 20_000


@dataclass(frozen=True)
class JointTest:
    """A test that several estimates are all zero, from their largest absolute t statistic.

    Attributes
    ----------
    statistic : float
        The largest absolute t statistic.
    pvalue : float
        From the multiplier bootstrap.
    restrictions : int
        The number of estimates tested.
    """

    statistic: float
    pvalue: float
    restrictions: int


def _largest_t(estimates: Estimates, reps: int, seed: int | None) -> Floats:
    rng, reps = np.random.default_rng(fixed_seed(seed)), whole_number("reps", reps, 100)
    errors = np.where(estimates.errors > 0, estimates.errors, np.inf)
    roots, vectors = np.linalg.eigh(estimates.cov / errors / errors[:, None])
    # The symmetric root is unique, so the same covariance gives the same draws on any machine.
    root = (vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T
    largest = abs(rng.standard_normal((reps, len(root))) @ root).max(axis=1)
    if np.isfinite(estimates.df):  # the covariance is itself uncertain
        largest /= np.sqrt(rng.chisquare(estimates.df, reps) / estimates.df)
    return largest


def uniform_critical_value(
    estimates: Estimates, alpha: float, reps: int = REPS, seed: int | None = 0
) -> float:
    """Return the critical value at which all intervals hold at once."""
    drawn = float(np.quantile(_largest_t(estimates, reps, seed), 1 - alpha))
    return max(drawn, estimates.critical_value(alpha))


def joint_test(estimates: Estimates, reps: int = REPS, seed: int | None = 0) -> JointTest:
    """Test that all values are zero. Unlike Wald's test, this needs no inverse covariance."""
    statistic = float((abs(estimates.values) / np.maximum(estimates.errors, 1e-300)).max())
    exceeded = (_largest_t(estimates, reps, seed) >= statistic).sum()
    return JointTest(statistic, float((1 + exceeded) / (1 + reps)), len(estimates.values))

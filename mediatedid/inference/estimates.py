"""A vector of estimates with its sampling distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._typing import Floats
from ..matrices.blocks import multiply


@dataclass(frozen=True)
class Estimates:
    """Values, their covariance, and the degrees of freedom of t (infinite for the normal).

    `influence` has a row per value and a column per unit; `draws` has a row per bootstrap draw.
    """

    values: Floats
    cov: Floats
    df: float
    influence: Floats | None = None
    draws: Floats | None = None

    @property
    def errors(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.maximum(np.diag(self.cov), 0.0))

    def transform(self, jacobian: Floats, values: Floats | None = None) -> "Estimates":
        """Apply a linear map or, given its `values`, a smooth one by the delta method."""
        values = jacobian @ self.values if values is None else values
        cov = jacobian @ self.cov @ jacobian.T
        return Estimates(
            values,
            (cov + cov.T) / 2,
            self.df,
            None if self.influence is None else multiply(jacobian, self.influence),
            None if self.draws is None else values + (self.draws - self.values) @ jacobian.T,
        )

    def without_influence(self) -> "Estimates":
        """Drop the unit-level values, which are costly to transform."""
        return replace(self, influence=None)

    def critical_value(self, alpha: float) -> float:
        """Return the two-sided pointwise critical value."""
        if np.isinf(self.df):
            return float(-special.ndtri(alpha / 2))
        return float(-special.stdtrit(self.df, alpha / 2))

    def pvalues(self, statistics: Floats) -> Floats:
        """Return two-sided p-values of t statistics."""
        tail = -abs(statistics)
        return 2 * (special.ndtr(tail) if np.isinf(self.df) else special.stdtr(self.df, tail))

    def interval(self, critical: float) -> Floats:
        """Return a lower and an upper limit for each value."""
        return self.values[:, None] + np.outer(self.errors, (-critical, critical))


def median_rule(splits: Sequence[Estimates]) -> Estimates:
    """Combine repeated sample splits as Chernozhukov et al. (2018) do.

    An estimate is the median over splits, and its variance the median of each split's variance
    plus its squared distance from that median. The rule is applied to every value and to every
    difference of two values, which together fix the covariance.
    """
    if len(splits) == 1:
        return splits[0]
    values = np.median([split.values for split in splits], axis=0)
    errors = np.array([s.cov + np.outer(s.values - values, s.values - values) for s in splits])
    own = np.einsum("sii->si", errors)
    differences = np.median(own[:, :, None] + own[:, None, :] - 2 * errors, axis=0)
    variances = np.median(own, axis=0)
    roots, vectors = np.linalg.eigh((variances[:, None] + variances - differences) / 2)
    influences = [split.influence for split in splits if split.influence is not None]
    influence = np.mean(influences, axis=0) if influences else None
    return Estimates(values, (vectors * np.maximum(roots, 0)) @ vectors.T, splits[0].df, influence)

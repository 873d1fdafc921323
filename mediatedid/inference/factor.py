"""A covariance, kept as a factor that is never larger than the matrix or the sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..errors import EstimationError

#: What a column of the factor stands for. Two-way clustering adds a SECOND covariance and takes
#: away that of BOTH clusterings' intersections; pooling adds the one BETWEEN imputations.
FIRST, SECOND, BOTH, BETWEEN = range(4)
#: A direction with a smaller share of the largest standard deviation is rounding noise.
_NO_DIRECTION = 1e-6


@dataclass(frozen=True)
class CovarianceFactor:
    """The covariance ``root @ root.T``, with a sign for each column that follows from its kind.

    A column with a non-zero `step` records one exact replicate of the estimates, such as those
    without one cluster: they are ``values - step * column``.
    """

    root: Floats
    kinds: Ints
    steps: Floats

    @classmethod
    def of(cls, root: Floats, kind: int = FIRST, step: float = 0.0) -> "CovarianceFactor":
        """Wrap columns of one kind."""
        return cls(root, np.full(root.shape[1], kind), np.full(root.shape[1], step))

    @classmethod
    def of_matrix(cls, cov: Floats) -> "CovarianceFactor":
        """Factor a covariance matrix, and refuse one that gives some sum a negative variance."""
        with np.errstate(invalid="ignore"):
            root, scale = root_of(cov), np.sqrt(np.diag(cov))
        if not (abs(root @ root.T - cov) <= 1e-6 * np.outer(scale, scale)).all():
            raise EstimationError(
                "The covariance matrix is not positive semidefinite, so some standard errors do "
                "not exist. Use other cov_kwds, or the default cov_type."
            )
        return cls.of(root)

    @classmethod
    def sum(cls, parts: Sequence["CovarianceFactor"]) -> "CovarianceFactor":
        """Add up covariances."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.hstack([part.root for part in parts]),
            np.hstack([part.kinds for part in parts]),
            np.hstack([part.steps for part in parts]),
        )

    def part(self, kind: int) -> Floats:
        """Return the variances of one kind."""
        mine = self.kinds == kind
        columns = self.root if mine.all() else self.root[:, mine]
        return np.asarray(np.einsum("ij,ij->i", columns, columns))

    def variances(self) -> Floats:
        """Return the diagonal.

        A two-way variance is a difference, which chance can take to zero or below. So it is never
        less than half of the smaller one-way variance.
        """
        if not self.kinds.any():
            return self.part(FIRST)
        first, second, both, between = map(self.part, range(4))
        return np.maximum(first + second - both, np.minimum(first, second) / 2) + between

    def matrix(self) -> Floats:
        """Return the covariance matrix."""
        if not (self.kinds == BOTH).any():
            return self.root @ self.root.T
        cov = (self.root * np.where(self.kinds == BOTH, -1.0, 1.0)) @ self.root.T
        np.fill_diagonal(cov, self.variances())
        return (cov + cov.T) / 2

    def scaled(self, by: float) -> "CovarianceFactor":
        """Multiply every standard error."""
        return CovarianceFactor(self.root * by, self.kinds, self.steps / by)

    def transform(
        self, jacobian: Any, before: Floats, exact: Callable[[Floats], Floats] | None
    ) -> "CovarianceFactor":
        """Follow a map: by its `exact` form for replicates, and to first order otherwise."""
        root = jacobian @ self.root
        if exact is not None and len(replicates := np.flatnonzero(self.steps)):
            steps = self.steps[replicates]
            moved = exact(before[:, None] - self.root[:, replicates] * steps)
            root[:, replicates] = np.nan_to_num(exact(before[:, None]) - moved) / steps
        return replace(self, root=root)

    def canonical(self, scale: Floats) -> "CovarianceFactor":
        """Return the factor that depends on nothing but the covariance of each kind.

        No column of it belongs to a unit, a cluster or a draw, and none is a replicate. `scale` has
        the size of each estimate's standard error, and zero for those that are to have none.
        """
        inverse = np.divide(1.0, scale, np.zeros(len(scale)), where=scale > 0)
        parts = []
        for kind in np.unique([FIRST, *self.kinds]).tolist():
            correlations = _canonical_root(self.root[:, self.kinds == kind] * inverse[:, None])
            parts.append(CovarianceFactor.of(correlations * scale[:, None], kind))
        return CovarianceFactor.sum(parts)


def _canonical_root(root: Floats) -> Floats:
    """Return the symmetric root of ``root @ root.T``, with only as many columns as its rank.

    The symmetric root is unique, but square: for the 14,000 estimates of a monthly panel of 50
    states it would take gigabytes. So it is given in one basis of the space that it spans, the
    nearest to a fixed matrix. That basis too follows from the covariance alone.
    """
    if not root.size:
        return root
    directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
    kept = sizes > _NO_DIRECTION * max(sizes[0], 1.0)
    directions, sizes = directions[:, kept], sizes[kept]
    if not kept.any():
        return directions
    fixed = np.random.default_rng(0).standard_normal(directions.shape)
    left, _, right = np.linalg.svd(directions.T @ fixed)
    return np.asarray(directions * sizes @ left @ right)


def root_of(cov: Floats) -> Floats:
    """Return a root of a covariance matrix, as accurate in small entries as in large."""
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(np.diag(cov))
    safe = np.where(scale > 0, scale, 1.0)
    lower, pivots, rank, _ = dpstrf(cov / safe / safe[:, None], lower=True)
    root = np.empty((len(cov), rank))
    root[pivots - 1] = np.tril(lower[:, :rank])
    return root * scale[:, None]

"""Sums and products with the regressors of a fixed-effects regression, which are never built.

The regressors x are a few covariates, the first of them a constant, times an indicator for each
period. Unit effects are taken out by centring: x̃ is x less its mean in the row's group.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._typing import Floats, Ints


@dataclass(frozen=True)
class RegressorRows:
    """Rows in order of period, with a line of `covariates` for each covariate.

    Groups are centred under the weights `centring`, which are zero in rows that are only
    predicted. Coefficients are listed by covariate, and within it by period.
    """

    period: Ints
    group: Ints
    covariates: Floats
    weights: Floats
    centring: Floats
    periods: int
    groups: int

    def take(self, places: Ints) -> "RegressorRows":
        """Return some of the rows, all of which count in their groups' means."""
        weights, covariates = self.weights[places], self.covariates.take(places, axis=1)
        period, group = self.period[places], self.group[places]
        return RegressorRows(period, group, covariates, weights, weights, self.periods, self.groups)

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each period."""
        ends = self.period.searchsorted(np.arange(self.periods + 1)).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def mass(self) -> Floats:
        """Each group's weight in centring."""
        return sums(self.group, self.centring, self.groups)

    @cached_property
    def shares(self) -> Floats:
        """Each row's share in its group's mean."""
        return self.centring / np.where(self.mass > 0, self.mass, 1.0)[self.group]

    @cached_property
    def means(self) -> Floats:
        """The mean of x, with a column for each group."""
        return self.totals(self.shares, self.period * self.groups + self.group, self.groups)

    def centred(self, values: Floats) -> Floats:
        """Take each group's mean from a value for each row."""
        return values - sums(self.group, self.shares * values, self.groups)[self.group]

    def total(self, values: Floats) -> Floats:
        """Return the sum of x times a value for each row."""
        by_period = [self.covariates[:, rows] @ values[rows] for rows in self.blocks]
        return np.transpose(by_period).ravel()

    def totals(self, values: Floats, slots: Ints, count: int) -> Floats:
        """Return that sum for each of `count` sets. A row's slot is period * count + its set."""
        size = self.periods * count
        by_covariate = [sums(slots, values, size)]
        by_covariate += [sums(slots, values * line, size) for line in self.covariates[1:]]
        return np.concatenate(by_covariate).reshape(-1, count)

    def times(self, coefficients: Floats, slots: Ints) -> Floats:
        """Return x times coefficients, which have a column for each of the sets in `slots`."""
        by_covariate = coefficients.reshape(len(self.covariates), -1)
        result: Floats = by_covariate[0].take(slots)
        for line, values in zip(self.covariates[1:], by_covariate[1:]):
            result += line * values.take(slots)
        return result

    def gram(self, period: int) -> Floats:
        """Return the weighted products of the covariates in one period."""
        rows = self.blocks[period]
        return (self.covariates[:, rows] * self.weights[rows]) @ self.covariates[:, rows].T


class ClusteredRows:
    """Rows with their clusters, each of which may have coefficients of its own.

    If `nested`, every group lies in one cluster, as a panel's units do. Otherwise a *piece* is
    the part of a group in one cluster, and leaving the cluster out moves the mean of the rest.
    """

    def __init__(self, rows: RegressorRows, cluster: Ints, count: int, nested: bool) -> None:
        self.rows, self.cluster, self.count, self.nested = rows, cluster, count, nested
        self._slots = rows.period * count + cluster
        if not nested:
            pairs, self._piece = np.unique(cluster * rows.groups + rows.group, return_inverse=True)
            self._piece_cluster, self._piece_group = np.divmod(pairs, rows.groups)

    def total(self, values: Floats) -> Floats:
        """Sum a value for each row by cluster."""
        return sums(self.cluster, values, self.count)

    def predict(self, coefficients: Floats) -> Floats:
        """Return x̃ times the coefficients of each row's cluster, which are a column each."""
        raw = self.rows.times(coefficients, self._slots)
        if self.nested:
            return self.rows.centred(raw)
        at_means = np.zeros(len(self._piece_group))
        for means, values in zip(self.rows.means, coefficients):
            at_means += means[self._piece_group] * values[self._piece_cluster]
        return raw - at_means[self._piece]

    def collect(self, centred: Floats) -> Floats:
        """Return the weighted sum of x̃ times centred values, with a column for each cluster."""
        weighted = self.rows.weights * centred
        result = self.rows.totals(weighted, self._slots, self.count)
        if not self.nested:
            by_piece = sums(self._piece, weighted, len(self._piece_group))
            for line, means in zip(result, self.rows.means):
                line -= sums(self._piece_cluster, means[self._piece_group] * by_piece, self.count)
        return result

    def recentred(self, centred: Floats) -> Floats:
        """Centre values anew, on the mean of the rest of the group without the row's cluster."""
        if self.nested:
            return centred
        by_piece = sums(self._piece, self.rows.centring * centred, len(self._piece_group))
        return centred + by_piece[self._piece] / self.rest

    def elsewhere(self, weights: Floats) -> Floats:
        """Return for each row the sum of some weights in its group, but outside its cluster."""
        by_group = sums(self.rows.group, weights, self.rows.groups)[self._piece_group]
        left = by_group - sums(self._piece, weights, len(by_group))
        return np.where(left > 1e-12 * by_group, left, 0.0)[self._piece]

    @cached_property
    def rest(self) -> Floats:
        """The weight that centres each row's group without its cluster; inf if there is none."""
        left = self.elsewhere(self.rows.centring)
        return np.where(left > 0, left, np.inf)


def sums(codes: Ints, values: Floats, count: int) -> Floats:
    """Add up values by their codes, which lie below `count`."""
    return np.asarray(np.bincount(codes, values, count), dtype=float)

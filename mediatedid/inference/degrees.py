"""Degrees of freedom for each estimate: how many units or clusters really carry its variance.

A *source* is a set of units whose mean enters some comparison: a cohort, or a pool of controls.
With a the share of a cluster in a source's weight, the cluster carries
variance in proportion to λ = a², summed over the sources, and (Σλ)² / Σλ² clusters count. That is
Satterthwaite's rule read from the design, in the spirit of Bell and McCaffrey (2002). A share
may be scaled by the cluster's noise, as Imbens and Kolesár (2016) do. Where the
influence values are more uneven still, as under heavy propensity weights, they decide.

Only sums over clusters are kept, so the rule follows any combination of estimates and can be saved.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..thresholds import DIFFUSE_ARM, ENOUGH_DEGREES
from ..working.blocks import dot, multiply, row_blocks


class ArmShares:
    """Each cluster's share of one arm's weight. Arms of one `role` move together."""

    def __init__(self, role: Hashable, clusters: Ints, shares: Floats) -> None:
        squares = shares * shares
        self.role, self.second, self.fourth = role, float(squares.sum()), dot(squares, squares)
        self.narrow = self.second > 1 / DIFFUSE_ARM
        self.clusters, self.shares = (
            (clusters, shares) if self.narrow else (clusters[:0].copy(), shares[:0].copy())
        )


@dataclass(frozen=True)
class DegreesOfFreedom:
    """The rule that gives each estimate its degrees of freedom.

    Without `loadings` (estimates by sources) every estimate has `usual`, and simultaneous
    inference has `joint` if that is set. `overlaps` and `profiles` hold a matrix over the sources
    for each way of clustering. `excess` is the factor by which an estimate's influence values
    are more uneven than the design says, and `lost` is what estimating the means costs.
    """

    usual: float
    joint: float | None = None
    loadings: Floats | None = None
    overlaps: Floats | None = None
    profiles: Floats | None = None
    excess: Floats | None = None
    lost: float = 1.0

    def effective(self) -> Floats:
        """Return the effective number of clusters behind each estimate, by the design alone."""
        assert self.loadings is not None
        assert self.overlaps is not None
        assert self.profiles is not None
        counts = []
        for overlap, profile in zip(self.overlaps, self.profiles):
            parts = self.loadings * (self.loadings @ overlap)
            squares = np.einsum("ij,ij->i", parts @ profile, parts)
            empty = np.full(len(parts), np.inf)
            counts.append(np.divide(parts.sum(axis=1) ** 2, squares, empty, where=squares > 0))
        return np.asarray(np.min(counts, axis=0))

    def of_each(self, count: int) -> Floats:
        """Return the degrees of freedom of `count` estimates."""
        if self.loadings is None:
            return np.full(count, self.usual)
        df = np.maximum(self.effective() - self.lost, 1.0)
        df = df if self.excess is None else np.maximum(df / self.excess, 1.0)
        return np.where(df < ENOUGH_DEGREES, np.minimum(df, self.usual), self.usual)

    def limited_to(self, seen: Floats) -> "DegreesOfFreedom":
        """Allow no estimate more degrees of freedom than its influence values show."""
        designed = self.effective() - self.lost
        known = np.isfinite(designed) & np.isfinite(seen)
        ratio = np.divide(designed, seen, np.ones(len(seen)), where=known)
        return replace(self, excess=np.maximum(ratio, 1.0))

    def transform(self, reliance: Any) -> "DegreesOfFreedom":
        """Follow a map, given the absolute values of its derivatives."""
        if self.loadings is None:
            return self
        excess = None
        if self.excess is not None:
            mass = self.loadings.sum(axis=1)
            total = reliance @ mass
            weighted = reliance @ (mass * self.excess)
            excess = np.divide(weighted, total, np.ones(len(total)), where=total > 0)
        return replace(self, loadings=reliance @ self.loadings, excess=excess)


class Carriers(NamedTuple):
    """The clusters that carry the variance of a fit's cells.

    `sources` has each source's shares under each way of clustering, and `loadings` marks the
    sources of each cell. `uneven` is the `unevenness` by cell, way and reported column, of which
    users see the first `shown`. `counts` has the number of clusters by cell and way. If cells are
    averaged, each has its cohort's size as one more estimate after its columns.
    """

    sources: Sequence[Sequence[ArmShares]]
    loadings: Floats
    uneven: Floats
    counts: Ints
    shown: int
    with_sizes: bool
    #: For each cell, the factor by which its clusters count for less, as their residuals are tied.
    dependence: Floats


def by_design(carriers: Carriers, most: float, lost: float = 1.0) -> DegreesOfFreedom:
    """Give each estimate its effective number of clusters less `lost`, and no more than `most`."""
    cells, _, columns = carriers.uneven.shape
    width = columns + carriers.with_sizes
    loadings = np.zeros((cells, width, len(carriers.sources)))
    loadings[:, :columns] = carriers.loadings[:, None]
    seen = np.full((cells, width), np.inf)
    seen[:, :columns] = satterthwaite(carriers.uneven, carriers.counts[:, :, None]).min(axis=1)
    overlaps, profiles = zip(*map(_summarise, zip(*carriers.sources)))
    rule = DegreesOfFreedom(
        most,
        loadings=loadings.reshape(cells * width, -1),
        overlaps=np.array(overlaps),
        profiles=np.array(profiles),
        lost=lost,
    )
    if (carriers.dependence > 1).any():
        tied = rule.effective().reshape(cells, width) / carriers.dependence[:, None]
        seen = np.minimum(seen, np.maximum(tied, 1.0))
    return rule.limited_to(seen.ravel())


def on_average(carriers: Carriers, most: float) -> DegreesOfFreedom:
    """Give all estimates the harmonic mean of what their influence values show."""
    uneven = carriers.uneven[:, :, : carriers.shown].mean(axis=2)
    by_way = 1 / np.mean(1 / satterthwaite(uneven, carriers.counts), axis=0)
    return DegreesOfFreedom(min(float(by_way.min()), most))


def _summarise(sources: Sequence[ArmShares]) -> tuple[Floats, Floats]:
    """Return the sources' overlaps, Σ a a', and those of their profiles a² / Σ a²."""
    second, fourth = np.array([(source.second, source.fourth) for source in sources]).T
    overlap, profile = np.diag(second), np.diag(fourth / second**2)
    narrow = [place for place, source in enumerate(sources) if source.narrow]
    if len(narrow) > 1:
        clusters = np.unique(np.concatenate([sources[place].clusters for place in narrow]))
        shares = np.zeros((len(narrow), len(clusters)))
        for row, place in zip(shares, narrow):
            row[np.searchsorted(clusters, sources[place].clusters)] = sources[place].shares
        roles = [sources[place].role for place in narrow]
        together = np.array([[role == other for role in roles] for other in roles])
        squares = shares**2 / second[narrow, None]
        overlap[np.ix_(narrow, narrow)] = shares @ shares.T * together
        profile[np.ix_(narrow, narrow)] = squares @ squares.T
    return overlap, profile


def unevenness(contrast: Floats, influence: Floats) -> Floats:
    """Return the sum of the clusters' squared shares in the variance of each contrast."""
    scale = abs(contrast) @ abs(influence[:, :: 1 + influence.shape[1] // 100]).max(axis=1)
    contrast = contrast / np.where(scale > 0, scale, 1.0)[:, None]  # or fourth powers overflow
    second, fourth = np.zeros((2, len(contrast)))
    for some in row_blocks(influence.shape[1]):
        squares = multiply(contrast, influence[:, some])
        squares *= squares
        second += squares.sum(axis=1)
        fourth += np.einsum("ij,ij->i", squares, squares)
    return np.asarray(fourth / np.where(second > 0, second, 1.0) ** 2)


def satterthwaite(uneven: Any, clusters: Any) -> Any:
    """Return degrees of freedom that reflect how noisy a variance estimate is."""
    return 2 / np.maximum(uneven - 1 / clusters, 2 / clusters)

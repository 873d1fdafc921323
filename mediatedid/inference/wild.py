"""The restricted wild cluster bootstrap, run on influence values so that nothing is refitted.

An estimate compares *arms*: the treated and the controls. Let s be a cluster's influence through
an arm, a its share of that arm's weight, and h the part of a change in the estimate that least
squares would put into its residuals. To test a value that lies g below the estimate, draw
v (s + h g) with one multiplier v for each cluster, and studentise the sum after taking from each
cluster a times its arm's sum. For a difference of two means, that is exactly the bootstrap of
Cameron, Gelbach and Miller (2008) with the hypothesis imposed.

A draw's sum is linear in g and its variance quadratic, so five numbers give its t statistic under
every hypothesis, and intervals need no further draws.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ..errors import InputError, UnavailableError
from .stacking import ClusterInfluence

#: Webb's six multipliers. Two would give too few distinct draws among few clusters.
_WEBB = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * np.repeat([-1.0, 1.0], 3)
#: Where the search for an interval's limit looks, in standard errors.
_LADDER = np.concatenate([[0.0], np.arange(1, 6, 0.5), 6 * 1.5 ** np.arange(6), [1e2, 1e3, 1e6]])
_HALVINGS = 24
_ENTRIES_AT_ONCE = 2**20
#: Statistics this close, relatively, are tied. A draw with all multipliers alike is the sample.
_TIE = 1e-9


class CellByArm(NamedTuple):
    """A cell's influence, the part of it that comes from the treated, and both arms' `weights`.

    The treated here are all who lie in their clusters by design, such as their own earlier
    cross-section. If cells are averaged, `size` has each cluster's part in the cell's cohort.
    """

    influence: ClusterInfluence
    from_treated: ClusterInfluence
    weights: Sequence[ClusterInfluence]
    size: ClusterInfluence | None


class _Arms(NamedTuple):
    """One estimate's s, h and a, each with a row for each arm and a column for each cluster.

    The influence is in units of the estimate's standard `error`.
    """

    error: float
    influence: Floats
    shifts: Floats
    shares: Floats


@dataclass(frozen=True)
class InfluenceByArm:
    """Each cluster's part in a fit, kept apart for the treated and then the controls.

    `influence` is by arm, cell, column and cluster, and `weights` by arm, cell and cluster. If
    the cells are `averaged`, the last column of each is its cohort's size.
    """

    influence: Floats
    weights: Floats
    averaged: bool
    reps: int
    seed: int

    @classmethod
    def of(
        cls, cells: Sequence[CellByArm], report: Floats, reps: int, seed: int
    ) -> "InfluenceByArm":
        """Lay the cells' parts out over all the clusters that have any."""
        sizes = [cell.size for cell in cells if cell.size is not None]
        parts = [*sizes, *(part for cell in cells for part in (cell.influence, *cell.weights))]
        used = np.zeros(1 + max(int(part.clusters.max()) for part in parts), dtype=bool)
        for part in parts:
            used[part.clusters] = True
        columns, count = np.cumsum(used) - 1, int(used.sum())

        def in_full(part: ClusterInfluence) -> Floats:
            values = np.zeros((len(part.values), count))
            values[:, columns[part.clusters]] = part.values
            return values

        influence = np.zeros((2, len(cells), len(report) + bool(sizes), count))
        weights = np.empty((2, len(cells), count))
        for place, cell in enumerate(cells):
            treated = in_full(cell.from_treated)
            both = np.array([treated, in_full(cell.influence) - treated])
            influence[:, place, : len(report)] = report @ both
            if cell.size is not None:
                influence[0, place, -1] = in_full(cell.size)[0]
            weights[:, place] = np.vstack([in_full(arm) for arm in cell.weights])
        return cls(influence, weights, bool(sizes), reps, seed)

    @cached_property
    def is_size(self) -> Bools:
        """Which of the fit's estimates, cell after cell, are sizes."""
        marks = np.zeros(self.influence.shape[1:3], dtype=bool)
        marks[:, -1] = self.averaged
        return marks.ravel()

    @cached_property
    def _picks(self) -> np.ndarray:
        """Which multiplier each cluster gets in each draw."""
        # Only the raw stream is the same in every NumPy, as a saved result needs.
        stream, count = np.random.PCG64(self.seed), self.weights.shape[-1]
        picks, six = np.empty((count, self.reps), dtype=np.uint8), np.uint64(len(_WEBB))
        for some in _blocks(count, self.reps):
            raw = stream.random_raw(picks[some].shape)
            picks[some] = raw - raw // six * six  # several times as fast as NumPy's remainder
        return picks

    def multipliers(self) -> Iterator[tuple[slice, Floats]]:
        """Yield some clusters at a time, with a row of multipliers for each."""
        for some in _blocks(len(self._picks), self.reps):
            yield some, _WEBB.take(self._picks[some])

    def arms(self, mix: Floats, pools: Ints) -> _Arms:
        """Return the arms of a combination of the fit's estimates: two for each pool of cells."""
        shape = self.influence.shape[1:3]
        loadings = np.linalg.norm(np.where(self.is_size, 0.0, mix).reshape(shape), axis=1)
        cells = np.flatnonzero(loadings)
        if not len(cells):  # a size, which nobody tests
            return _Arms(np.nan, *np.zeros((3, 1, self.weights.shape[-1])))
        by_cell = mix.reshape(shape)
        influence = np.stack([by_cell[cell] @ self.influence[:, cell] for cell in cells], axis=1)
        members = 1.0 * (np.unique(pools[cells])[:, None] == pools[cells])

        def pooled(values: Floats) -> Floats:
            return np.asarray(members @ values).reshape(-1, values.shape[-1])

        weights, loadings = self.weights[:, cells], loadings[cells, None]
        coefficients = loadings * weights / weights.sum(axis=2, keepdims=True)
        shares, mass = pooled(coefficients), pooled(coefficients * weights)
        # A coefficient's square over the cluster's weight, whose mean over cells is mass / shares.
        shifts = shares**3 / np.where(mass > 0, mass, 1.0)
        influence = pooled(influence)
        error = float(np.linalg.norm(influence.sum(axis=0))) or np.nan
        return _Arms(
            error,
            influence / error,
            shifts / shifts.sum(),
            shares / shares.sum(axis=1, keepdims=True),
        )


class _Draws(NamedTuple):
    """Some estimates' standard `errors`, and five `terms` for each estimate and draw.

    Under a gap of g standard errors, a draw's sum is t0 + t1 g and its variance t2 + t3 g + t4 g².
    """

    errors: Floats
    terms: Floats

    def squares(self, gaps: Floats) -> Floats:
        """Return the squared t statistic of each draw, given a gap for each estimate."""
        level, slope, constant, linear, quadratic = self.terms
        gap = gaps[:, None]
        variances = np.maximum(constant + gap * (linear + gap * quadratic), 1e-100)
        return np.asarray((level + gap * slope) ** 2 / variances)

    def pvalues(self, gaps: Floats) -> Floats:
        """Return each gap's p-value, which counts the sample as one more draw."""
        beyond = self.squares(gaps) >= gaps[:, None] ** 2 * (1 - _TIE)
        return np.asarray((1 + beyond.sum(axis=1)) / (1 + beyond.shape[1]))

    def reach(self, alpha: float, side: float, zero: Floats) -> Floats:
        """Return the size of the widest gap of one sign that is not rejected.

        The gap to `zero` is tried too, so that an interval holds zero if the p-value says so.
        """
        ladder = np.tile(_LADDER[:, None], len(zero))
        ladder = np.sort(np.vstack([ladder, np.clip(side * zero, 0, _LADDER[-1])]), axis=0)
        kept = np.array([self.pvalues(side * rung) > alpha for rung in ladder])
        low = np.where(kept, ladder, 0.0).max(axis=0)
        high = np.where(ladder > low, ladder, _LADDER[-1]).min(axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            inside = self.pvalues(side * middle) > alpha
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return np.where(kept[-1], np.inf, low)


@dataclass(frozen=True)
class WildTests:
    """The tests of estimates that are, to first order, the sparse `mix` times a fit's values.

    `pools` numbers the cells that have been averaged by size. Those share their arms, since their
    differences count as noise, which is how a cohort of one cluster shows its own. A file saved
    without data has no `by_arm`, so whatever needs that is refused.
    """

    by_arm: InfluenceByArm | None = None
    mix: Any = None
    pools: Ints = field(default_factory=lambda: np.empty(0, dtype=int))

    def transform(self, jacobian: Any, *, averages: bool) -> "WildTests":
        """Follow a map with this derivative, which `averages` rows or else is linear."""
        from scipy.sparse import csr_array

        if self.by_arm is None:
            return self
        jacobian = csr_array(jacobian)
        mix, pools = jacobian @ self.mix, self.pools.copy()
        if averages:
            # An average is by size if its effects depend on the sizes of the rows it takes in.
            of_effects = 1.0 * ~self.by_arm.is_size
            effects = np.flatnonzero(abs(mix) @ of_effects)
            sizes = np.flatnonzero(abs(self.mix) @ of_effects == 0)
            links = abs(jacobian[effects][:, sizes]) @ self.mix[sizes]
            for start, stop in pairwise(links.indptr):
                cells = links.indices[start:stop] // self.by_arm.influence.shape[2]
                pools[cells] = cells.min(initial=len(pools))
        return WildTests(self.by_arm, mix, pools)

    def pvalues(self, gaps: Floats) -> Floats:
        """Return the two-sided p-values of hypotheses that lie `gaps` below the estimates."""
        return self._draws.pvalues(gaps / self._draws.errors)

    def along_line(self, places: Floats, gaps: Floats) -> Floats:
        """Return `pvalues` of estimates on a line, whose points -1, 0 and 1 are the first three.

        A draw's sum is linear along it and its variance quadratic, so no further draws are needed.
        """
        errors, terms = self._draws.errors[:3], self._draws.terms[:, :3]
        powers = np.array([1, 0, 2, 1, 0])[:, None]  # of the standard error, in each term's unit
        through = np.array([places * (places - 1) / 2, 1 - places**2, places * (places + 1) / 2]).T
        found = np.sqrt(through @ errors**2)
        between = through @ (terms * (errors**powers)[:, :, None]) / (found**powers)[:, :, None]
        return _Draws(found, between).pvalues(gaps / found)

    def joint_pvalue(self, values: Floats) -> float:
        """Test that all the estimates are zero, by their smallest p-value.

        The largest t would have no power, if one estimate on few clusters had far longer tails.
        It only breaks ties between draws that are each the most extreme for some estimate.
        """
        gaps = values / self._draws.errors
        squares = np.column_stack([gaps**2 * (1 - _TIE), self._draws.squares(gaps)])
        ranks = squares.argsort(axis=1).argsort(axis=1)
        extremity = (ranks + squares / (1 + squares)).max(axis=0)
        return float(np.mean(extremity >= extremity[0]))

    def reaches(self, alpha: float) -> bool:
        """Whether there are enough draws for a p-value as small as `alpha`."""
        return 1 / (self._available.reps + 1) <= alpha

    def limits(self, values: Floats, alpha: float) -> Floats:
        """Return the least and the greatest value that each estimate's test does not reject."""
        reps = self._available.reps
        if not self.reaches(alpha):
            raise InputError(
                f"These intervals need tests at the level {alpha:.2g}, which {reps:,} draws "
                f"cannot reach. Fit with reps={10 ** int(np.ceil(np.log10(5 / alpha))) - 1}."
            )
        limits = np.empty((len(values), 2))
        for some in _blocks(len(values), 16 * reps):  # few enough to stay in the cache
            draws = _Draws(self._draws.errors[some], self._draws.terms[:, some])
            for end, side in enumerate((1.0, -1.0)):
                reach = draws.reach(alpha, side, values[some] / draws.errors)
                limits[some, end] = values[some] - side * reach * draws.errors
        return limits

    @property
    def _available(self) -> InfluenceByArm:
        if self.by_arm is None:
            raise UnavailableError(
                "This needs the wild bootstrap's values by cluster, which remove_data=True left "
                "out. Compute it before saving; a derived result can be saved by itself."
            )
        return self.by_arm

    @cached_property
    def _draws(self) -> _Draws:
        by_arm, count = self._available, self.mix.shape[0]
        errors, terms = np.empty(count), np.empty((5, count, by_arm.reps))
        pools = min(len(np.unique(self.pools)), np.diff(self.mix.indptr).max(initial=1))
        width = max(pools * max(by_arm.weights.shape[-1], by_arm.reps), self.mix.shape[1])
        for some in _blocks(count, width):
            each = [by_arm.arms(row, self.pools) for row in self.mix[some].toarray()]
            errors[some] = [arms.error for arms in each]
            terms[:, some] = np.stack(_terms(each, by_arm), axis=1)
        return _Draws(errors, terms)


def _terms(each: Sequence[_Arms], by_arm: InfluenceByArm) -> list[Floats]:
    """Return the five terms of some estimates' draws, in one pass over the multipliers."""
    arm_sums = [np.zeros((2, 2, len(arms.shares), by_arm.reps)) for arms in each]
    squares = np.zeros((len(each), 2, 2, by_arm.reps))
    for some, multipliers in by_arm.multipliers():
        squared = multipliers**2
        for place, arms in enumerate(each):
            parts = np.array([arms.influence[:, some], arms.shifts[:, some]])
            totals = parts.sum(axis=1, keepdims=True)
            arm_sums[place] += _times(np.array([parts, totals * arms.shares[:, some]]), multipliers)
            squares[place] += _times(totals * totals[:, 0], squared)
    terms = []
    for arms, (sums, with_shares), square in zip(each, arm_sums, squares):
        # The cross-products of the clusters' residuals, v (s + h g) less a times each arm's sum.
        taken = np.einsum(
            "iar,jar->ijr", sums, with_shares - arms.shares @ arms.shares.T @ sums / 2
        )
        cross = square - taken - taken.swapaxes(0, 1)
        terms.append(np.array([*sums.sum(axis=1), cross[0, 0], 2 * cross[0, 1], cross[1, 1]]))
    return terms


def _times(values: Floats, multipliers: Floats) -> Floats:
    """Sum over the clusters, which are the last axis, as a single matrix product."""
    return (values.reshape(-1, len(multipliers)) @ multipliers).reshape(*values.shape[:-1], -1)


def _blocks(count: int, width: int) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // width, 1)
    return [slice(start, start + step) for start in range(0, count, step)]

"""Who took part in a fit. Units and clusters are counted here, and nowhere else."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from ..description import ClusterCounts, Counts
from ..estimators.cells import CellFit
from ..inference.degrees import ArmShares
from ..inference.sizes import relative_noise
from ..inference.stacking import ClusterInfluence
from ..study.study import Study
from ..thresholds import DIFFUSE_ARM, FEW_PER_ARM
from ..working.blocks import dot
from ..working.means import effective_size

#: A part of a study, as the label that it has at some levels; the whole study has none.
Part = tuple[tuple[str, Any], ...]

_EXACT_CELLS = 200  # with more, cells of one cohort are taken to have the same units
_MOST_NOISE_CLUSTERS = 500  # enough to tell how noise falls with size


class Census:
    """Takes note of each fitted cell's units, which the cell then need not keep.

    `arms` has each distinct set of units whose mean enters an estimate, as its clusters' shares
    under each way of clustering, and `arms_of_cells` says which of them each cell draws on.
    If cells are averaged, `sizes` has each unit's part in each size that they count by, and
    `row_weights` the weight of each cell's treated rows. If the covariance `splits_arms`, `weights`
    has the clusters' weights in each cell's two arms.
    """

    def __init__(self, study: Study, ways: Sequence[Ints | None]) -> None:
        self._study, self._ways = study, ways[:2]
        self._marks: dict[Part, Bools] = {}
        self._populations: dict[str, Bools] = {}
        self.arms: dict[Hashable, list[ArmShares]] = {}
        self.arms_of_cells: dict[int, list[Hashable]] = {}
        self.sizes: dict[Hashable, ClusterInfluence] = {}
        self.weights: dict[int, Sequence[ClusterInfluence]] = {}
        self.row_weights: dict[int, float] = {}

    def add(self, fit: CellFit) -> None:
        """Count a cell's units."""
        study, cell = self._study, self._study.cells[fit.number]
        labels = list(zip(study.branch_levels, cell.label))
        for part in (p for size in range(len(labels) + 1) for p in combinations(labels, size)):
            if part not in self._marks:
                self._marks[part] = np.zeros((2, len(study.data.labels)), dtype=bool)
            for ids, group in fit.arms:
                self._marks[part][int(group.count_as_treated)][ids] = True
        for ids, group in fit.arms if study.setting.eligible else ():
            marks = self._populations.setdefault(
                group.population, np.zeros_like(self._marks[()][0])
            )
            marks[ids] = True
        if study.averaged and (key := study.size_key(fit.number)) not in self.sizes:
            self.sizes[key] = study.size_weights(fit.number, fit.arms[0].ids)
        if study.averaged and cell.role == "effect":
            self.row_weights[fit.number] = study.row_weights(fit.number, fit.arms[0].ids).sum()
        (self._add_leverage if fit.kept.leverage else self._add_arms)(fit)
        if study.covariance.splits_arms:
            self.weights[fit.number] = fit.kept.arm_weights or [
                self._weights(fit, treated=arm) for arm in (True, False)
            ]

    def _add_arms(self, fit: CellFit) -> None:
        """Note the arms that a cell draws on, which earlier cells may have brought already."""
        study, cell = self._study, self._study.cells[fit.number]
        exact = fit.number if len(study.cells) <= _EXACT_CELLS else None
        keys: list[Hashable] = [
            (place, cell.cohort if group.share_clusters else cell.control_pool, exact)
            for place, (_, group) in enumerate(fit.arms)
        ]
        if not all(key in self.arms for key in keys):
            by_way = [self._shares(fit, way) for way in range(len(self._ways))]
            for key, shares in zip(keys, zip(*by_way)):
                self.arms.setdefault(key, list(shares))
        self.arms_of_cells[fit.number] = keys

    def _add_leverage(self, fit: CellFit) -> None:
        """Note all of a regression's clusters as one arm, each with noise of its own as a whole."""
        self.arms_of_cells[fit.number], self.arms[fit.number] = [fit.number], []
        for way, (clusters, squares, _, sizes) in enumerate(fit.kept.leverage):
            shares = np.sqrt(squares * sizes)
            if len(clusters) >= FEW_PER_ARM and self._credits_size([sizes], shares):
                noise = _noise_by_size(fit, way, clusters, shares, sizes)
                shares = shares * noise(sizes)
            self.arms[fit.number].append(ArmShares(0, clusters, shares))

    def _credits_size(self, sizes: Sequence[Floats], shares: Floats) -> bool:
        """Whether it is allowed and worth it to learn how noise falls with the clusters' sizes."""
        return (
            self._study.covariance.credits_size
            and dot(shares, shares) > shares.sum() ** 2 / DIFFUSE_ARM
            and any(each.min() < each.max() for each in sizes)
        )

    def _weights(self, fit: CellFit, *, treated: bool) -> ClusterInfluence:
        """Return the clusters' weights in the arms that go with the treated, or in the others."""
        arms = [ids for ids, group in fit.arms if group.share_clusters == treated]
        clusters, weights = self._totals(self._ways[0], np.unique(np.concatenate(arms)))
        return ClusterInfluence(clusters, weights[None])

    def _shares(self, fit: CellFit, way: int) -> list[ArmShares]:
        """Return the clusters' shares in each of a cell's arms, times their noise if it varies."""
        totals = [self._totals(self._ways[way], arm.ids) for arm in fit.arms]
        shares = [weights / weights.sum() for _, weights in totals]
        if self._credits_size([weights for _, weights in totals], shares[0]):
            place = next(p for p, arm in enumerate(fit.arms) if not arm.group.share_clusters)
            controls, sizes = totals[place]
            usable = np.flatnonzero(~np.isin(controls, totals[0][0]))
            if len(usable) >= FEW_PER_ARM:
                seen = controls[usable], shares[place][usable], sizes[usable]
                noise = _noise_by_size(fit, way, *seen)
                shares = [a * noise(weights) for a, (_, weights) in zip(shares, totals)]
        return [ArmShares(place, totals[place][0], a) for place, a in enumerate(shares)]

    @property
    def parts(self) -> list[Part]:
        """Each subgroup, arm and other branch, and each combination of them."""
        return [part for part in self._marks if part]

    @property
    def used(self) -> Bools:
        """Which units entered any cell."""
        return np.asarray(np.logical_or(*self._marks[()]))

    def counts(self, part: Part = ()) -> Counts:
        """Count the units and the clusters of a part of the study."""
        controls, treated = self._marks[part]
        only_controls = controls & ~treated
        # If everyone adopts in the end, the control clusters are those of the not yet treated.
        arms = treated, only_controls if only_controls.any() else controls
        ways = []
        for name, codes in self._study.covariance.clusters.items():
            (ours, weights), (theirs, more) = (self._totals(codes, np.flatnonzero(a)) for a in arms)
            counts = len(np.union1d(ours, theirs)), len(ours), len(theirs)
            ways.append(ClusterCounts(name, *counts, effective_size(weights), effective_size(more)))
        populations, left = {}, controls | treated
        for name, marks in self._populations.items():  # a unit counts where it first appears
            populations[name], left = int((marks & left).sum()), left & ~marks
        return Counts(int(treated.sum()), int(only_controls.sum()), tuple(ways), populations)

    def _totals(self, codes: Ints | None, ids: Ints) -> tuple[Ints, Floats]:
        """Return the clusters that hold some units, and those units' weight in each."""
        known = self._study.data.unit_weights
        weights = np.ones(len(ids)) if known is None else known[ids]
        if codes is None:
            return ids, weights
        totals: Any = np.bincount(codes[ids], weights)
        return np.flatnonzero(totals), totals[totals != 0]


def _noise_by_size(
    fit: CellFit, way: int, clusters: Ints, shares: Floats, sizes: Floats
) -> Callable[[Floats], Floats]:
    """Learn from some clusters' influence on a cell how noisy one of any size is."""
    names, influence = fit.splits[0].by_cluster[way]
    order = np.argsort(names, kind="stable")
    influence = influence[:, order[np.searchsorted(names, clusters, sorter=order)]]
    picked = _evenly_by_influence(influence)
    return partial(relative_noise, influence[:, picked] / shares[picked], sizes[picked])


def _evenly_by_influence(influence: Floats) -> Ints:
    """Pick the clusters, a column each, from which to learn how noise falls with size.

    Of very many, some are taken at even steps in the order of their influence. Unlike the order of
    their labels, that one is the same however the data are sorted or named.
    """
    step = 1 + influence.shape[1] // _MOST_NOISE_CLUSTERS
    if step == 1:
        return np.arange(influence.shape[1])
    return np.argsort(np.einsum("ij,ij->j", influence, influence))[step // 2 :: step]

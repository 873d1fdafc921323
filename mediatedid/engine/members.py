"""Who took part in a fit. Units and clusters are counted here, and nowhere else."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from ..designs.base import BRANCHES
from ..inference.freedom import Source
from ..matrices.blocks import dot
from .cells import CellFit
from .study import Study

_EXACT_CELLS = 200


@dataclass(frozen=True)
class Clusters:
    """The number of clusters in all and by arm: plain, and effective given their sizes."""

    count: int
    treated: int
    controls: int
    effective_treated: float
    effective_controls: float


class Members:
    """Marks the units that cells have used: in all (key None), and in each subgroup or arm.

    `sources` has each distinct set of units whose mean enters an estimate, for each way of
    clustering, and `loadings` says how much each cell draws on which.
    """

    def __init__(self, study: Study, ways: Sequence[Ints | None]) -> None:
        self._study, self._ways = study, ways[:2]
        self._marks: dict[tuple[str, Any] | None, Bools] = {}
        self.sources: dict[Hashable, list[Source]] = {}
        self.loadings: list[list[Hashable]] = []

    def add(self, fit: CellFit) -> None:
        """Take note of a fitted cell's units, which it then need not keep."""
        cell, levels = self._study.cells[fit.number], self._study.design.levels
        outer = [pair for pair in zip(levels, cell.label) if pair[0] in BRANCHES]
        for key in (None, *outer):
            if key not in self._marks:
                self._marks[key] = np.zeros((2, len(self._study.data.labels)), dtype=bool)
            for ids, treated in fit.arms:
                self._marks[key][int(treated)][ids] = True
        keys: list[Hashable] = []
        for role, (ids, treated) in enumerate(fit.arms):
            # Few cells can each have their exact units. Many share those of the first like them.
            exact = (len(ids), int(ids.sum())) if len(self._study.cells) <= _EXACT_CELLS else None
            keys.append((role, cell.cohort if treated else cell.pool, exact))
            if keys[-1] not in self.sources:
                self.sources[keys[-1]] = [Source(role, *self._shares(c, ids)) for c in self._ways]
        self.loadings.append(keys)
        fit.arms = []

    @property
    def branches(self) -> list[tuple[str, Any]]:
        """The level and label of each subgroup and arm."""
        return [key for key in self._marks if key is not None]

    def arms(self, key: tuple[str, Any] | None = None) -> tuple[Bools, Bools]:
        """Mark the units that served only as controls, and those treated in some cell."""
        controls, treated = self._marks[key]
        return controls & ~treated, treated

    @property
    def used(self) -> Bools:
        """Which units entered any cell."""
        return np.logical_or(*self._marks[None])

    def clusters(self, codes: Ints, key: tuple[str, Any] | None = None) -> Clusters:
        """Count the clusters of one clustering."""
        controls, treated = self._marks[key]
        # If everyone adopts in the end, the controls are the not yet treated.
        controls = controls & ~treated if (controls & ~treated).any() else controls
        (blocks, shares), (others, more) = (
            self._shares(codes, np.flatnonzero(arm)) for arm in (treated, controls)
        )
        effective = (1 / dot(own, own) for own in (shares, more))
        return Clusters(len(np.union1d(blocks, others)), len(blocks), len(others), *effective)

    def _shares(self, codes: Ints | None, ids: Ints) -> tuple[Ints, Floats]:
        """Return the blocks that hold some units, and their shares of those units' weight."""
        known = self._study.data.unit_weights
        weights: Any = np.ones(len(ids)) if known is None else known[ids]
        if codes is not None:
            totals = np.bincount(codes[ids], weights)
            ids = np.flatnonzero(totals)
            weights = totals[ids]
        return ids, weights / weights.sum()

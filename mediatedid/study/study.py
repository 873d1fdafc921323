"""A study: data, formulas and a design, with the choices of one fit."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import plain
from ..description import Setting
from ..designs.base import BRANCHES, Cell, Choice, Comparison, Design, everyone
from ..errors import EstimationError
from ..findings import Finding
from ..formulas.formula import Specification
from ..inference.covariances import Covariance, Jackknife
from ..inference.stacking import ClusterInfluence
from ..panels.calendar import Span
from ..panels.data import Data
from ..panels.losses import Loss
from ..panels.panel import Panel
from ..working.families import Link

#: A cell's labels at the levels that split the study, such as its subgroup and treatment arm.
Branch = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Study:
    """What is to be estimated, on which data, and how its uncertainty is to be measured.

    `specs` has a formula for each outcome and mediator that is fitted by itself, and `formula` is
    the user's. `findings` concern the data, and `losses` are the units that no estimator can use.
    """

    data: Data
    specs: Sequence[Specification]
    design: Design
    setting: Setting
    formula: str
    #: The link of the propensities, for the estimators that have any.
    link: Link = "logit"
    covariance: Covariance = field(default_factory=Jackknife)
    findings: Sequence[Finding] = ()
    losses: Sequence[Loss] = ()
    #: The labels of the first way's clusters, by their codes.
    cluster_labels: pd.Index | None = None
    #: The column or array of ``absorb=``, and the one that then gives the clusters by default.
    absorbed: Any = None
    default_clusters: Any = None
    #: Marks the units that a refit leaves out.
    left_out: Bools | None = None
    #: Whether averages count a cell by its own treated rows, and not by its cohort's size.
    sized_by_rows: bool = False

    @property
    def spec(self) -> Specification:
        """The first formula, which is like the others in all but its outcome and mediator."""
        return self.specs[0]

    @property
    def outcome(self) -> str:
        """The formula's left side."""
        return " + ".join(dict.fromkeys(spec.outcome.name for spec in self.specs))

    @property
    def mediators(self) -> tuple[str, ...]:
        """The mediators of all the formulas."""
        return tuple(dict.fromkeys(name for spec in self.specs for name in spec.mediators))

    @cached_property
    def cells(self) -> list[Cell]:
        """The design's cells. Elsewhere a cell goes by its number here."""
        return self.design.cells()

    @property
    def averaged(self) -> bool:
        """Whether cells are averaged, so that one which cannot be estimated may be left out."""
        return bool(self.design.averages)

    @cached_property
    def branch_levels(self) -> list[str]:
        """The design's levels that split the study."""
        return [level for level in self.design.levels if level in BRANCHES]

    def branch(self, number: int) -> Branch:
        """Return the branch of a cell."""
        return self.cells[number].label[: len(self.branch_levels)]

    def by_branch(self, numbers: Iterable[int]) -> dict[Branch, list[int]]:
        """Sort some cells into their branches."""
        branches: dict[Branch, list[int]] = {}
        for number in numbers:
            branches.setdefault(self.branch(number), []).append(number)
        return branches

    def where(self, branch: Branch) -> str:
        """Name a branch for a message; the whole study has no name."""
        return _named(zip(self.branch_levels, branch))

    def where_sampled(self, branch: Branch) -> str:
        """Name a branch for a message on its sample, which all of an outcome's mediators share."""
        return _named(pair for pair in zip(self.branch_levels, branch) if pair[0] != "mediator")

    def cluster_name(self, code: int) -> str:
        """Name a cluster of the first way, or a unit if there are none."""
        if self.cluster_labels is not None:
            return f"{next(iter(self.covariance.clusters))} {plain(self.cluster_labels[code])!r}"
        return f"{self.setting.unit or 'row'} {plain(self.data.labels[code])!r}"

    def error_in(self, number: int, problem: object) -> EstimationError:
        """Return an error that opens with a cell's branch."""
        where = self.where(self.branch(number))
        return EstimationError(f"In {where}: {problem}" if where else str(problem))

    def comparisons(self, number: int, choose: Choice = everyone) -> list[Comparison]:
        """Return a cell's comparisons, before any incomplete unit is left out."""
        if (left_out := self.left_out) is None:
            return self.design.comparisons(self.cells[number], choose)

        def remaining(controls: Ints, treated: Ints) -> tuple[Ints, Ints]:
            return choose(controls[~left_out[controls]], treated[~left_out[treated]])

        return self.design.comparisons(self.cells[number], remaining)

    @cached_property
    def with_clusters(self) -> dict[str, Bools]:
        """Marks the units that have a cluster, for each variable in which some lack one."""
        present = {name: codes >= 0 for name, codes in self.covariance.clusters.items()}
        return {name: units for name, units in present.items() if not units.all()}

    def size_key(self, number: int) -> Hashable:
        """Return what a cell has in common with the others that count by the same size."""
        return number if self.sized_by_rows else self.cells[number].cohort

    def size_weights(self, number: int, treated: Ints) -> ClusterInfluence:
        """Return each unit's part in the size that a cell counts by, given the cell's treated."""
        if self.sized_by_rows:
            ids = np.sort(treated)
            return ClusterInfluence(ids, self.row_weights(number, ids)[None])
        weights = self._cohort_weights(number, treated)
        ids = np.flatnonzero(weights)
        return ClusterInfluence(ids, weights[None, ids])

    def row_weights(self, number: int, ids: Ints) -> Floats:
        """Return the weight of some units' rows in a cell's later periods."""
        data, span = self.data, self.cells[number].span
        if data.weights is None:
            return np.ones(len(ids))
        if not isinstance(data, Panel) or span is None:
            assert data.unit_weights is not None
            return data.unit_weights[ids]
        rows = np.array([data.rows(place)[ids] for place in span.post])
        return np.asarray(np.nansum(data.weights[rows] * (rows >= 0), axis=0))

    def _cohort_weights(self, number: int, treated: Ints) -> Floats:
        cell = self.cells[number]

        def complete(ids: Ints, span: Span | None) -> Bools:
            return self.data.complete(self.specs[cell.formula], ids, span)

        weights = self.design.cohort_weights(cell, complete)
        if weights is None:
            weights, known = np.zeros(len(self.data.labels)), self.data.unit_weights
            weights[treated] = 1.0 if known is None else known[treated]
        for present in self.with_clusters.values():
            weights = weights * present
        return weights if self.left_out is None else weights * ~self.left_out

    def with_covariance(self, covariance: Covariance) -> "Study":
        """Return the study with another covariance."""
        return replace(self, covariance=covariance)

    def with_design(self, design: Design) -> "Study":
        """Return the study with other comparisons."""
        return replace(self, design=design)

    def cluster_of_units(self) -> Ints:
        """Return each unit's cluster in the first way, or its own id if there are none."""
        return next(iter(self.covariance.clusters.values()), np.arange(len(self.data.labels)))

    def without_cluster(self, code: int) -> "Study":
        """Return the study less one cluster, or less one unit if there are none."""
        return replace(self, left_out=self.cluster_of_units() == code)


def _named(labels: Iterable[tuple[str, Any]]) -> str:
    return " and ".join(f"{level} {plain(label)!r}" for level, label in labels)


def evenly_picked(sizes: Mapping[int, float], most: int) -> list[int]:
    """Pick up to `most` cells at even steps of their total size, which favours large cohorts."""
    numbers = list(sizes)
    if len(numbers) <= most:
        return numbers
    starts = np.cumsum([0.0, *sizes.values()])[:-1]
    places = np.searchsorted(starts, np.linspace(0, starts[-1], most), "right") - 1
    return [numbers[place] for place in np.unique(places)]

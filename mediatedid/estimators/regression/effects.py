"""What a cell's regressions say about the effects of treatment, with each cluster's influence."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ... import limits
from ..._typing import Bools, Floats, Ints
from ...errors import EstimationError, listing
from ...inference.clusters import Clusters
from ...inference.stacking import ClusterInfluence
from .least_squares import ClusterEffects, PartialLeverage, Regression, Uncertain
from .observations import OUTCOME, Observations
from .regressors import RegressorRows, sums
from .selection import Selected


class CellRows(NamedTuple):
    """The rows that play a part in one cell, as places among the selected ones."""

    #: The rows whose effect the cell reports, and the other rows of the same cohorts.
    treated: Ints
    before: Ints
    #: The rows of the controls, who stand in for the treated in those periods.
    controls: Ints
    #: The cohorts that are the treated, and those that the regression leaves out.
    cohorts: tuple[float, ...]
    left_out: tuple[float, ...] = ()


class Way:
    """One way of clustering a branch's units. Its `names` are the study's codes, in order.

    Influence is computed for `parts`, which number each row's cluster. If the covariance needs the
    treated apart, a cluster has a part for each of its cohorts.
    """

    def __init__(self, found: Selected, codes: Ints | None, by_cohort: bool) -> None:
        clusters = Clusters(found.unit if codes is None else codes[found.unit], len(found.unit))
        assert clusters.codes is not None
        self.names, self.cluster = clusters.names(found.unit), clusters.codes.astype(np.intp)
        self.parts, self.split = self.cluster, by_cohort
        if by_cohort:
            cohorts, places = np.unique(found.cohort, return_inverse=True)
            pairs, self.parts = np.unique(self.cluster * len(cohorts) + places, return_inverse=True)
            self._part_cluster = pairs // len(cohorts)
        of_groups = np.empty(found.group.max() + 1, dtype=np.intp)
        of_groups[found.group] = self.parts
        self.nested = bool((of_groups[found.group] == self.parts).all())

    def total(self, influence: Floats) -> ClusterInfluence:
        """Add up the influence of each cluster's parts."""
        if self.split:
            count = len(self.names)
            influence = np.array([sums(self._part_cluster, row, count) for row in influence])
        return ClusterInfluence(self.names, influence)


class ClusteredFit(NamedTuple):
    """A regression, and how the clusters of each way move it."""

    regression: Regression
    moves: list[ClusterEffects]


class Regressions:
    """The regressions on one set of observations, which a branch's cells share.

    If `exact`, influence is the change in a refit without the cluster.
    """

    def __init__(self, observed: Observations, ways: Sequence[Way], *, exact: bool) -> None:
        self.observed, self.ways, self.exact = observed, ways, exact
        found = observed.selected
        covariates = [
            (v - v.mean()) / v.std() for v, _ in observed.covariates.values() if np.ptp(v)
        ]
        _check_size(observed, 1 + len(covariates), max((len(w.names) for w in ways), default=1))
        self.rows = RegressorRows(
            found.period,
            found.group,
            np.array([np.ones(len(found.unit)), *covariates]),
            observed.weights,
            observed.weights,
            len(found.periods),
            int(found.group.max()) + 1,
        )
        #: For the estimator to keep fits in, under keys of its own.
        self.kept: dict[Hashable, ClusteredFit] = {}
        self._reduced: dict[tuple[str, ...], Regressions] = {}

    @cached_property
    def redundant_covariates(self) -> list[str]:
        """The covariates' columns that a constant and the earlier ones add up to."""
        covariates = self.observed.covariates
        varying = [name for name, (values, _) in covariates.items() if np.ptp(values)]
        # Elimination leaves on the diagonal what the earlier columns do not explain.
        left, free = self.rows.covariates[1:] @ self.rows.covariates[1:].T, set()
        for place, name in enumerate(varying):
            if left[place, place] > 1e-9 * len(self.rows.period):
                left -= np.outer(left[place], left[place] / left[place, place])
                free.add(name)
        return [name for name in covariates if name not in free]

    def fit(self, used: Bools, more: Mapping[str, Floats] | None = None) -> ClusteredFit:
        """Regress every variable, and any `more` after them, on the fixed effects in some rows."""
        regression = self.regression(used, more or {})
        return ClusteredFit(regression, [self.moves(regression, way) for way in self.ways])

    def regression(self, used: Bools, more: Mapping[str, Floats]) -> Regression:
        """Return the regression of `fit` alone, without the work on its clusters."""
        variables, names = self.observed.variables, [*self.observed.names, *more]
        if more:
            variables = np.vstack([variables, *more.values()])
        covariates = self.observed.covariate_columns
        return Regression(self.rows, variables, names, np.flatnonzero(used), covariates)

    def moves(self, regression: Regression, way: Way) -> ClusterEffects:
        """Return how the clusters of one way move a regression."""
        return ClusterEffects(regression, way.parts, nested=way.nested, exact=self.exact)

    def without(self, columns: Sequence[str]) -> "Regressions":
        """Return the regressions that do not adjust for some of the data's columns."""
        if (key := tuple(columns)) not in self._reduced:
            self._reduced[key] = Regressions(
                self.observed.without(key), self.ways, exact=self.exact
            )
        return self._reduced[key]


def _check_size(observed: Observations, covariates: int, clusters: int) -> None:
    """Refuse at once more coefficients than can be fitted, or than the rows could tell apart."""
    found, names = observed.selected, listing(observed.covariate_columns)
    columns, source = covariates * len(found.periods), f"A coefficient in each period for {names}"
    limits.COLUMNS.check(columns, source if covariates > 1 else "An effect for each period")
    if covariates > 1 and covariates >= np.bincount(found.period).max():
        raise EstimationError(
            f"{source} gives as many coefficients as there are rows. Each unit has its own level "
            "already, and cannot have a trend of its own. Remove such terms."
        )
    size = 8.0 * columns * (4 * columns + (4 + len(observed.names)) * clusters)
    remedies = ["use fewer terms or periods", "pass coarser clusters"]
    limits.check_memory(size, f"{columns:,} coefficients for {clusters:,} clusters", remedies)


class Effects(ABC):
    """One cell's effects of treatment, on any variable and given any mediators, under one way.

    `controls` are the variables with one slope that the regression keeps, and `redundant` the rest.
    """

    #: Whether the regression takes the treated rows in.
    fits_treated_rows: ClassVar[bool]

    def __init__(self, regressions: Regressions, rows: CellRows, way: int) -> None:
        self.regressions, self.rows, self.way = regressions, rows, way
        self.observed = regressions.observed
        self.regression, moves = self._fit()
        self.moves = moves[way]
        self.controls = self.regression.independent(list(self.observed.controls))
        self.redundant = [v for v in self.observed.controls if v not in self.controls]

    @abstractmethod
    def _fit(self) -> ClusteredFit:
        """Return the regression that gives this cell's slopes."""

    @abstractmethod
    def on(self, variable: int, given: Sequence[str] = ()) -> Uncertain:
        """Return the effect on a variable, holding some mediators fixed."""

    @abstractmethod
    def ladder(self) -> list[Uncertain]:
        """Return the total effect, and what is left of it after each mediator's share."""

    @abstractmethod
    def other_regressors(self) -> list[int]:
        """Return the variables that have one slope beside the mediators."""

    def pivots(self) -> set[int]:
        """Return the clusters that alone inform something which the estimates so far needed."""
        return set(self.moves.pivots)

    def leverage(self) -> PartialLeverage | None:
        """Return how the clusters carry the effects, if those are no comparison of arms' means."""
        return None

    def first_stage(self, columns: Sequence[int]) -> Uncertain:
        """Return γ, the effect on some columns of the mediators."""
        return Uncertain.stack([self.on(column) for column in columns])

    def slopes(self, columns: Sequence[int]) -> Uncertain:
        """Return β, the outcome's slopes in some columns of the mediators, given all the others."""
        regressors = [*self.observed.columns_of(), *self.other_regressors()]
        return self.moves.slopes(OUTCOME, regressors)[[regressors.index(c) for c in columns]]

    def treated_mean(self) -> Uncertain:
        """Return the mean outcome of the treated rows, as it was."""
        rows, observed = self.rows.treated, self.observed
        return self.moves.mean(observed.variables[OUTCOME, rows], observed.weights[rows], rows)

    def without(self, columns: Sequence[str]) -> "Effects":
        """Return the effects of the same cell, not adjusted for some of the data's columns."""
        return type(self)(self.regressions.without(columns), self.rows, self.way)

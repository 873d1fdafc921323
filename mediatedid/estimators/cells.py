"""What an estimator hands to the engine for each cell, and the rules that all estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..designs.base import ComparisonGroup
from ..errors import EstimationError, InferenceWarning
from ..estimands.base import Estimand, Log
from ..findings import Finding, Kind
from ..inference.covariances.fitted import Borrowed
from ..inference.degrees import unevenness
from ..inference.stacking import ClusterInfluence
from ..study.study import Study
from ..working.blocks import multiply

SINGLE_MATCH = Kind("single_match", "treated units with a single match", InferenceWarning)
TREATED_GROUP = ComparisonGroup(
    "treated", count_as_treated=True, share_clusters=True, population="treated"
)


class CellArm(NamedTuple):
    """Some units whose mean enters a cell, and the part that they play."""

    ids: Ints
    group: ComparisonGroup


class LoneCluster(NamedTuple):
    """The cluster that holds all of a cell's treated, and its way of clustering."""

    way: int
    code: int


class Split(NamedTuple):
    """A cell's stored values in one sample split. Only cross-fitting has more than one.

    `by_cluster` has their influence under each way of clustering. `by_unit` has it for units, and
    is needed if there are no clusters or if the fitter is to `keep_units`.
    """

    values: Floats
    by_cluster: Sequence[ClusterInfluence]
    by_unit: ClusterInfluence | None


class Outcomes(NamedTuple):
    """The outcome as a cell compares it: a change in a panel, and otherwise a level."""

    control_mean: float
    #: The distance between the least and the greatest, which no effect should exceed.
    spread: float
    #: The size of the largest, which sets the scale of rounding noise; inf if all are zero.
    magnitude: float


@dataclass(frozen=True)
class Remarks:
    """What there is to say about a cell's fit, if anything."""

    #: What reading the cell's data found, and what fitting them did.
    data_findings: Sequence[Finding] = ()
    findings: Sequence[Finding] = ()
    logs: Sequence[Log] = ()
    #: Says that nothing varies. The effect is then zero, which counts in averages as any other.
    no_variation: str | None = None
    #: Whether the outcome model was used alone, and the error that led to it if there was one.
    outcome_only: bool = False
    setback: str = ""
    #: Whether balancing weights took the place of the paper's odds.
    rebalanced: bool = False
    #: The covariates that change over time, but that the fit holds at each unit's first value.
    frozen: tuple[str, ...] = ()


class Leverage(NamedTuple):
    """How the `clusters` of one way carry a coefficient, which has no arms to count them in.

    Let B be the Gram matrix of the changes in the coefficient's weights on rows when each cluster
    is left out (Bell and McCaffrey, 2002). `squares` is its diagonal, and `dependence` is the
    factor by which tr(B²) exceeds the sum of their squares. `sizes` are the clusters' weights.
    """

    clusters: Ints
    squares: Floats
    dependence: float
    sizes: Floats


@dataclass(frozen=True)
class ForCovariance:
    """What a cell keeps only for the covariance."""

    #: For one that `splits_arms`: the first way's influence from the treated, and from the arms
    #: that share their clusters.
    from_treated: ClusterInfluence | None = None
    #: For one that `resamples`: gives the stored values, or the cause of a failure, for each draw.
    refit: Callable[[Sequence[Ints]], list[Floats | str]] | None = None
    #: For one of `single_treated`.
    borrowed: Borrowed | None = None
    #: If the arms' weights do not say which clusters carry the estimates: each way's leverage, and
    #: for one that `splits_arms` what stands in for the clusters' weights in the two arms.
    leverage: Sequence[Leverage] = ()
    arm_weights: Sequence[ClusterInfluence] = ()


@dataclass(frozen=True)
class CellFit:
    """An estimated cell. Make one with `Fitter.cell_fit`, which works out the last four fields."""

    number: int
    #: The treated first, and then each set of controls.
    arms: Sequence[CellArm]
    splits: Sequence[Split]
    outcomes: Outcomes
    #: Whether it left out any unit or row that the design offered. Only then is `usage` asked why.
    left_some_out: bool
    remarks: Remarks
    kept: ForCovariance
    treated: int
    controls: int
    lone: LoneCluster | None
    #: How unevenly the clusters of each way carry each reported estimate.
    uneven: Floats


class CellFailure(NamedTuple):
    """A cell that could not be estimated: why, and how many units it had to work with."""

    number: int
    cause: str
    treated: int = 0
    controls: int = 0


class Fitter(ABC):
    """Fits a study's cells, for one estimand.

    An estimand's columns often repeat each other, as the total does the two other effects. So a
    cell keeps only *stored values*, which are `basis` times its scores, and `report` turns those
    into the columns. With `keep_units`, influence is kept by unit even if there are clusters.
    """

    #: Whether batches take long enough to be worth sending to other processes.
    worth_sending = False
    #: Whether jackknife influence is exactly the change in a refit without the cluster.
    leaves_out_exactly = False

    def __init__(self, study: Study, estimand: Estimand, keep_units: bool) -> None:
        self.study, self.estimand, self.keep_units = study, estimand, keep_units
        self.ways = study.covariance.ways()
        contrast = np.vstack([columns.contrast for columns in estimand.columns().values()])
        self.basis, self.report = _basis(contrast), contrast
        if self.basis is not None:
            self.report = np.linalg.lstsq(self.basis.T, contrast.T, rcond=None)[0].T.round(12)

    @abstractmethod
    def batches(self, numbers: Sequence[int]) -> list[Sequence[int]]:
        """Group the cells that are best fitted together."""

    @abstractmethod
    def __call__(self, numbers: Sequence[int]) -> list[CellFit | CellFailure]:
        """Fit a batch. What keeps a cell from being estimated is its failure, not an error."""

    def many(self, batches: Sequence[Sequence[int]]) -> list[CellFit | CellFailure]:
        """Fit several batches, as a worker does."""
        return [fit for numbers in batches for fit in self(numbers)]

    def stored(self, scores: Floats) -> Floats:
        """Return the stored values, given a row for each score."""
        if self.basis is None:
            return scores
        return multiply(self.basis, scores) if scores.ndim > 1 else self.basis @ scores

    def cell_fit(
        self,
        number: int,
        *,
        arms: Sequence[CellArm],
        splits: Sequence[Split],
        outcomes: Outcomes,
        left_some_out: bool,
        remarks: Remarks,
        kept: ForCovariance,
    ) -> CellFit:
        """Return a cell's fit, with its units counted and its clusters weighed by one rule."""
        treated, controls = count_arms(arms)
        uneven = [unevenness(self.report, part.values) for part in splits[0].by_cluster[:2]]
        return CellFit(
            number,
            arms,
            splits,
            outcomes,
            left_some_out,
            remarks,
            kept,
            treated,
            controls,
            lone_cluster(arms[0].ids, self.ways),
            np.array(uneven),
        )


def count_arms(arms: Sequence[CellArm]) -> tuple[int, int]:
    """Count a cell's treated and its controls."""
    treated = sum(len(ids) for ids, group in arms if group.count_as_treated)
    return treated, sum(len(ids) for ids, _ in arms) - treated


def only_cluster(ids: Ints, codes: Ints | None) -> int | None:
    """Return the cluster that holds all of some distinct units, if one does."""
    if codes is None:
        return int(ids[0]) if len(ids) == 1 else None
    first = codes[ids[0]]
    return int(first) if first == codes[ids[-1]] and (codes[ids] == first).all() else None


def lone_cluster(treated: Ints, ways: Sequence[Ints | None]) -> LoneCluster | None:
    """Return the cluster that holds all the treated. Their own noise then cannot be measured."""
    for way, codes in enumerate(ways[:2]):
        if (code := only_cluster(treated, codes)) is not None:
            return LoneCluster(way, code)
    return None


def require_several_clusters(controls: CellArm, treated: Ints, ways: Sequence[Ints | None]) -> None:
    """Refuse controls that all lie in one cluster, unless the design puts them in the treated's."""
    for codes in ways[:2]:
        if (code := only_cluster(controls.ids, codes)) is None:
            continue
        if not (controls.group.share_clusters and code == only_cluster(treated, codes)):
            noun = "unit" if codes is None else "cluster"
            raise EstimationError(
                f"The controls are all in a single {noun}, so no standard error is valid. Add "
                f"controls from other {noun}s."
            )


def _basis(contrast: Floats) -> Floats | None:
    """Return the fewest combinations of the scores that give every column, or None for all.

    Steps from the last score are preferred. Each involves one set of weights, so wild weights
    cannot drown a column that does not use them.
    """
    rank, scores = np.linalg.matrix_rank(contrast), np.eye(contrast.shape[1])
    if rank == len(scores):
        return None
    if rank == len(scores) - 1 and np.allclose(contrast.sum(axis=1), 0):
        return np.asarray(scores[-1] - scores[:-1])
    rows: list[int] = []
    for row in range(len(contrast)):
        if np.linalg.matrix_rank(contrast[[*rows, row]]) > len(rows):
            rows.append(row)
    return contrast[rows]

"""The covariance options, and the step from influence values to `Estimates`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from .._parallel import Workers
from .._typing import Floats, Ints
from ..errors import EstimationError, InferenceWarning, MediatedDiDWarning, counted
from ..estimators.means import Score, value
from ..matrices.blocks import cross
from ..matrices.sample import ARM_NAMES, Sample
from ..working.parametric import Parametric
from .bootstrap import Refit, bootstrap
from .clusters import Blocks
from .estimates import Estimates
from .influence import Linearizer

COV_TYPES = ("jackknife", "sandwich", "eif", "bootstrap")
_FEW_CLUSTERS, _FEW_PER_ARM = 30, 10

Notes = list[MediatedDiDWarning]


@dataclass(frozen=True)
class Covariance:
    """How to measure uncertainty. `reps`, `seed` and `workers` concern the bootstrap."""

    kind: str = "jackknife"
    reps: int = 999
    seed: int = 0
    workers: Workers = field(default_factory=Workers)

    @property
    def analytic(self) -> str:
        """The kind of influence values; the bootstrap reports the sandwich's."""
        return "sandwich" if self.kind == "bootstrap" else self.kind

    def linearize(self, sample: Sample, scores: Iterable[Score]) -> tuple[Floats, Floats, Notes]:
        """Return the estimates and their influence values, controls first."""
        blocks = Blocks(sample.clusters, sample.nobs)
        for name, count in zip(ARM_NAMES, clusters_per_arm(sample)):
            if count < 2:
                raise EstimationError(
                    f"The {name} are all in a single cluster, so no standard error is valid. "
                    "Each arm needs several clusters: cluster at a finer level."
                )
        linearizer = Linearizer(sample, blocks, self.analytic)
        values, influence = linearizer(scores)
        if not linearizer.pivots:
            return values, influence, []
        pivots = counted(len(linearizer.pivots), "unit" if blocks.codes is None else "cluster")
        note = InferenceWarning(
            f"Some treated units can be compared with a single one only ({pivots} in that role), "
            "whose noise the standard errors miss. Merge rare levels or use fewer terms."
        )
        return values, influence, [note]

    def estimates(
        self, values: Floats, influence: Floats, ids: Ints, blocks: Blocks, refit: Refit | None
    ) -> tuple[Estimates, Notes]:
        """Finish the covariance. `influence` is rescaled in place to the usual √n scale."""
        if self.kind == "jackknife":
            correction = (blocks.count - 1) / blocks.count
        else:
            correction = 1.0 if blocks.codes is None else blocks.count / (blocks.count - 1)
        influence *= blocks.nobs * np.sqrt(correction)
        if self.kind == "bootstrap":
            assert refit is not None
            draws, notes = bootstrap(refit, ids, blocks, self.reps, self.seed, self.workers)
            return Estimates(values, np.cov(draws.T), blocks.df, influence, draws), notes
        cov = cross(blocks.total(influence)) / blocks.nobs**2
        if not np.isfinite(cov).all():
            raise EstimationError("The covariance overflows. Rescale the outcome, or use trim=.")
        return Estimates(values, cov, blocks.df, influence), []

    def infer(
        self, sample: Sample, scores: Iterable[Score], refit: Refit | None = None
    ) -> tuple[Estimates, Notes]:
        """Go from one sample's scores to their estimates and covariance."""
        values, influence, notes = self.linearize(sample, scores)
        blocks = Blocks(sample.clusters, sample.nobs)
        estimates, more = self.estimates(values, influence, sample.ids, blocks, refit)
        return estimates, notes + more


@dataclass(frozen=True)
class SampleRefit:
    """Runs an estimator on a resample, with fresh working models."""

    sample: Sample
    link: str
    estimator: Callable[[Parametric], Iterable[Score]]

    def __call__(self, counts: Ints) -> Floats:
        """Return the estimates."""
        resample = self.sample.repeated(counts)
        if min(map(len, resample.arms)) < 2:
            raise EstimationError("An arm had fewer than two units.")
        return np.array([value(score) for score in self.estimator(Parametric(resample, self.link))])


def satterthwaite(estimates: Estimates, sample: Sample) -> float:
    """Return degrees of freedom that reflect how noisy the variance estimates are, on average.

    Where a few blocks carry most of a variance, t statistics have heavy tails.
    """
    assert estimates.influence is not None
    squares = Blocks(sample.clusters, sample.nobs).total(estimates.influence) ** 2
    count, totals = squares.shape[1], np.maximum(squares.sum(axis=1), 1e-150)
    noise = np.einsum("ij,ij->i", squares, squares) / totals**2 - 1 / count
    return min(float(2 / max(noise.mean(), 2 / count)), estimates.df)


def clusters_per_arm(sample: Sample) -> list[int]:
    """Count the clusters with controls and with treated units; empty without clusters."""
    codes = [arm.clusters for arm in sample.arms if arm.clusters is not None]
    return [int(np.count_nonzero(np.bincount(own))) for own in codes]


def few_clusters(total: int, control: int, treated: int) -> Notes:
    """Warn when t critical values may not be enough."""
    if total >= _FEW_CLUSTERS and min(control, treated) >= _FEW_PER_ARM:
        return []
    return [
        InferenceWarning(
            f"Few clusters: {total} in all, {treated} with treated units and {control} with "
            "controls. Intervals are approximate; the jackknife's are the most reliable."
        )
    ]

"""Running an analysis on one cell: its comparisons' scores, signed and added up."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...designs.base import Comparison, ComparisonGroup
from ...errors import EstimationError
from ...estimands.base import Analysis, Log
from ...findings import Finding, located
from ...inference import stacking
from ...inference.clusters import Clusters
from ...inference.covariances.base import Borrowed, ClusterFit
from ...inference.degrees import unevenness
from ...inference.influence import Linearization
from ...inference.stacking import ClusterInfluence
from ...study.study import Study, against, no_variation
from ...working.blocks import dot, multiply
from ...working.fitters import Learners
from ...working.sample import CONTROL, TREATED
from .jobs import Job, LoneCluster, Scores, complete, linearize, prepare
from .stacks import STACK_ENTRIES, complete_in_stacks

_STACK_CELLS = 64
TREATED_GROUP = ComparisonGroup(
    "treated", count_as_treated=True, share_clusters=True, population="treated"
)


class CellArm(NamedTuple):
    """Some units whose mean enters a cell, and the part that they play."""

    ids: Ints
    group: ComparisonGroup


@dataclass
class CellFit:
    """A cell's stored values and their influence, for each sample split, or else its `failure`."""

    number: int
    failure: str | None = None
    #: Says that nothing varies. The effect is then zero, which counts in averages as any other.
    no_variation: str | None = None
    treated: int = 0
    controls: int = 0
    values: list[Floats] = field(default_factory=list)
    #: For each split, the influence under each way of clustering.
    by_cluster: list[list[ClusterInfluence]] = field(default_factory=list)
    by_unit: list[ClusterInfluence] = field(default_factory=list)
    #: The part of the first way's influence that comes from the treated, and from the arms that
    #: share their clusters. It is kept only if the covariance `splits_arms`.
    from_treated: ClusterInfluence | None = None
    #: How unevenly the clusters of each way carry each reported estimate.
    uneven: Floats = field(default_factory=lambda: np.empty(0))
    #: The treated, and then each comparison's controls.
    arms: list[CellArm] = field(default_factory=list)
    #: The units that lack one of the cell's periods.
    unseen: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    lone: LoneCluster | None = None
    outcome_only: bool = False
    setback: str = ""
    rebalanced: bool = False
    control_mean: float = np.nan
    #: The size of the controls' largest outcome, which sets the scale of rounding noise.
    magnitude: float = np.inf
    #: The least and the greatest outcome in any arm.
    extremes: tuple[float, float] = (np.inf, -np.inf)
    #: What making the samples found, and what fitting them did.
    data_findings: list[Finding] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    logs: list[Log] = field(default_factory=list)
    #: Kept only if the covariance resamples.
    jobs: Sequence[Job] = ()
    borrowed: Borrowed | None = None


class CellFitter:
    """Fits cells. Scores are stored as `basis` times them, from which `report` gives the columns.

    With `keep_units`, influence values are kept by unit even if there are clusters.
    """

    def __init__(self, study: Study, analysis: Analysis, keep_units: bool) -> None:
        self.study, self.analysis, self.keep_units = study, analysis, keep_units
        self.ways = study.covariance.ways()
        contrast = np.vstack([columns.contrast for columns in analysis.columns().values()])
        self.basis, self.report = _basis(contrast), contrast
        if self.basis is not None:
            self.report = np.linalg.lstsq(self.basis.T, contrast.T, rcond=None)[0].T.round(12)

    def stored(self, scores: Floats) -> Floats:
        """Return the stored values, given a row for each score."""
        if self.basis is None:
            return scores
        return multiply(self.basis, scores) if scores.ndim > 1 else self.basis @ scores

    def batches(self, numbers: Sequence[int]) -> list[Sequence[int]]:
        """Group the cells that are fitted together: many small ones, or one for each outcome."""
        study = self.study
        if self._stack_size > 1:
            size = min(self._stack_size, -(-len(numbers) // study.covariance.workers.count))
            return [numbers[start : start + size] for start in range(0, len(numbers), size)]
        if "outcome" not in study.branch_levels:
            return [[number] for number in numbers]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for number in numbers:
            alike[study.cells[number].label[1:]].append(number)
        return list(alike.values())

    @cached_property
    def _stack_size(self) -> int:
        study = self.study
        if self.analysis.stackable and study.fitter.stackable and not study.keeps_models:
            return min(STACK_ENTRIES // len(study.data.labels), _STACK_CELLS)
        return 1

    def many(self, batches: Sequence[Sequence[int]]) -> list[CellFit]:
        """Fit several batches."""
        return [fit for numbers in batches for fit in self(numbers)]

    def __call__(self, numbers: Sequence[int]) -> list[CellFit]:
        """Fit a batch. What keeps a cell from being estimated is its failure, not an error."""
        fits = [CellFit(number) for number in numbers]
        by_cell: list[list[Job]] = []
        for fit in fits:
            like = by_cell[-1] if by_cell and self._stack_size <= 1 else []
            by_cell.append(self._prepare(fit, like))
        if self._stack_size > 1:
            complete_in_stacks(self.study, [job for jobs in by_cell for job in jobs], self.ways)
        for fit, jobs in zip(fits, by_cell):
            for job in jobs:
                if not job.splits and fit.failure is None:
                    with _failing(fit, job.comparison):
                        complete(self.study, job)
            if fit.failure is None:
                with _failing(fit):
                    self._add_up(fit, jobs)
            jobs.clear()
        return fits

    def _prepare(self, fit: CellFit, like: Sequence[Job]) -> list[Job]:
        """Bind the analysis to a cell's samples, which may be `like` another outcome's."""
        jobs: list[Job] = []
        with _failing(fit):
            samples = self.study.samples(fit.number)
            fit.controls, fit.treated = map(len, samples[0].sample.arms)
            fit.no_variation = no_variation(samples)
            fit.unseen = np.concatenate([compared.unseen for compared in samples])
            for place, compared in enumerate(samples):
                if place < len(like):
                    compared = compared._replace(sample=compared.sample.sharing(like[place].sample))
                with _failing(fit, compared.comparison):
                    jobs.append(prepare(self.analysis, compared, (fit.number, place), self.ways))
        if fit.failure is None:
            return jobs
        if not fit.treated:
            fit.controls, fit.treated = self.study.arm_sizes(fit.number)
        return []

    def _add_up(self, fit: CellFit, jobs: Sequence[Job]) -> None:
        study = self.study
        alone = len(study.cells) == 1 and len(jobs) == 1 and not study.averaged

        def joined(parts: Sequence[ClusterInfluence]) -> ClusterInfluence:
            return parts[0] if alone else stacking.in_order(stacking.add(parts))

        for split in range(len(jobs[0].splits)):
            values, by_way, by_unit = zip(*(self._stored(job, job.splits[split]) for job in jobs))
            fit.values.append(reduce(np.add, values))
            fit.by_cluster.append([joined(parts) for parts in zip(*by_way)])
            if self.ways[0] is None:
                fit.by_unit.append(fit.by_cluster[-1][0])
            elif self.keep_units:
                fit.by_unit.append(joined(by_unit))
        fit.uneven = np.array([unevenness(self.report, p.values) for p in fit.by_cluster[0][:2]])
        _record_arms(fit, jobs)
        self._record_fitting(fit, jobs)
        if study.covariance.splits_arms:
            fit.from_treated = stacking.add([self._from_treated(job) for job in jobs])
        if study.covariance.resamples:
            fit.jobs = [replace(job, ways=[], splits=[], logs=[]) for job in jobs]
        if fit.lone is not None:
            fit.borrowed = study.covariance.borrow(_LoneCell(self, fit, jobs))

    def _stored(
        self, job: Job, scores: Scores
    ) -> tuple[Floats, list[ClusterInfluence], ClusterInfluence]:
        """Return a job's stored values, and their influence by cluster and by unit."""
        influence, ids = (
            [self.stored(job.signed(rows)) for rows in scores.influence],
            job.sample.ids,
        )
        by_way = [
            ClusterInfluence(clusters.names(ids), clusters.total(rows))
            for clusters, rows in zip(job.ways, influence)
        ]
        return self.stored(job.signed(scores.values)), by_way, ClusterInfluence(ids, influence[0])

    def _from_treated(self, job: Job) -> ClusterInfluence:
        """Return the influence by cluster of those of a job's units on the treated's side."""
        influence, clusters = self.stored(job.signed(job.splits[0].influence[0])), job.ways[0]
        if not job.comparison.group.share_clusters:
            is_treated = np.arange(job.sample.nobs) >= len(job.sample.arms[CONTROL])
            influence = np.where(is_treated, influence, 0.0)
        return ClusterInfluence(clusters.names(job.sample.ids), clusters.total(influence))

    def _record_fitting(self, fit: CellFit, jobs: Sequence[Job]) -> None:
        fit.lone, fit.rebalanced = jobs[0].lone, any(job.rebalanced for job in jobs)
        fit.outcome_only = "propensity" in self.analysis.sides and any(j.outcome_only for j in jobs)
        # That one treated cluster cannot be split over folds needs no telling.
        if fit.lone is None or not isinstance(self.study.fitter, Learners):
            fit.setback = max(job.setback for job in jobs)
        for job in jobs:
            where = f"the comparison with {job.comparison.name}" if len(jobs) > 1 else ""
            fit.data_findings += job.sample.notes
            fit.findings += [located(finding, where) for finding in job.findings]
            fit.logs += job.logs
        cell = self.study.cells[fit.number]
        fit.findings += self.study.design.findings(cell, [job.sample for job in jobs])


def _record_arms(fit: CellFit, jobs: Sequence[Job]) -> None:
    arms = [jobs[0].sample.arms[TREATED], *(job.sample.arms[CONTROL] for job in jobs)]
    groups = [TREATED_GROUP, *(job.comparison.group for job in jobs)]
    fit.arms = [CellArm(arm.ids, group) for arm, group in zip(arms, groups)]
    fit.treated = sum(len(ids) for ids, group in fit.arms if group.count_as_treated)
    fit.controls = sum(len(ids) for ids, group in fit.arms if not group.count_as_treated)
    place = next(place for place, group in enumerate(groups) if not group.share_clusters)
    controls = arms[place]
    # A triple difference compares with each cohort of that group by itself.
    fit.control_mean = _mean_of_controls([j for j in jobs if j.comparison.group == groups[place]])
    fit.magnitude = float(max(controls.outcome.max(), -controls.outcome.min())) or np.inf
    fit.extremes = min(arm.outcome.min() for arm in arms), max(arm.outcome.max() for arm in arms)


def _mean_of_controls(jobs: Sequence[Job]) -> float:
    arms = [job.sample.arms[CONTROL] for job in jobs]
    means = [dot(arm.weights, arm.outcome) / float(arm.weights.sum()) for arm in arms]
    shares = [job.comparison.sign for job in jobs]
    return float(sum(mean * share for mean, share in zip(means, shares)) / sum(shares))


class _LoneCell:
    """A cell whose treated are all in one cluster, as a covariance may refit it."""

    def __init__(self, fitter: CellFitter, fit: CellFit, jobs: Sequence[Job]) -> None:
        assert fit.lone is not None
        self._fitter, self._number, self._jobs = fitter, fit.number, jobs
        self._codes = fitter.study.cluster_of_units()
        self.treated_cluster = fit.lone.code
        # Triple differences and cross-sections fit slopes within the treated cluster. Their noise
        # grows with the first stage, which no placebo has.
        within = any(job.comparison.group.share_clusters for job in jobs)
        self.local = fitter.analysis.local or within

    @property
    def sizes(self) -> Floats:
        """The weight of each cluster in the cell."""
        ids = np.unique(np.concatenate([job.sample.ids for job in self._jobs]))
        weights = self._fitter.study.data.unit_weights
        return np.bincount(self._codes[ids], None if weights is None else weights[ids]) * 1.0

    @property
    def shares_its_cluster(self) -> bool:
        """Whether the cell's sample has other cohorts or treatment arms."""
        study = self._fitter.study
        depth = len([level for level in study.branch_levels if level != "arm"])
        sample = study.cells[self._number].label[:depth]
        return len({cell.cohort for cell in study.cells if cell.label[:depth] == sample}) > 1

    def actual(self) -> ClusterFit:
        """Fit the cell as it is."""
        return self._fit(self._jobs, self.treated_cluster, "jackknife")

    def placebo(self, cluster: int) -> ClusterFit:
        """Fit the cell with a control cluster in the place of the treated."""

        def choose(controls: Ints, _: Ints) -> tuple[Ints, Ints]:
            inside = self._codes[controls] == cluster
            return controls[~inside], controls[inside]

        jobs = [
            Job(comparison, *self._fitter.analysis.bind(sample), ways=[])
            for comparison, sample, _ in self._fitter.study.samples(self._number, choose)
        ]
        return self._fit(jobs, cluster, "sandwich")

    def _fit(self, jobs: Sequence[Job], cluster: int, kind: Linearization) -> ClusterFit:
        fitter, values, parts = self._fitter, [], []
        for job in jobs:
            models = fitter.study.fitter.parametric(job.sample, outcome_only=True)
            scores, _ = linearize(
                job.analysis, models, [Clusters(None, job.sample.nobs)], kind, None
            )
            inside = self._codes[job.sample.ids] == cluster
            influence = fitter.stored(job.signed(scores.influence[0][:, inside]))
            values.append(job.signed(scores.values))
            parts.append(ClusterInfluence(job.sample.ids[inside], influence))
        arms = [jobs[0].sample.arms[TREATED]]
        arms += [job.sample.arms[CONTROL] for job in jobs if job.comparison.group.share_clusters]
        shares = [arm.weights / arm.weights.sum() for arm in arms]
        return ClusterFit(fitter.stored(np.sum(values, axis=0)), stacking.add(parts), shares)


@contextmanager
def _failing(fit: CellFit, comparison: Comparison | None = None) -> Iterator[None]:
    """Record the first error within as the cell's failure."""
    try:
        yield
    except EstimationError as error:
        fit.failure = fit.failure or str(against(comparison, error) if comparison else error)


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

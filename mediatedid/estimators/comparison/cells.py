"""Running an analysis on one cell: its comparisons' scores, signed and added up."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...designs.base import Comparison
from ...errors import EstimationError
from ...estimands.base import Analysis
from ...findings import located
from ...inference import stacking
from ...inference.stacking import ClusterInfluence
from ...working.blocks import dot
from ...working.fitters import Learners
from ...working.sample import CONTROL, TREATED
from ..cells import (
    TREATED_GROUP,
    CellArm,
    CellFailure,
    CellFit,
    Fitter,
    ForCovariance,
    Outcomes,
    Remarks,
    Split,
    count_arms,
    lone_cluster,
)
from .jobs import Job, Scored, Scores, bound, score
from .refitting import LoneCell, Resampled
from .stacks import STACK_ENTRIES, score_in_stacks
from .workshop import Compared, Workshop, against, no_variation

_STACK_CELLS = 64


class _Prepared(NamedTuple):
    """A cell whose samples are made, with a job for each of its comparisons."""

    number: int
    jobs: Sequence[Job]
    left_some_out: bool
    no_variation: str | None

    def failure(self, error: EstimationError) -> CellFailure:
        """Return the cell as one that could not be estimated."""
        return CellFailure(self.number, str(error), *count_arms(_arms(self.jobs)))


class ComparisonFitter(Fitter):
    """Fits each of a cell's comparisons by itself, and adds them up with their signs."""

    def __init__(self, workshop: Workshop, analysis: Analysis, keep_units: bool) -> None:
        super().__init__(workshop.study, analysis, keep_units or workshop.keeps_models)
        self._workshop, self._analysis = workshop, analysis
        # Models that are kept must stay in this process, and learners spread their own work.
        self.worth_sending = not workshop.keeps_models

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
        workshop = self._workshop
        if self._analysis.stackable and workshop.models.stackable and not workshop.keeps_models:
            return min(STACK_ENTRIES // len(self.study.data.labels), _STACK_CELLS)
        return 1

    def __call__(self, numbers: Sequence[int]) -> list[CellFit | CellFailure]:
        """Make a batch's samples, score those that can be stacked at once, and finish each cell."""
        fits: list[CellFit | CellFailure] = []
        cells: list[_Prepared] = []
        for number in numbers:
            like = cells[-1].jobs if cells and self._stack_size <= 1 else ()
            cell = self._prepare(number, like)
            if isinstance(cell, CellFailure):
                fits.append(cell)
            else:
                cells.append(cell)
        jobs = [job for cell in cells for job in cell.jobs]
        stacked: Iterator[Scored | None] = iter([None] * len(jobs))
        if self._stack_size > 1:
            stacked = iter(score_in_stacks(self._workshop, jobs, self.ways))
        del jobs  # so that each sample is freed as soon as its cell is done
        while cells:
            cell = cells.pop(0)
            try:
                fits.append(self._finish(cell, list(islice(stacked, len(cell.jobs)))))
            except EstimationError as error:
                fits.append(cell.failure(error))
        return fits

    def _prepare(self, number: int, like: Sequence[Job]) -> _Prepared | CellFailure:
        """Bind the analysis to a cell's samples, which may be `like` another outcome's."""
        try:
            samples = self._workshop.samples(number)
        except EstimationError as error:
            return CellFailure(number, str(error), *self._workshop.arm_sizes(number))
        jobs, problem = [], no_variation(samples)
        for place, compared in enumerate(samples):
            if place < len(like):
                compared = compared._replace(sample=compared.sample.sharing(like[place].sample))
            try:
                jobs.append(bound(self._analysis, compared, (number, place), self.ways))
            except EstimationError as error:
                cause = str(against(compared.comparison, error))
                return CellFailure(number, cause, *count_arms(_arms(samples)))
        return _Prepared(number, jobs, any(each.left_some_out for each in samples), problem)

    def _finish(self, cell: _Prepared, stacked: Sequence[Scored | None]) -> CellFit:
        """Score the comparisons that no stack took, and add all of them up."""
        jobs, scored = cell.jobs, []
        for job, found in zip(jobs, stacked):
            with _naming(job.comparison):
                scored.append(found or score(self._workshop, job))
        splits = [self._added_up(jobs, scores) for scores in zip(*(s.splits for s in scored))]
        return self.cell_fit(
            cell.number,
            arms=_arms(jobs),
            splits=splits,
            outcomes=_outcomes(jobs),
            left_some_out=cell.left_some_out,
            remarks=self._remarks(cell, scored),
            kept=self._for_covariance(cell, scored, splits[0].values),
        )

    def _added_up(self, jobs: Sequence[Job], scores: Sequence[Scores]) -> Split:
        """Return the signed sum of the comparisons' stored values, and of their influence."""
        study = self.study
        alone = len(study.cells) == 1 and len(jobs) == 1 and not study.averaged

        def joined(parts: Sequence[ClusterInfluence]) -> ClusterInfluence:
            return parts[0] if alone else stacking.in_order(stacking.add(parts))

        values, by_way, by_unit = zip(*map(self._stored, jobs, scores))
        by_cluster = [joined(parts) for parts in zip(*by_way)]
        if self.ways[0] is None:
            return Split(reduce(np.add, values), by_cluster, by_cluster[0])
        return Split(
            reduce(np.add, values), by_cluster, joined(by_unit) if self.keep_units else None
        )

    def _stored(
        self, job: Job, scores: Scores
    ) -> tuple[Floats, list[ClusterInfluence], ClusterInfluence]:
        """Return a job's stored values, and their influence by cluster and by unit."""
        ids, influence = job.sample.ids, [self.stored(job.signed(r)) for r in scores.influence]
        by_way = [
            ClusterInfluence(clusters.names(ids), clusters.total(rows))
            for clusters, rows in zip(job.ways, influence)
        ]
        return self.stored(job.signed(scores.values)), by_way, ClusterInfluence(ids, influence[0])

    def _remarks(self, cell: _Prepared, scored: Sequence[Scored]) -> Remarks:
        """Collect what the comparisons, and the design about all of them, have to say."""
        jobs, findings = cell.jobs, []
        for job, found in zip(jobs, scored):
            where = f"the comparison with {job.comparison.name}" if len(jobs) > 1 else ""
            findings += [located(finding, where) for finding in found.findings]
        samples = [job.sample for job in jobs]
        findings += self.study.design.findings(self.study.cells[cell.number], samples)
        setback = next((found.setback for found in scored if found.setback), "")
        if jobs[0].is_lone and isinstance(self._workshop.models, Learners):
            setback = ""  # that one treated cluster cannot be split over folds needs no telling
        return Remarks(
            data_findings=[note for sample in samples for note in sample.notes],
            findings=findings,
            logs=[log for found in scored for log in found.logs],
            no_variation=cell.no_variation,
            outcome_only="propensity" in self._analysis.sides
            and any(found.outcome_only for found in scored),
            setback=setback,
            rebalanced=any(found.rebalanced for found in scored),
        )

    def _for_covariance(
        self, cell: _Prepared, scored: Sequence[Scored], estimate: Floats
    ) -> ForCovariance:
        """Keep what the covariance asks for beside the influence values."""
        covariance, jobs = self.study.covariance, cell.jobs
        from_treated = refit = borrowed = None
        if covariance.splits_arms:
            from_treated = stacking.add(list(map(self._from_treated, jobs, scored)))
        if covariance.resamples:
            slim = [(replace(job, ways=()), found.outcome_only) for job, found in zip(jobs, scored)]
            if_absent = estimate if self.study.averaged else None
            refit = Resampled(slim, self._workshop.models, self.basis, if_absent)
        if lone := jobs[0].is_lone and lone_cluster(jobs[0].sample.arms[TREATED].ids, self.ways):
            borrowed = covariance.borrow(
                LoneCell(self, self._workshop, cell.number, jobs, lone.code)
            )
        return ForCovariance(from_treated, refit, borrowed)

    def _from_treated(self, job: Job, scored: Scored) -> ClusterInfluence:
        """Return the influence by cluster of those of a job's units that go with the treated."""
        influence, clusters = self.stored(job.signed(scored.splits[0].influence[0])), job.ways[0]
        if not job.comparison.group.share_clusters:
            influence = np.where(job.sample.is_treated, influence, 0.0)
        return ClusterInfluence(clusters.names(job.sample.ids), clusters.total(influence))


def _arms(compared: Sequence[Job | Compared]) -> list[CellArm]:
    """Return a cell's treated, and the controls of each of its comparisons."""
    controls = (CellArm(each.sample.arms[CONTROL].ids, each.comparison.group) for each in compared)
    return [CellArm(compared[0].sample.arms[TREATED].ids, TREATED_GROUP), *controls]


def _outcomes(jobs: Sequence[Job]) -> Outcomes:
    """Summarise a cell's outcomes. Its controls are the first group outside the treated's clusters.

    A triple difference compares with each cohort of that group apart, in proportion to its sign.
    """
    group = next(j.comparison.group for j in jobs if not j.comparison.group.share_clusters)
    with_controls = [job for job in jobs if job.comparison.group == group]
    controls = [job.sample.arms[CONTROL] for job in with_controls]
    means = [dot(arm.weights, arm.outcome) / float(arm.weights.sum()) for arm in controls]
    shares = [job.comparison.sign for job in with_controls]
    arms = [jobs[0].sample.arms[TREATED], *(job.sample.arms[CONTROL] for job in jobs)]
    return Outcomes(
        float(sum(mean * share for mean, share in zip(means, shares)) / sum(shares)),
        max(arm.outcome.max() for arm in arms) - min(arm.outcome.min() for arm in arms),
        float(max(controls[0].outcome.max(), -controls[0].outcome.min())) or np.inf,
    )


@contextmanager
def _naming(comparison: Comparison) -> Iterator[None]:
    """Have an error within say which of a cell's comparisons it arose in."""
    try:
        yield
    except EstimationError as error:
        raise against(comparison, error) from None

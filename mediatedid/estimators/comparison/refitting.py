"""Fitting a cell again for a covariance: on resamples, or with a control cluster as the treated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ...estimands.base import Analysis
from ...inference import stacking
from ...inference.clusters import Clusters
from ...inference.covariances.fitted import ClusterFit
from ...inference.influence import Linearization
from ...inference.stacking import ClusterInfluence
from ...working.fitters import ParametricModels
from ...working.sample import CONTROL, TREATED
from ..cells import Fitter
from .jobs import Job, linearize
from .stacks import refit_all
from .workshop import Workshop


@dataclass(frozen=True)
class Resampled:
    """Refits one cell. It holds the cell's samples and no more, since workers are sent it.

    `jobs` come with whether each was fitted by its outcome model alone. Where cells are averaged, a
    draw without the cell's cohort gets the `estimate` itself: it has no size there, so no weight.
    """

    jobs: Sequence[tuple[Job, bool]]
    fitting: ParametricModels
    basis: Floats | None
    estimate: Floats | None

    def __call__(self, draws: Sequence[Ints]) -> list[Floats | str]:
        """Return the stored values, or a failure's cause, given how often each unit came up."""
        by_job = [
            refit_all(job, [job.sample.repeated(counts) for counts in draws], self.fitting, alone)
            for job, alone in self.jobs
        ]
        treated, outcomes = self.jobs[0][0].sample.arms[TREATED].ids, list[Floats | str]()
        for counts, scores in zip(draws, zip(*by_job)):
            failures = [cause for cause in scores if isinstance(cause, str)]
            if self.estimate is not None and not counts[treated].any():
                outcomes.append(self.estimate)
            elif failures:
                outcomes.append(failures[0])
            else:
                total = np.sum(scores, axis=0)
                outcomes.append(total if self.basis is None else self.basis @ total)
        return outcomes


class LoneCell:
    """A cell whose treated are all in `treated_cluster`, as a covariance may refit it."""

    def __init__(
        self, fitter: Fitter, workshop: Workshop, number: int, jobs: Sequence[Job], cluster: int
    ) -> None:
        assert isinstance(fitter.estimand, Analysis)
        self._fitter, self._workshop, self._analysis = fitter, workshop, fitter.estimand
        self._number, self._jobs, self.treated_cluster = number, jobs, cluster
        self._codes = fitter.study.cluster_of_units()
        # Triple differences and cross-sections fit slopes within the treated cluster. Their noise
        # grows with the first stage, which no placebo has.
        within = any(job.comparison.group.share_clusters for job in jobs)
        self.local = self._analysis.local or within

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
            Job(comparison, *self._analysis.bind(sample))
            for comparison, sample in self._workshop.samples(self._number, choose)
        ]
        return self._fit(jobs, cluster, "sandwich")

    def _fit(self, jobs: Sequence[Job], cluster: int, kind: Linearization) -> ClusterFit:
        fitter, values, parts = self._fitter, [], []
        for job in jobs:
            models = self._workshop.models.parametric(job.sample, outcome_only=True)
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

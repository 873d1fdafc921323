"""Running an analysis on one comparison: its scores, and each unit's influence on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...designs.base import Comparison
from ...errors import EstimationError, InferenceWarning, counted
from ...estimands.base import Analysis, Log
from ...findings import Finding, Kind
from ...inference.clusters import Clusters
from ...inference.influence import Linearization, Linearizer
from ...study.study import Compared, Place, Study, too_few_treated
from ...thresholds import FEW_PER_ARM
from ...working.base import WorkingModels
from ...working.fitters import Regressions
from ...working.means import value
from ...working.overlap import Overlap
from ...working.sample import CONTROL, TREATED, Sample

SINGLE_MATCH = Kind("single_match", "treated units with a single match", InferenceWarning)


class Scores(NamedTuple):
    """A comparison's scores in one split, and their influence under each way of clustering."""

    values: Floats
    influence: list[Floats]


class LoneCluster(NamedTuple):
    """The cluster that holds all of a comparison's treated, and its way of clustering."""

    way: int
    code: int


@dataclass
class Job:
    """One comparison, with the analysis bound to its sample, and then what fitting gave.

    `ways` are its units' clusters under each way of clustering. `setback` is the error after
    which the outcome model took over, and `rebalanced` says that the paper's odds gave way.
    """

    comparison: Comparison
    sample: Sample
    analysis: Analysis
    ways: list[Clusters]
    lone: LoneCluster | None = None
    place: Place | None = None
    splits: list[Scores] = field(default_factory=list)
    logs: list[Log] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    outcome_only: bool = False
    setback: str = ""
    rebalanced: bool = False

    def signed(self, values: Floats) -> Floats:
        """Apply the comparison's sign to values with a row for each score."""
        if self.comparison.sign == 1:
            return values
        signs = np.full(len(values), self.comparison.sign)
        signs[list(self.analysis.unsigned)] = abs(self.comparison.sign)
        return np.asarray((values.T * signs).T)

    def refit(self, sample: Sample, fitter: Regressions) -> tuple[Floats, WorkingModels]:
        """Return the signed scores of a resample, or of a stack of them, and their models."""
        if len(sample.arms[CONTROL]) < 2 or not len(sample.arms[TREATED]):
            raise EstimationError("An arm had too few units.")
        models = fitter.parametric(sample, self.outcome_only or too_few_treated(sample))
        return self.signed(np.array([value(s) for s in self.analysis.scores(models, None)])), models


def prepare(
    analysis: Analysis, compared: Compared, place: Place, clusters: Sequence[Ints | None]
) -> Job:
    """Bind the analysis to a sample. Refuse controls in one cluster, and mark treated in one."""
    sample, analysis = analysis.bind(compared.sample)
    ways = [Clusters(None if c is None else c[sample.ids], sample.nobs) for c in clusters]
    controls, treated = _arms(sample)
    lone = None
    for way, grouping in enumerate(ways[:2]):
        of_controls, of_treated = grouping.only(controls), grouping.only(treated)
        if of_treated is not None and lone is None:
            lone = LoneCluster(way, int(grouping.names(sample.ids)[of_treated]))
        shared = compared.comparison.group.share_clusters and of_controls == of_treated
        if of_controls is not None and not shared:
            raise EstimationError(
                "The controls are all in a single cluster, so no standard error is valid. "
                "Add controls from other clusters."
            )
    # Models of a sample that the analysis has changed are of no use to any other.
    kept_at = place if sample is compared.sample else None
    return Job(compared.comparison, sample, analysis, ways, lone, kept_at)


def complete(study: Study, job: Job) -> None:
    """Fit a job. Where the treated are few, the outcome model takes over from failed odds."""
    treated = min(clusters.among(_arms(job.sample)[TREATED]) for clusters in job.ways[:2])
    forgiving = treated < FEW_PER_ARM and "propensity" in job.analysis.sides
    _, job.setback = study.with_models(
        lambda splits: _fit(study, job, splits), job.sample, job.place, forgiving=forgiving
    )


def linearize(
    analysis: Analysis,
    models: WorkingModels,
    ways: Sequence[Clusters],
    kind: Linearization,
    log: Log | None,
) -> tuple[Scores, int]:
    """Return the scores, and how many clusters are alone in informing some prediction."""
    influence: list[Floats] = []
    pivots = 0
    for clusters in ways:
        if influence and kind != "jackknife":  # only what is left out depends on the clusters
            influence.append(influence[0])
            continue
        linearizer = Linearizer(models.sample, clusters, kind)
        values, rows = linearizer(analysis.scores(models, None if influence else log))
        pivots = max(pivots, len(linearizer.pivots))
        influence.append(rows)
    return Scores(values, influence), pivots


def _fit(study: Study, job: Job, splits: Sequence[WorkingModels]) -> None:
    analysis, job.outcome_only = job.analysis, splits[0].outcome_only
    kind = study.covariance.linearization_of(outcome_only=job.outcome_only)
    analysis.prepare(splits)
    job.splits, job.logs, pivots = [], [Log() for _ in splits], 0
    for models, log in zip(splits, job.logs):
        scores, alone = linearize(analysis, models, job.ways, kind, log)
        if study.covariance.corrects_leverage and job.lone is None and models.leans_on_few:
            scores, alone = linearize(analysis, models, job.ways, "jackknife", None)
        job.splits.append(scores)
        pivots = max(pivots, alone)
        if analysis.checks_weights and not job.outcome_only:
            for stage in analysis.stages(job.sample):
                log.findings += Overlap(models, stage).findings()
    job.rebalanced = "propensity" in analysis.sides and any(
        models.balanced and models.options.weighting == "automatic" for models in splits
    )
    job.findings = [finding for models in splits for finding in models.findings]
    if pivots:
        detail = (
            "Some treated units can be compared with a single one only "
            f"({counted(pivots, study.covariance.noun)} in that role), whose noise the standard "
            "errors miss."
        )
        job.findings.append(SINGLE_MATCH(detail, "Merge rare levels or use fewer terms."))
    job.findings += max(job.logs, key=lambda log: len(log.findings)).findings


def _arms(sample: Sample) -> tuple[slice, slice]:
    controls = len(sample.arms[CONTROL])
    return slice(0, controls), slice(controls, sample.nobs)

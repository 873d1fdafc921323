"""Running an analysis on one comparison: its scores, and each unit's influence on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...designs.base import Comparison
from ...errors import EstimationError, counted
from ...estimands.base import Analysis, Log
from ...findings import Finding
from ...inference.clusters import Clusters
from ...inference.covariances import Covariance
from ...inference.influence import Linearization, Linearizer
from ...thresholds import FEW_PER_ARM
from ...working.base import WorkingModels
from ...working.fitters import ParametricModels
from ...working.means import value
from ...working.overlap import Overlap
from ...working.sample import CONTROL, Sample
from ..cells import SINGLE_MATCH, CellArm, lone_cluster, require_several_clusters
from .workshop import Compared, Place, Workshop, too_few_treated


class Scores(NamedTuple):
    """A comparison's scores in one split, and their influence under each way of clustering."""

    values: Floats
    influence: list[Floats]


@dataclass(frozen=True)
class Scored:
    """What fitting one comparison gave: its scores and a log for each sample split.

    `setback` is the error after which the outcome model took over, and `rebalanced` says that the
    paper's odds gave way to balancing weights.
    """

    splits: Sequence[Scores]
    logs: Sequence[Log]
    findings: Sequence[Finding] = ()
    outcome_only: bool = False
    setback: str = ""
    rebalanced: bool = False


@dataclass(frozen=True)
class Job:
    """One comparison, with the analysis bound to its sample.

    `ways` are its units' clusters under each way of clustering, and `is_lone` says that its treated
    are all in one. Its working models are kept under `place`, if they can serve again.
    """

    comparison: Comparison
    sample: Sample
    analysis: Analysis
    ways: Sequence[Clusters] = ()
    is_lone: bool = False
    place: Place | None = None

    def signed(self, values: Floats) -> Floats:
        """Apply the comparison's sign to values with a row for each score."""
        if self.comparison.sign == 1:
            return values
        signs = np.full(len(values), self.comparison.sign)
        signs[list(self.analysis.unsigned)] = abs(self.comparison.sign)
        return np.asarray((values.T * signs).T)

    def refit(
        self, sample: Sample, fitting: ParametricModels, outcome_only: bool
    ) -> tuple[Floats, WorkingModels]:
        """Return the signed scores of a resample, or of a stack of them, and their models."""
        controls, treated = map(len, sample.arms)
        if controls < (1 if self.comparison.may_be_tiny else 2) or not treated:
            raise EstimationError("An arm had too few units.")
        models = fitting.parametric(sample, outcome_only or too_few_treated(sample))
        return self.signed(np.array([value(s) for s in self.analysis.scores(models, None)])), models


def bound(
    analysis: Analysis, compared: Compared, place: Place, clusters: Sequence[Ints | None]
) -> Job:
    """Bind the analysis to a sample, provided that its controls can show their noise."""
    sample, analysis = analysis.bind(compared.sample)
    controls, treated = (arm.ids for arm in sample.arms)
    require_several_clusters(CellArm(controls, compared.comparison.group), treated, clusters)
    ways = [Clusters(None if c is None else c[sample.ids], sample.nobs) for c in clusters]
    # Models of a sample that the analysis has changed are of no use to any other.
    kept_at = place if sample is compared.sample else None
    is_lone = lone_cluster(treated, clusters) is not None
    return Job(compared.comparison, sample, analysis, ways, is_lone, kept_at)


def score(workshop: Workshop, job: Job) -> Scored:
    """Fit a job. Where the treated are few, the outcome model takes over from failed odds."""
    treated = slice(len(job.sample.arms[CONTROL]), job.sample.nobs)
    fewest = min(clusters.among(treated) for clusters in job.ways[:2])
    scored, setback = workshop.with_models(
        lambda splits: _score(job, splits, workshop.study.covariance),
        job.sample,
        job.place,
        forgiving=fewest < FEW_PER_ARM and "propensity" in job.analysis.sides,
    )
    return replace(scored, setback=setback)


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


def _score(job: Job, splits: Sequence[WorkingModels], covariance: Covariance) -> Scored:
    """Score a job under each split's working models, and collect what those have to report."""
    analysis, outcome_only = job.analysis, splits[0].outcome_only
    unweighted = outcome_only or "propensity" not in analysis.sides
    kind = covariance.linearization_of(outcome_only=unweighted, leans_on_few=False)
    analysis.prepare(splits)
    by_split, logs, pivots = [], [Log() for _ in splits], 0
    for models, log in zip(splits, logs):
        scores, alone = linearize(analysis, models, job.ways, kind, log)
        # Only now that the models are fitted is it known what their weights lean on.
        leans = models.leans_on_few and not job.is_lone
        wanted = covariance.linearization_of(outcome_only=unweighted, leans_on_few=leans)
        if wanted != kind:
            scores, alone = linearize(analysis, models, job.ways, wanted, None)
        by_split.append(scores)
        pivots = max(pivots, alone)
        if analysis.checks_weights and not outcome_only:
            for stage in analysis.stages(job.sample):
                log.findings += Overlap(models, stage).findings()
    findings = [finding for models in splits for finding in models.findings]
    if pivots:
        detail = (
            "Some treated units can be compared with a single one only "
            f"({counted(pivots, covariance.noun)} in that role), whose noise the standard "
            "errors miss."
        )
        findings.append(SINGLE_MATCH(detail, "Merge rare levels or use fewer terms."))
    findings += max(logs, key=lambda log: len(log.findings)).findings
    rebalanced = "propensity" in analysis.sides and any(
        models.balanced and models.options.weighting == "automatic" for models in splits
    )
    return Scored(by_split, logs, findings, outcome_only, rebalanced=rebalanced)

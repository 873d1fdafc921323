"""Fitting many small comparisons at once.

A small fit spends its time in Python, not in arithmetic. The same estimators therefore run on a
stack of samples. A comparison that would warn or fail is left to be fitted by itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...errors import EstimationError
from ...estimands.base import Log
from ...inference.clusters import Clusters
from ...study.study import Study, too_few_treated
from ...working.blocks import UnevenStackError
from ...working.fitters import Regressions
from ...working.overlap import needs_attention
from ...working.sample import CONTROL, TREATED, Sample, stack
from .jobs import Job, Scores, linearize

#: Units times samples that stay in the processor's cache.
STACK_ENTRIES = 2**15
_FEWEST = 3  # comparisons worth stacking


def complete_in_stacks(study: Study, jobs: Sequence[Job], clusters: Sequence[Ints | None]) -> None:
    """Complete those jobs that are plain enough."""
    alike: dict[Hashable, list[Job]] = defaultdict(list)
    for job in jobs:
        if job.lone is None and not study.lacks_propensity(job.sample):
            alike[_shape(job.sample)].append(job)
    for stackable in alike.values():
        _complete(study, stackable, clusters)


def _shape(sample: Sample) -> Hashable:
    """Return what the samples of one stack must have in common."""
    constants = (
        (name, None if isinstance(piece, np.ndarray) else piece)
        for arm in sample.arms
        for name, piece in arm.pieces.items()
    )
    return *sample.layouts.values(), *constants, *sample.untreated.items()


def _complete(study: Study, jobs: Sequence[Job], clusters: Sequence[Ints | None]) -> None:
    if len(jobs) < _FEWEST:
        return
    sample, analysis = stack([job.sample for job in jobs]), jobs[0].analysis
    real = np.concatenate([arm.weights > 0 for arm in sample.arms], axis=1)
    ways = [_clusters(codes, sample.ids, real) for codes in clusters]
    models = study.fitter.parametric(sample)
    try:
        with np.errstate(all="ignore"):
            scores, _ = linearize(analysis, models, ways, study.covariance.linearization, None)
            stages = analysis.stages(sample) if analysis.checks_weights else ()
            left_out = np.broadcast_to(needs_attention(models, stages), (len(jobs), 1))
    except (UnevenStackError, EstimationError):
        _complete(study, jobs[: len(jobs) // 2], clusters)
        _complete(study, jobs[len(jobs) // 2 :], clusters)
        return
    for place in np.flatnonzero(~left_out).tolist():
        influence = [rows[:, place].compress(real[place], axis=1) for rows in scores.influence]
        jobs[place].splits = [Scores(scores.values[:, place, 0], influence)]
        jobs[place].logs = [Log()]


def _clusters(codes: Ints | None, ids: Ints, real: Bools) -> Clusters:
    """Give each sample clusters of its own, and one more for the units that only fill it up."""
    if codes is None:
        return Clusters(None, ids.shape[1])
    within = np.where(real, codes[ids] + 1, 0)
    return Clusters(within + (within.max() + 1) * np.arange(len(ids))[:, None], ids.shape[1])


def refit_all(job: Job, samples: Sequence[Sample], fitter: Regressions) -> list[Floats | str]:
    """Return the signed scores of each resample, or why it has none."""

    def is_plain(sample: Sample) -> bool:
        both_arms = len(sample.arms[CONTROL]) > 1 and len(sample.arms[TREATED]) > 0
        return both_arms and (job.outcome_only or not too_few_treated(sample))

    def alone(sample: Sample) -> Floats | str:
        try:
            return job.refit(sample, fitter)[0]
        except EstimationError as error:
            return str(error)

    if not (job.analysis.stackable and fitter.stackable) or len(samples) < _FEWEST:
        return list(map(alone, samples))
    if sum(sample.nobs for sample in samples) <= STACK_ENTRIES and all(map(is_plain, samples)):
        with suppress(UnevenStackError, EstimationError), np.errstate(all="ignore"):
            scores, models = job.refit(stack(samples), fitter)
            failed = np.broadcast_to(models.failed_balance, (len(samples), 1))
            return [alone(s) if failed[k] else scores[:, k, 0] for k, s in enumerate(samples)]
    half = len(samples) // 2
    return refit_all(job, samples[:half], fitter) + refit_all(job, samples[half:], fitter)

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
from ...working.blocks import UnevenStackError
from ...working.fitters import ParametricModels
from ...working.overlap import needs_attention
from ...working.sample import CONTROL, TREATED, Sample, stack
from .jobs import Job, Scored, Scores, linearize
from .workshop import Workshop, too_few_treated

#: Units times samples that stay in the processor's cache.
STACK_ENTRIES = 2**15
_FEWEST = 3  # comparisons worth stacking


def score_in_stacks(
    workshop: Workshop, jobs: Sequence[Job], clusters: Sequence[Ints | None]
) -> list[Scored | None]:
    """Score the jobs that are plain enough to be stacked, and give None for the others."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, job in enumerate(jobs):
        if not job.is_lone and not workshop.lacks_propensity(job.sample):
            alike[_shape(job.sample)].append(place)
    scored: list[Scored | None] = [None] * len(jobs)
    for places in alike.values():
        for place, found in zip(places, _score(workshop, [jobs[p] for p in places], clusters)):
            scored[place] = found
    return scored


def _shape(sample: Sample) -> Hashable:
    """Return what the samples of one stack must have in common."""
    constants = (
        (name, None if isinstance(piece, np.ndarray) else piece)
        for arm in sample.arms
        for name, piece in arm.pieces.items()
    )
    return *sample.layouts.values(), *constants, *sample.untreated.items()


def _score(
    workshop: Workshop, jobs: Sequence[Job], clusters: Sequence[Ints | None]
) -> list[Scored | None]:
    """Score jobs of one shape as a stack. If some sample spoils it, try each half by itself."""
    if len(jobs) < _FEWEST:
        return [None] * len(jobs)
    sample, analysis = stack([job.sample for job in jobs]), jobs[0].analysis
    real = np.concatenate([arm.weights > 0 for arm in sample.arms], axis=1)
    ways = [_clusters(codes, sample.ids, real) for codes in clusters]
    models = workshop.models.parametric(sample)
    kind = workshop.study.covariance.linearization
    try:
        with np.errstate(all="ignore"):
            scores, _ = linearize(analysis, models, ways, kind, None)
            stages = analysis.stages(sample) if analysis.checks_weights else ()
            left_out = np.broadcast_to(needs_attention(models, stages), (len(jobs), 1))
    except (UnevenStackError, EstimationError):
        halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
        return [scored for half in halves for scored in _score(workshop, half, clusters)]
    found: list[Scored | None] = [None] * len(jobs)
    for place in np.flatnonzero(~left_out).tolist():
        influence = [rows[:, place].compress(real[place], axis=1) for rows in scores.influence]
        found[place] = Scored([Scores(scores.values[:, place, 0], influence)], [Log()])
    return found


def _clusters(codes: Ints | None, ids: Ints, real: Bools) -> Clusters:
    """Give each sample clusters of its own, and one more for the units that only fill it up."""
    if codes is None:
        return Clusters(None, ids.shape[1])
    within = np.where(real, codes[ids] + 1, 0)
    return Clusters(within + (within.max() + 1) * np.arange(len(ids))[:, None], ids.shape[1])


def refit_all(
    job: Job, samples: Sequence[Sample], fitting: ParametricModels, outcome_only: bool
) -> list[Floats | str]:
    """Return the signed scores of each resample, or why it has none."""

    def is_plain(sample: Sample) -> bool:
        both_arms = len(sample.arms[CONTROL]) > 1 and len(sample.arms[TREATED]) > 0
        return both_arms and (outcome_only or not too_few_treated(sample))

    def alone(sample: Sample) -> Floats | str:
        try:
            return job.refit(sample, fitting, outcome_only)[0]
        except EstimationError as error:
            return str(error)

    if not (job.analysis.stackable and fitting.stackable) or len(samples) < _FEWEST:
        return list(map(alone, samples))
    if sum(sample.nobs for sample in samples) <= STACK_ENTRIES and all(map(is_plain, samples)):
        with suppress(UnevenStackError, EstimationError), np.errstate(all="ignore"):
            scores, models = job.refit(stack(samples), fitting, outcome_only)
            failed = np.broadcast_to(models.failed_balance, (len(samples), 1))
            return [alone(s) if failed[k] else scores[:, k, 0] for k, s in enumerate(samples)]
    halves = samples[: len(samples) // 2], samples[len(samples) // 2 :]
    return [scores for half in halves for scores in refit_all(job, half, fitting, outcome_only)]

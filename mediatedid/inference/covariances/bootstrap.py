"""The refitting bootstrap over units or clusters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...errors import EstimationError, InferenceWarning
from ...findings import Finding, Kind
from ..estimates import Estimates, factor_of_draws
from .base import Covariance, FittedStudy

FAILED_DRAWS = Kind("failed_draws", "bootstrap draws that failed", InferenceWarning)

_DRAWS_PER_TASK = 20
_UNITS_AT_ONCE = 2**16


class Bootstrap(Covariance):
    """Refits every working model on resampled clusters. Influence values are the sandwich's."""

    name, linearization = "bootstrap", "sandwich"
    allows_two_ways, resamples = False, True

    def leaves_out(self, *, outcome_only: bool) -> bool:
        """Follow a large cluster exactly, since many draws lack it."""
        return True

    def complete(self, estimates: Estimates, study: FittedStudy) -> tuple[Estimates, list[Finding]]:
        """Take the covariance from the draws that succeed, and report the others."""
        tasks = [
            (study, self.seed, range(start, min(start + _DRAWS_PER_TASK, self.reps)))
            for start in range(0, self.reps, _DRAWS_PER_TASK)
        ]
        batches = self.workers.map(_draw, tasks, len(tasks), "Bootstrap")
        outcomes = [outcome for batch in batches for outcome in batch]
        draws = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
        findings = []
        if failures := Counter(outcome for outcome in outcomes if isinstance(outcome, str)):
            failed = f"{failures.total():,} of {self.reps:,} bootstrap draws failed"
            cause = f"Most often: {failures.most_common(1)[0][0]}"
            if len(draws) < max(self.reps / 2, 2):
                raise EstimationError(f"{failed}; use the jackknife or a simpler model. {cause}")
            detail = f"{failed} and were left out. {cause}"
            findings.append(
                FAILED_DRAWS(detail, "Compare with the jackknife.", failed=failures.total())
            )
        factor = factor_of_draws(draws, exactly=bool(estimates.factor.steps.any()))
        influence = estimates.influence and replace(estimates.influence, replicates=None)
        return replace(estimates, factor=factor, draws=draws, influence=influence), findings


def _draw(study: FittedStudy, seed: int, numbers: Sequence[int]) -> list[Floats | str]:
    """Make some draws. Each has its own random numbers, so the division of labour is immaterial."""
    draws, count = [], study.clusters.count
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        draws.append(np.zeros(study.ids.max() + 1, dtype=np.int32))
        draws[-1][study.ids] = study.clusters.spread(drawn)
    step, outcomes = max(_UNITS_AT_ONCE // len(study.ids), 1), []
    for start in range(0, len(draws), step):
        outcomes += study.resample(draws[start : start + step])
    return outcomes

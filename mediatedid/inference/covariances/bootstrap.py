"""The refitting bootstrap over units or clusters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ..._typing import Floats
from ...description import Line, Resampling
from ...errors import EstimationError, InferenceWarning
from ...features import Feature
from ...findings import Kind
from ..estimates import factor_of_draws
from .base import Spread
from .clustered import ONE_WAY, Clustered
from .fitted import FittedStudy, Resampler

FAILED_DRAWS = Kind("failed_draws", "bootstrap draws that failed", InferenceWarning)

_DRAWS_PER_TASK = 20
_UNITS_AT_ONCE = 2**16


class Bootstrap(Clustered):
    """Refits every working model on resampled clusters. Influence values are the sandwich's."""

    name, title, note = "bootstrap", "Bootstrap", ""
    linearization, resamples = "sandwich", True
    lacks: ClassVar[Mapping[Feature, str]] = ONE_WAY

    def leaves_out(self, fit: FittedStudy) -> bool:
        """Follow a large cluster exactly, since many draws lack it."""
        return True

    @classmethod
    def summary_lines(cls, options: Mapping[str, Any], draws: Resampling | None) -> list[Line]:
        """Count the draws that succeeded."""
        assert draws is not None
        seed = "" if draws.seed is None else f", seed {draws.seed}"
        return [("Bootstrap", f"{draws.succeeded:,} of {draws.reps:,} draws{seed}")]

    def spread(self, fit: FittedStudy) -> Spread:
        """Take the covariance from the draws that succeed, and report the others."""
        analytic, study = super().spread(fit), fit.resampler()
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
        factor = factor_of_draws(draws, exactly=bool(analytic.factor.steps.any()))
        return Spread(factor, analytic.correction, draws=draws, findings=findings)


def _draw(study: Resampler, seed: int, numbers: Sequence[int]) -> list[Floats | str]:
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
